"""Moved to `accgossip.jobs.track`."""
