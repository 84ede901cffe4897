"""What every role looks like from outside: bytes and the time go in, and bytes go out by a `Post`.

Nothing here touches a socket or a clock, so tests can run the same machines on a fake network.
"""

import math
from abc import ABC, abstractmethod
from typing import Protocol

from accgossip.wire.codec import Bytes, WireError, decode
from accgossip.wire.messages import Frame

DEFAULT_TIMEOUT_S = 10.0
DEFAULT_JOIN_TIMEOUT_S = 300.0


class Post(Protocol):
    """Carries messages without blocking. It may lose, repeat, delay and reorder them."""

    def send(self, address: str, data: Bytes) -> None: ...

    def connect(self, address: str) -> None:
        """Messages for this address will follow."""

    def disconnect(self, address: str) -> None:
        """No more messages for this address are expected."""


class Watch:
    """Decides when silence means death. `timeout_s` is the one setting; the other times derive from it."""

    def __init__(self, timeout_s: float) -> None:
        self.timeout_s = timeout_s
        self._awake_since = -math.inf

    @property
    def heartbeat_s(self) -> float:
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
        return max(heard_at, self._awake_since) + self.timeout_s


class Machine(ABC):
    def __init__(self, timeout_s: float, now: float) -> None:
        self.watch = Watch(timeout_s)
        self.wake_at = now
        """When `timer` is next due."""
        self.done = False
        self.dropped = 0
        """Messages that were malformed, oversized, or of another version or run."""

    def receive(self, data: Bytes, now: float) -> None:
        try:
            self._receive(decode(data), now)
        except WireError:
            self.dropped += 1

    def timer(self, now: float) -> None:
        self.watch.woke(now - self.wake_at, now)
        self.wake_at = math.inf
        self.wake_by(self._timer(now))

    def wake_by(self, due: float) -> None:
        if due < self.wake_at:
            self.wake_at = due

    @abstractmethod
    def _receive(self, frame: Frame, now: float) -> None:
        """Act on a frame, or raise WireError to have it counted as dropped."""

    @abstractmethod
    def _timer(self, now: float) -> float:
        """Do what is due, and return when more will be."""
