"""Exactly-once, in-order delivery over a transport that promises neither.

ZeroMQ loses what is in flight at a reconnect and at a full queue. So every message of a channel is
numbered and kept until it is acknowledged. `sender` holds the sending half.
"""

import math

from msgspec.structs import astuple

from accgossip.wire.codec import WireError, decode, encode
from accgossip.wire.messages import Ack, Frame, Message, Part, Poll, Status
from accgossip.wire.sender import LONGEST_MESSAGE, UNASKED, Sender
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport
from accgossip.wire.window import LARGEST_SEGMENT, LARGEST_WINDOW, LEAST_WINDOW, MOST_SEGMENTS

_MOST_HELD_BYTES = LARGEST_WINDOW + LARGEST_SEGMENT
_OWN_KINDS = frozenset({Ack, Status, Poll, Part})


class Channel(Sender):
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
        self._ack_delay_s = ack_delay_s or owner.detector.grain_s
        super().__init__(owner, transport, address, label, self._ack_delay_s, first_window)
        self._beat = beat
        self.heard_at = now
        """When anything last arrived, even a part of a message."""
        self._reassembly = _Reassembly()
        self._acknowledged(now)
        owner.wake_by(self._ack_at)

    def beat_every(self, seconds: float) -> None:
        """Set the time between heartbeats, which is also the longest between two retries."""
        self.heartbeat_s = seconds
        self._ack_by(self._acked_at + seconds)

    @property
    def unanswered_since(self) -> float:
        """Since when a message has waited with no sign of life from the other end, or infinity."""
        return max(self.heard_at, self._segments[0].first_sent_at if self._segments else math.inf)

    def receive(self, frame: Frame, now: float) -> list[Message]:
        """The messages that this frame makes ready, in order. Raises WireError if it cannot belong."""
        _, _, _, seq, message = frame
        if not message.IN_CHANNEL:
            raise WireError("this kind of message has no place in a channel")
        self.heard_at = now
        reassembly = self._reassembly
        if type(message) not in _OWN_KINDS:
            ack_at = now + (self._prompt_delay_s if message.PROMPT else self._ack_delay_s)
            if ack_at < self._ack_at:
                self._ack_by(ack_at)
            if seq == reassembly.delivered and reassembly.plain:
                reassembly.delivered += 1
                return [message]
            if seq > reassembly.delivered:
                return self._receive_early(seq, message, now)
            return reassembly.add(seq, message)
        if type(message) is Ack:
            self._on_ack(seq, now)
        elif type(message) is Status:
            self._on_status(seq, message, now)
        elif type(message) is Poll:
            self._report(seq, now)
        else:
            ready = reassembly.add(seq, message)
            if seq < reassembly.delivered:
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
        if now >= self._retry_at:
            self._retry(now)
        return min(self._ack_at, self._retry_at)

    def _receive_early(self, seq: int, message: Message, now: float) -> list[Message]:
        """An earlier message is missing. The other end may not be polling yet, so it is told."""
        is_new_gap = self._reassembly.plain
        ready = self._reassembly.add(seq, message)
        if self._reassembly.delivered:  # The first ones may have come before this end was open.
            self._expect_losses(now)  # A link that loses in one direction mostly does in both.
        if is_new_gap:
            self._report(UNASKED, now)
        return ready

    def _report(self, poll: int, now: float) -> None:
        reassembly = self._reassembly
        self._reply(
            Status(offset=reassembly.offset, poll=poll, answered_at=float(now), held=reassembly.held), now
        )

    def _reply(self, ack: Ack, now: float) -> None:
        self._transmit(encode(*self._label, self._reassembly.delivered, ack))
        self._acknowledged(now)

    def _acknowledged(self, now: float) -> None:
        self._acked_at = now
        self._ack_at = now + self.heartbeat_s if self._beat else math.inf

    def _ack_by(self, due: float) -> None:
        if due < self._ack_at:
            self._ack_at = due
            self._owner.wake_by(due)


class _Reassembly:
    """The receiving half: segments in any order become whole messages in order.

    Past a gap it holds no more than a sender may have in flight, and it allocates nothing on a promise.
    """

    def __init__(self) -> None:
        self.delivered = 0
        """How many messages are complete."""
        self.plain = True
        """Nothing is held or incomplete, so the next whole message only needs to be counted."""
        self._partial, self._total = bytearray(), 0
        self._held: dict[tuple[int, int], tuple[Message, int]] = {}

    @property
    def offset(self) -> int:
        """How many bytes of the next message have arrived without a gap."""
        return len(self._partial)

    @property
    def held(self) -> list[tuple[int, int]]:
        """The seq and the offset of each segment past a gap."""
        return list(self._held)

    def add(self, seq: int, segment: Message) -> list[Message]:
        """The messages that this segment completes, in order. Raises WireError for a senseless part."""
        offset, self.plain = 0, False
        if type(segment) is Part:
            offset = segment.offset
            if not 0 <= offset < offset + len(segment.data) <= segment.total <= LONGEST_MESSAGE:
                raise WireError("a part that lies outside its message")
        if seq != self.delivered or (type(segment) is Part and offset != self.offset):
            self._hold(seq, offset, segment)
            return []
        ready = self._append(segment)
        if self._held:
            self._append_held(ready)
        self.plain = not (self._held or self._partial)
        return ready

    def _hold(self, seq: int, offset: int, segment: Message) -> None:
        if (self.delivered, self.offset) < (seq, offset) and seq < self.delivered + MOST_SEGMENTS:
            fields = astuple(segment)
            size = sum(len(field) for field in fields if hasattr(field, "__len__"))
            held_bytes = sum(each for _, each in self._held.values())
            if len(self._held) < MOST_SEGMENTS and held_bytes + size <= _MOST_HELD_BYTES:
                self._held[seq, offset] = segment, size

    def _append_held(self, ready: list[Message]) -> None:
        try:
            while entry := self._held.pop((self.delivered, self.offset), None):
                ready += self._append(entry[0])
        except WireError:
            if not ready:  # Else those before it would be lost with it.
                raise
        finally:
            reached = self.delivered, self.offset
            self._held = {place: entry for place, entry in self._held.items() if place > reached}

    def _append(self, segment: Message) -> list[Message]:
        if type(segment) is Part:
            if self._partial and segment.total != self._total:
                raise WireError("parts that disagree on the length of their message")
            self._total = segment.total
            self._partial += segment.data
            if len(self._partial) < self._total:
                return []
            whole, self._partial = self._partial, bytearray()
            segment = decode(memoryview(whole), longest_list=len(whole)).message
            if not segment.IN_CHANNEL or type(segment) in _OWN_KINDS:
                raise WireError("this kind of message does not travel in parts")
        elif self._partial:
            self._partial = bytearray()
        self.delivered += 1
        return [segment]
