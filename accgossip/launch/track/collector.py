"""Moved to `accgossip.jobs.track`."""

from accgossip.jobs.track.collector import Snapshot as Snapshot
