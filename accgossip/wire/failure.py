"""Failure detection by time-out, for the roles and the embedded node alike."""

import math

DEFAULT_TIMEOUT_S = 10.0
DEFAULT_JOIN_TIMEOUT_S = 300.0


class FailureDetector:
    """Decides when a silent peer counts as failed. All other times derive from `timeout_s`."""

    def __init__(self, timeout_s: float) -> None:
        self.timeout_s = timeout_s
        self._awake_since = -math.inf

    @property
    def heartbeat_s(self) -> float:
        """The time between two heartbeats."""
        return self.timeout_s / 10

    @property
    def grain_s(self) -> float:
        """The unit of the short timers. A long time-out is a sign of a slow system, so it grows with one."""
        return max(self.timeout_s, DEFAULT_TIMEOUT_S) / 200

    def woke(self, late_s: float, now: float) -> None:
        """A process that was itself frozen or starved has not been listening, so it starts counting anew."""
        if late_s > self.timeout_s / 4:
            self._awake_since = now

    def deadline(self, heard_at: float) -> float:
        """When a peer that was last heard at this time counts as failed."""
        return max(heard_at, self._awake_since) + self.timeout_s
