"""Moved to `accgossip.jobs.track`."""

from accgossip.jobs.track.play import play as play
