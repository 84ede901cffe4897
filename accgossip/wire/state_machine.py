"""Protocol logic with no I/O: bytes and the time go in, and bytes go out by a `Transport`.

Nothing here touches a socket or a clock, so tests can run the same machines on a fake network.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable

from accgossip.wire.codec import Bytes, VersionError, WireError, decode
from accgossip.wire.failure import FailureDetector
from accgossip.wire.messages import Frame


class StateMachine(ABC):
    """The base of every role and of the node. `timeout_s` is its failure time-out."""

    def __init__(self, timeout_s: float, now: float) -> None:
        self.detector = FailureDetector(timeout_s)
        self.wake_at = now
        """When `timer` is next due."""
        self.done = False
        self.dropped = 0
        """Messages that were malformed, oversized, or of another version or run."""
        self.bytes_sent = 0
        """By all its channels, past and present, and whatever else it counts. Any thread may read it."""
        self.resends = 0
        """How often its channels, past and present, have sent a message or a part of one again."""
        self.on_other_version: Callable[[int], None] = lambda version: None
        """The loop sets it, since only the sockets know where such a frame has come from."""

    def receive(self, data: Bytes, now: float) -> None:
        """Act on the bytes of one frame, or count them as dropped."""
        try:
            self._receive(decode(data), now)
        except WireError as error:
            self.dropped += 1
            if isinstance(error, VersionError):
                self.on_other_version(error.version)

    def timer(self, now: float) -> None:
        """Do what is due, and set `wake_at` anew."""
        self.detector.woke(now - self.wake_at, now)
        self.wake_at = math.inf
        self.wake_by(self._timer(now))

    def wake_by(self, due: float) -> None:
        """Have `timer` called no later than `due`."""
        if due < self.wake_at:
            self.wake_at = due

    @abstractmethod
    def _receive(self, frame: Frame, now: float) -> None:
        """Act on a frame, or raise WireError to have it counted as dropped."""

    @abstractmethod
    def _timer(self, now: float) -> float:
        """Do what is due, and return when more will be."""
