"""Exactly-once, in-order delivery over a transport that promises neither.

ZeroMQ loses what is in flight at a reconnect and at a full queue. So every control message is
numbered, kept until it is acknowledged, and sent again when the measured round trip has passed.
"""

import itertools
import math
from collections import deque
from dataclasses import dataclass

from accgossip.wire.codec import Bytes, WireError, encode
from accgossip.wire.messages import Ack, Frame, Message
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport

_AHEAD = 64  # How far past a gap a receiver keeps messages, and so how many are worth resending.
_SLOW_BYTES_PER_S = 20e6  # A long message is given the time to cross a slow link.


class RoundTrip:
    """A resend time-out that follows the measured round trip, as TCP's does (RFC 6298)."""

    def __init__(self, first_s: float, least_s: float) -> None:
        self.timeout_s, self._least_s = first_s, least_s
        self._mean_s: float | None = None
        self._spread_s = 0.0

    def measure(self, took_s: float) -> None:
        if self._mean_s is None:
            self._mean_s, self._spread_s = took_s, took_s / 2
        else:
            self._spread_s += (abs(took_s - self._mean_s) - self._spread_s) / 4
            self._mean_s += (took_s - self._mean_s) / 8
        self.timeout_s = max(self._least_s, self._mean_s + 4 * self._spread_s)


@dataclass(slots=True)
class _Unacknowledged:
    data: Bytes
    sent_at: float
    repeated: bool = False


class Channel:
    """One end of a two-way stream. Its frames bear `label`: (run, epoch, sender)."""

    def __init__(
        self,
        owner: StateMachine,
        transport: Transport,
        address: str,
        label: tuple[int, int, int],
        now: float,
        beat: bool,
    ) -> None:
        self._owner, self._transport, self.address, self._label, self._beat = (
            owner,
            transport,
            address,
            label,
            beat,
        )
        self.heard_at = now
        self.resent = self.bytes_sent = 0
        self.heartbeat_s = owner.detector.heartbeat_s
        self._waiting: deque[_Unacknowledged] = deque()
        self._sent = self._delivered = 0
        self._early: dict[int, Message] = {}
        self._ack_delay_s = owner.detector.grain_s  # One late acknowledgement covers many messages.
        self._round_trip = RoundTrip(first_s=10 * self._ack_delay_s, least_s=4 * self._ack_delay_s)
        self._backoff = 1.0
        self._resend_at = math.inf
        self._ack_at = now + owner.detector.heartbeat_s if beat else math.inf
        owner.wake_by(self._ack_at)

    @property
    def flushed(self) -> bool:
        return not self._waiting

    @property
    def unanswered_since(self) -> float:
        """Since when a message has waited with no sign of life from the other end."""
        return max(self.heard_at, self._waiting[0].sent_at) if self._waiting else math.inf

    @property
    def backlog(self) -> int:
        return sum(len(entry.data) for entry in self._waiting)

    def _put(self, data: Bytes) -> None:
        self.bytes_sent += len(data)
        self._transport.send(self.address, data)

    def send(self, message: Message, now: float) -> None:
        data = encode(*self._label, self._sent, message)
        self._sent += 1
        self._waiting.append(_Unacknowledged(data, now))
        self._put(data)
        if len(self._waiting) == 1:
            self._arm(now)

    def receive(self, frame: Frame, now: float) -> list[Message]:
        """The messages that this frame makes ready, in order."""
        if not frame.message.IN_CHANNEL:
            raise WireError("this kind of message has no place in a channel")
        self.heard_at = now
        if isinstance(frame.message, Ack):
            self._acknowledged(frame.seq, now)
            return []
        self._ack_at = min(self._ack_at, now + self._ack_delay_s)
        self._owner.wake_by(self._ack_at)
        if self._delivered <= frame.seq < self._delivered + _AHEAD:
            self._early[frame.seq] = frame.message
        ready = []
        while self._delivered in self._early:
            ready.append(self._early.pop(self._delivered))
            self._delivered += 1
        return ready

    def acknowledge(self, now: float) -> None:
        self._put(encode(*self._label, self._delivered, Ack()))
        self._ack_at = now + self.heartbeat_s if self._beat else math.inf

    def timer(self, now: float) -> float:
        """Send what is due, and return when more will be."""
        # An acknowledgement that is nearly due goes now, so that many channels share one wake-up.
        if now + self._ack_delay_s / 2 >= self._ack_at:
            self.acknowledge(now)
        if now >= self._resend_at:
            for entry in itertools.islice(self._waiting, _AHEAD):
                entry.repeated = True
                self._put(entry.data)
                self.resent += 1
            self._backoff = min(2 * self._backoff, 64)
            self._arm(now)
        return min(self._ack_at, self._resend_at)

    def _acknowledged(self, count: int, now: float) -> None:
        if count > self._sent:
            raise WireError("acknowledges more than was sent")
        covered = [self._waiting.popleft() for _ in range(count - self._sent + len(self._waiting))]
        if covered:
            if not any(entry.repeated for entry in covered):  # Else it is unknown which copy was answered.
                self._round_trip.measure(now - covered[0].sent_at)
                self._backoff = 1.0
            self._arm(now)

    def _arm(self, now: float) -> None:
        self._resend_at = math.inf
        if self._waiting:
            wait_s = min(self._round_trip.timeout_s * self._backoff, self.heartbeat_s)
            self._resend_at = now + wait_s + len(self._waiting[0].data) / _SLOW_BYTES_PER_S
            self._owner.wake_by(self._resend_at)
