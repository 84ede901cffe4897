"""Moved to `accgossip.jobs.track`."""

from accgossip.jobs.track.playback import Playback as Playback
from accgossip.jobs.track.playback import TrackOptions as TrackOptions
from accgossip.jobs.track.playback import plan_playback as plan_playback
