"""The sending half of a `Channel`.

A message travels as one segment, or as several if it is long for its link. A segment is named by the
number of its message and its offset in it, and is kept until it is acknowledged.

While a connection lives, a late segment is queued and not lost, and a second copy would only slow the
first. So only a few hundred bytes are ever resent on a timer. For more, a numbered poll follows the data,
and what the answer shows to be missing is resent, as in SSCOP (ITU-T Q.2110).

Acknowledgements are delayed, so their time-out is long. Once a link has lost something, the sender
therefore expects more losses for a failure time-out. Meanwhile a poll follows every message, and a loss
costs about one round trip. Only proof counts as a loss, so a slow or busy receiver never causes that.

The polls also show a link that passes only small packets: they are answered, and the data stays missing.
"""

import logging
import math
import typing
from collections import deque
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from accgossip.errors import InputError
from accgossip.wire.codec import LONGEST_LIST, Bytes, WireError, encode
from accgossip.wire.messages import Message, Part, Poll, Status
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport
from accgossip.wire.window import LARGEST_SEGMENT, MOST_SEGMENTS, PollTiming, RoundTrip, SendWindow

LONGEST_MESSAGE = 1 << 32  # What msgpack allows one field.
SHORT_BYTES = 512
"""So little is cheaper to send again than to ask about."""

UNASKED = -1
"""In place of a poll's number, in a `Status` that reports a gap."""

_POLL_EVERY_BYTES = 1 << 20
_MOST_POLLS = 256
_LONGEST_QUEUE_S = 0.25
_KEPT_TRIPS = 8
_STUCK_LOSSES = 3
_QUICK_RESENDS = 8  # A segment that is lost more often than this may be too long for its link.
_LEAST_QUICK_S = 0.002
_MOST_BACKOFF = 1024
_DATA, _RESENDS = attrgetter("data"), attrgetter("resends")
_log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Segment:
    place: tuple[int, int]
    """The number of its message, and its offset in that."""
    data: Bytes
    first_sent_at: float
    sent_at: float
    next_poll: int
    """The number of the first poll behind its latest copy."""
    resends: int = 0


class _Queued(NamedTuple):
    data: Bytes
    seq: int
    """The number that `data` bears. If another message has overtaken it since, a `Part` must wrap it."""
    prompt: bool
    largest_whole: int
    """Beyond this many bytes it travels in parts, whatever the window."""


class _SentPoll(NamedTuple):
    number: int
    sent_at: float
    in_flight: int
    bytes_before: int


class Sender:
    """Sends frames that bear `label` to `address`, and has `owner` woken when a retry is due."""

    def __init__(
        self,
        owner: StateMachine,
        transport: Transport,
        address: str,
        label: tuple[int, int, int],
        ack_delay_s: float,
        first_window: int,
    ) -> None:
        self._owner, self._transport, self.address, self._label = owner, transport, address, label
        self.heartbeat_s = owner.detector.heartbeat_s
        self.resent = 0
        """How often a message, or a part of one, was sent again."""
        self.bytes_sent = 0
        """All bytes handed to the transport, with headers, resends and heartbeats."""
        self.stuck_bytes = 0
        """The size of a segment that has been lost again and again for a failure time-out, while the other
        end answered polls. It is 0 while there is none. The owner is woken when there is one."""
        self._losses_at: list[float] = []
        """When polls have shown that a copy of the oldest segment was lost."""
        self._retry_at = math.inf
        self._queue: deque[_Queued] = deque()
        self._queued_bytes = 0
        self._seq = self._offset = 0  # Of the next segment, which comes from the head of the queue.
        self._segments: deque[_Segment] = deque()
        self._in_flight = 0
        self._polls: list[_SentPoll] = []
        self._next_poll = self._unpolled_bytes = self._unpolled_segments = 0
        self._window = SendWindow(first_window)
        grain_s = owner.detector.grain_s
        self._ack_trip = RoundTrip(first_s=10 * ack_delay_s, least_s=4 * ack_delay_s)
        self._poll_trip = RoundTrip(first_s=4 * grain_s, least_s=_LEAST_QUICK_S)
        self._least_patience_s = grain_s / 2
        self._prompt_delay_s = ack_delay_s / 10
        self._last_prompt = -1
        """The number of the latest message that is `PROMPT`."""
        self._lossy_until = -math.inf
        """Until when more losses are expected."""
        self._backoff = 1.0
        self._round_trips_s: deque[float] = deque(maxlen=_KEPT_TRIPS)
        self.least_round_trip_s: float | None = None
        """Over all polls so far. While long values flow, the latest have all queued behind them."""

    @property
    def backlog(self) -> int:
        """The bytes that are queued or not yet acknowledged."""
        return self._queued_bytes + self._in_flight

    @property
    def flushed(self) -> bool:
        """Whether all that was sent has been acknowledged."""
        return not self.backlog

    @property
    def round_trip_s(self) -> float | None:
        """The least round trip of the latest polls, so that queues count little. None before the first."""
        return min(self._round_trips_s, default=None)

    def send(self, message: Message, now: float) -> None:
        """Encode a message at once, and send what the window allows. Raises InputError beyond 4 GiB."""
        run, epoch, sender = self._label
        seq = self._seq + len(self._queue)
        data = encode(run, epoch, sender, seq, message)
        size = len(data)
        if size <= SHORT_BYTES and not self._queue and self._has_room():
            if message.PROMPT:
                self._last_prompt = seq
            self._start(data, now)
            self._seq += 1
            return
        if size > LONGEST_MESSAGE:
            raise InputError(f"a message of {size:,} bytes is more than the 4 GiB that one can hold")
        # A receiver takes a list beyond its cap only in parts, which a stranger's single frame cannot be.
        queued = _Queued(data, seq, message.PROMPT, LONGEST_LIST if message.HAS_LISTS else LARGEST_SEGMENT)
        place = len(self._queue)
        if (
            message.PROMPT and size <= SHORT_BYTES
        ):  # The first in the queue may be half sent, and stays first.
            while place > 1 and not self._queue[place - 1].prompt:
                place -= 1
        self._queue.insert(place, queued)
        self._queued_bytes += size
        self._fill_window(now)

    def _transmit(self, data: Bytes) -> None:
        """Hand an encoded frame to the transport, and count it."""
        self.bytes_sent += len(data)
        self._owner.bytes_sent += len(data)
        self._transport.send(self.address, data)

    def _on_ack(self, count: int, now: float) -> None:
        """`count` messages have arrived. Raises WireError if fewer were sent."""
        if covered := self._release(count, 0):
            if not any(map(_RESENDS, covered)):  # Else it is unknown which copy arrived.
                self._ack_trip.measure(now - covered[0].sent_at)
                self._backoff = 1.0
            self._fill_window(now)
            self._arm(now)

    def _on_status(self, count: int, status: Status, now: float) -> None:
        """Take in the answer to a poll, and resend what it lacks. Raises WireError if less was sent."""
        covered = self._release(count, status.offset)
        poll = next((poll for poll in self._polls if poll.number == status.poll), None)
        if status.poll == UNASKED and now >= self._lossy_until:
            self._expect_losses(now)
            self.poll(now)
            self._arm(now)
        if poll:
            oldest_is_missing = bool(self._segments) and self._segments[0].next_poll <= poll.number
            if oldest_is_missing or poll is not self._polls[0]:  # An earlier poll may be what was lost.
                self._expect_losses(now)
            self._polls = [later for later in self._polls if later.number > poll.number]
            self._backoff = 1.0
            self._poll_trip.measure(now - poll.sent_at)
            self._round_trips_s.append(trip_s := now - poll.sent_at)
            self.least_round_trip_s = min(trip_s, self.least_round_trip_s or trip_s)
            target_s = min(self.heartbeat_s / 2, _LONGEST_QUEUE_S)
            timing = PollTiming(
                in_flight=poll.in_flight,
                bytes_before=poll.bytes_before,
                sent_at=poll.sent_at,
                answered_at=status.answered_at,
                returned_at=now,
            )
            self._window.measure(timing, target_s, last=not self._segments)
            if oldest_is_missing:
                self._note_loss(self._segments[0], now)
            self._resend_missing(poll, set(status.held), now)
        if poll or covered:
            self._fill_window(now)
            self._arm(now)

    def _expect_losses(self, now: float) -> None:
        # Until a poll has been answered, the cause may be that the two ends did not open at the same time.
        if self._round_trips_s:
            self._lossy_until = now + self._owner.detector.timeout_s

    def _is_urgent(self, segment: _Segment, now: float) -> bool:
        """Whether a late answer about this segment is more likely lost than slow."""
        return now < self._lossy_until and segment.resends < _QUICK_RESENDS

    def _note_loss(self, oldest: _Segment, now: float) -> None:
        losses_at, timeout_s = self._losses_at, self._owner.detector.timeout_s
        if losses_at and oldest.sent_at < losses_at[-1]:
            return  # This copy has been counted.
        if losses_at and now > losses_at[-1] + timeout_s:
            losses_at.clear()  # One of the ends was busy meanwhile.
        losses_at.append(now)
        # The wait may have been an outage. So the losses must span a good part of it.
        stuck_at = max(oldest.first_sent_at + timeout_s, losses_at[0] + timeout_s / 2)
        if len(losses_at) >= _STUCK_LOSSES and now >= stuck_at:
            del losses_at[1:-_STUCK_LOSSES]
            self.stuck_bytes = len(oldest.data)
            self._owner.wake_by(now)

    def _retry(self, now: float) -> None:
        """Nothing has been acknowledged by `_retry_at`."""
        oldest = self._segments[0]
        # The first retry only asks, since a copy would hide whether the link loses messages.
        if self._in_flight <= SHORT_BYTES and (self._backoff > 1 or now < self._lossy_until):
            self._resend(list(self._segments), now)
        elif oldest.place[0] == 0 and len(oldest.data) <= SHORT_BYTES:
            self._resend([oldest], now)  # The other end may have no channel to answer from without it.
        self.poll(now)
        self._backoff = min(2 * self._backoff, _MOST_BACKOFF)
        self._arm(now)

    def _has_room(self) -> bool:
        return self._in_flight < self._window.size and len(self._segments) < MOST_SEGMENTS

    def _fill_window(self, now: float) -> None:
        while self._queue and self._has_room():
            (whole, seq, prompt, largest_whole), start = self._queue[0], self._offset
            if prompt:
                self._last_prompt = self._seq
            if start == 0 and seq == self._seq and len(whole) <= min(self._window.size // 2, largest_whole):
                stop, data = len(whole), whole
            else:
                if start == 0 and not self._segments:
                    self.poll(now)  # It shows the delay of the empty link.
                stop = min(len(whole), start + min(self._window.size // 4, LARGEST_SEGMENT // 2))
                piece = typing.cast(bytes, memoryview(whole)[start:stop])
                data = encode(*self._label, self._seq, Part(start, len(whole), piece))
            self._start(data, now)
            self._queued_bytes -= stop - start
            self._offset = stop
            if stop == len(whole):
                self._queue.popleft()
                self._seq, self._offset = self._seq + 1, 0

    def _start(self, data: Bytes, now: float) -> None:
        self._transmit(data)
        self._segments.append(_Segment((self._seq, self._offset), data, now, now, self._next_poll))
        self._in_flight += len(data)
        self._unpolled_bytes += len(data)
        self._unpolled_segments += 1
        # A poll is answered at once, so the window opens again before it has run out.
        if (
            now < self._lossy_until
            or self._unpolled_bytes >= _POLL_EVERY_BYTES
            or 4 * self._unpolled_bytes >= self._window.size
            or 2 * self._unpolled_segments >= MOST_SEGMENTS
        ):
            self.poll(now)
        if len(self._segments) == 1:
            self._arm(now)

    def poll(self, now: float) -> None:
        """Ask what has arrived."""
        self._polls.append(_SentPoll(self._next_poll, now, self._in_flight, self.bytes_sent))
        del self._polls[:-_MOST_POLLS]
        self._transmit(encode(*self._label, self._next_poll, Poll()))
        self._next_poll += 1
        self._unpolled_bytes = self._unpolled_segments = 0

    def _release(self, seq: int, offset: int) -> list[_Segment]:
        """Forget the segments before this place, and return them."""
        place = seq, offset
        if place > (self._seq, self._offset):
            raise WireError("acknowledges more than was sent")
        segments, covered = self._segments, []
        while segments and segments[0].place < place:
            covered.append(segments.popleft())
        self._in_flight -= sum(map(len, map(_DATA, covered)))
        if covered and self._losses_at:
            self.stuck_bytes, self._losses_at = 0, []
        self._unpolled_bytes = min(self._unpolled_bytes, self._in_flight)
        self._unpolled_segments = min(self._unpolled_segments, len(segments))
        return covered

    def _resend_missing(self, poll: _SentPoll, held: set[tuple[int, int]], now: float) -> None:
        missing = [
            segment
            for segment in self._segments
            if segment.next_poll <= poll.number
            and segment.place not in held
            and self._is_lost(segment, poll, now)
        ]
        if missing:
            self._resend(missing, now)
            self.poll(now)

    def _is_lost(self, segment: _Segment, poll: _SentPoll, now: float) -> bool:
        """Whether to resend a segment that a later poll did not find. The poll may have overtaken it."""
        if len(segment.data) <= SHORT_BYTES and self._is_urgent(segment, now):
            return True
        return poll.sent_at - segment.sent_at > min(self._poll_timeout_s(segment, now), self.heartbeat_s) / 2

    def _poll_timeout_s(self, segment: _Segment, now: float) -> float:
        if self._is_urgent(segment, now):
            return self._poll_trip.timeout_s
        return max(self._poll_trip.timeout_s, self._least_patience_s)

    def _resend(self, segments: list[_Segment], now: float) -> None:
        _log.debug("resending %d segments to %s", len(segments), self.address)
        for segment in segments:
            segment.sent_at, segment.next_poll = now, self._next_poll
            segment.resends += 1
            self._transmit(segment.data)
        self.resent += len(segments)
        self._owner.resends += len(segments)

    def _arm(self, now: float) -> None:
        self._retry_at = math.inf
        if self._segments:
            oldest, timeout_s = self._segments[0], self._ack_trip.timeout_s
            polled = oldest.next_poll < self._next_poll
            if now < self._lossy_until or (polled and self._in_flight > SHORT_BYTES):
                timeout_s = self._poll_timeout_s(oldest, now)
            elif oldest.place[0] <= self._last_prompt:
                timeout_s = self._poll_timeout_s(oldest, now) + self._prompt_delay_s
            self._retry_at = now + min(timeout_s * self._backoff, self.heartbeat_s)
            self._owner.wake_by(self._retry_at)
