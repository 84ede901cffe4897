"""Exactly-once, in-order delivery over a transport that promises neither.

ZeroMQ loses what is in flight at a reconnect and at a full queue. So every message of a channel is
numbered and kept until it is acknowledged. `sender` and `reassembly` hold the two halves.
"""

import math

from accgossip.wire.codec import WireError, encode
from accgossip.wire.messages import Ack, Frame, Message, Part, Poll, Status
from accgossip.wire.reassembly import Reassembly
from accgossip.wire.sender import Sender
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport
from accgossip.wire.window import LEAST_WINDOW


class Channel:
    """One end of a two-way stream to `address`. Its frames bear `label`: (run, epoch, sender).

    The `owner` passes it each frame of the other end whose message is `IN_CHANNEL`, and calls `timer`.
    With `beat`, it sends heartbeats. If the other end opens its channel only on our first message, that
    message must be no longer than `sender.SHORT_BYTES`.

    One acknowledgement covers all that came within `ack_delay_s`, which both ends must share. The link is
    trusted with `first_window` bytes in flight until it has been measured.
    """

    def __init__(
        self,
        owner: StateMachine,
        transport: Transport,
        address: str,
        label: tuple[int, int, int],
        now: float,
        beat: bool,
        ack_delay_s: float | None = None,
        first_window: int = LEAST_WINDOW,
    ) -> None:
        self._owner, self._transport, self._label, self._beat = owner, transport, label, beat
        self.address = address
        self.heard_at = now
        """When anything last arrived, even a part of a message."""
        self._ack_delay_s = ack_delay_s or owner.detector.grain_s
        self._sender = Sender(owner, transport, address, label, self._ack_delay_s, first_window)
        self._reassembly = Reassembly()
        self._acknowledged(now)
        owner.wake_by(self._ack_at)

    @property
    def heartbeat_s(self) -> float:
        """The time between heartbeats, and the longest between two retries. It can be set."""
        return self._sender.heartbeat_s

    @heartbeat_s.setter
    def heartbeat_s(self, seconds: float) -> None:
        self._sender.heartbeat_s = seconds
        if self._beat:
            self._ack_by(self._acked_at + seconds)

    @property
    def backlog(self) -> int:
        """The bytes that are queued or not yet acknowledged."""
        return self._sender.backlog

    @property
    def flushed(self) -> bool:
        """Whether all that was sent has been acknowledged."""
        return not self._sender.backlog

    @property
    def bytes_sent(self) -> int:
        """All bytes handed to the transport, with headers, resends and heartbeats."""
        return self._sender.bytes_sent

    @property
    def resent(self) -> int:
        """How often a message, or a part of one, was sent again."""
        return self._sender.resent

    @property
    def unanswered_since(self) -> float:
        """Since when a message has waited with no sign of life from the other end, or infinity."""
        return max(self.heard_at, self._sender.waiting_since)

    @property
    def round_trip_s(self) -> float | None:
        """The least of the latest round trips, so that queues count little. None before the first."""
        return min(self._sender.round_trips_s, default=None)

    def measure_round_trip(self, now: float) -> None:
        """Send a poll, whose answer adds to `round_trip_s`."""
        self._sender.poll(now)

    @property
    def _delivered(self) -> int:
        return self._reassembly.delivered

    def send(self, message: Message, now: float) -> None:
        """Queue a message. It is encoded at once, so the caller may reuse its arrays.

        Raises InputError for one of more than 4 GiB.
        """
        self._sender.send(message, now)

    def receive(self, frame: Frame, now: float) -> list[Message]:
        """The messages that this frame makes ready, in order. Raises WireError if it cannot belong."""
        message = frame.message
        if not message.IN_CHANNEL:
            raise WireError("this kind of message has no place in a channel")
        self.heard_at = now
        if type(message) is Ack:
            self._sender.on_ack(frame.seq, now)
        elif type(message) is Status:
            self._sender.on_status(frame.seq, message, now)
        elif type(message) is Poll:
            self._reply(Status(self._reassembly.offset, frame.seq, float(now), self._reassembly.held), now)
        else:
            ready = self._reassembly.add(frame.seq, message)
            if type(message) is not Part or frame.seq < self._delivered:
                self._ack_by(now + self._ack_delay_s)
            return ready
        return []

    def acknowledge(self, now: float) -> None:
        """Say at once which messages have arrived, as an owner does before it closes."""
        self._reply(Ack(), now)

    def timer(self, now: float) -> float:
        """Send what is due, and return when more will be."""
        # An acknowledgement that is nearly due goes now, so that many channels share one wake-up.
        if now + self._ack_delay_s / 2 >= self._ack_at:
            self.acknowledge(now)
        if now >= self._sender.retry_at:
            self._sender.retry(now)
        return min(self._ack_at, self._sender.retry_at)

    def _reply(self, ack: Ack, now: float) -> None:
        self._sender.transmit(encode(*self._label, self._delivered, ack))
        self._acknowledged(now)

    def _acknowledged(self, now: float) -> None:
        self._acked_at = now
        self._ack_at = now + self.heartbeat_s if self._beat else math.inf

    def _ack_by(self, due: float) -> None:
        if due < self._ack_at:
            self._ack_at = due
            self._owner.wake_by(due)
