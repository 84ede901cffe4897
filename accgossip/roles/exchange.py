"""One agent's side of the gossip in one epoch.

The node works through its steps in order. At each exchange it sends its y and waits for its
partner's. In a round it sends its y to every neighbour, and then waits for each in turn. Half an
exchange would break the sum, so these rules hold:

- A y is keyed by (run, epoch, sender, tick), and applied once: a link refuses any tick that it has passed.
- A node that has waited too long asks, and its partner answers with the y or with "not yet".
- A long y may only be slow, and a copy would slow it further. So the answer is then a short "already
  sent", and the y is sent again only if that overtakes it. A link that loses copy after copy passes only
  short messages, so its answers stop counting as signs of life.
- A node keeps its last two y for each neighbour. It sends a third only after the neighbour's second
  has come, which proves that the neighbour had the first.

Most waits are for a partner that is itself waiting, not for a lost message. So a node asks rarely,
and ever more rarely, until it sees a loss; then for a while it asks every round trip, or less often
as one wait grows long. Its questions pass the alert on, along the chain of waits to the next loss.

A y does not travel in a `Channel`, unlike every other message that must arrive. The schedule already tells
a node which y is due, so it needs no acknowledgement and no record for each message. With those, a y takes
four times the CPU time in Python, and over twice even where the channel's code is inlined. The benchmarks
`floor` and `fault_cost` have no room for that.
"""

import logging
import math
from collections import deque
from collections.abc import Callable, Generator, Mapping, Sequence
from typing import Any

import msgpack

from accgossip.methods.rule import RoundRegisters, Value, catch_up, disagreement, exchange, offer
from accgossip.methods.steps import (
    READ,
    ROUND_STEP_BYTES,
    SETTLE,
    STEP_BYTES,
    partners_of,
    unpack_round_steps,
    unpack_steps,
)
from accgossip.roles.messages import AlreadySent, Answer, Ask, Offer, Resend
from accgossip.wire.codec import WireError, encode, floats, header, pack, raw
from accgossip.wire.messages import Frame, Message
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport
from accgossip.wire.window import RoundTrip

_log = logging.getLogger(__name__)

_ALERT_DECAY = 0.9  # Or two neighbours could keep each other alert for ever.
_UNSENT = (-1, None)
_LONG_WIDTH = 16  # A shorter y is cheaper to repeat than to ask about, in bytes and in time.
_DOUBTFUL_ASKS = 3  # After so many with no answer, the measured round trip no longer sets the pace.
_MOST_LOST_COPIES = 12  # With fewer, a link that is only very lossy is given up now and then.

Reads = list[tuple[int, Value]]
"""(tick, x) for each reading in a window."""


class Neighbor:
    """What a node knows of one neighbour."""

    __slots__ = ("address", "applied", "copies", "held", "index", "newer", "older", "round_trip", "waited_s")

    def __init__(self, index: int, address: str) -> None:
        self.index, self.address = index, address
        self.applied = -1
        """The tick of the last y from this neighbour that was used."""
        self.held: dict[int, Value] = {}
        self.newer: tuple[int, Any] = _UNSENT
        self.older: tuple[int, Any] = _UNSENT
        self.copies = (-1, 1)
        """The tick of the last long y that was sent again, and how often it was sent."""
        self.waited_s = 0.0
        self.round_trip = RoundTrip(first_s=0.05, least_s=0.002)


class Exchanger:
    """`label` is (run, epoch, this node's index). `on_window` is told of each finished window.

    With `weights`, one for each of the `neighbors`, the steps are rounds. Otherwise they are exchanges.
    """

    def __init__(
        self,
        owner: StateMachine,
        transport: Transport,
        label: tuple[int, int, int],
        neighbors: Mapping[int, str],
        value: Value,
        momentum: float,
        on_window: Callable[[int, Reads, float], None],
        weights: Sequence[float] | None = None,
    ) -> None:
        self._owner, self._transport, self.label, self._on_window = owner, transport, label, on_window
        self.links = {index: Neighbor(index, address) for index, address in neighbors.items()}
        self.resent = 0
        self._width = None if isinstance(value, float) else len(value)
        self._windows: deque[tuple[int, bytes]] = deque()
        self._awaited: Neighbor | None = None
        self._tick, self._waiting_since = -1, 0.0
        self._lossless_since, self._alert_until = math.inf, -math.inf
        self._asked_for: tuple[Neighbor | None, int] = (None, -1)
        self._losing: tuple[Neighbor | None, int] = (None, -1)
        self._asked_at, self._answered_at, self._unanswered = 0.0, 0.0, 0
        self._now = 0.0
        self._in_rounds = weights is not None
        # The hot loops fill in a frame of their own, which is much cheaper than `encode`.
        self._frame: list[Any] = [*header(Offer, *label), 0, None]
        self._pack = pack if self._width else msgpack.Packer(buf_size=64).pack  # type: ignore[call-arg]
        self._work = self._exchanges(value, momentum) if weights is None else self._rounds(value, weights)
        next(self._work)

    @property
    def tick(self) -> int:
        """The tick of the latest exchange for which this node had to wait."""
        return self._tick

    @property
    def losing_copies(self) -> bool:
        """Whether the awaited y is lost again and again, on a link that passes short messages."""
        return self._losing == (self._awaited, self._tick)

    def load(self, stop: int, steps: bytes, now: float) -> None:
        """Queue this node's steps for the window that ends at `stop`."""
        if len(steps) % (ROUND_STEP_BYTES if self._in_rounds else STEP_BYTES) or not (
            self._in_rounds or partners_of(steps) <= self.links.keys()
        ):
            raise WireError("steps that are cut short or name a node that is no neighbour")
        self._windows.append((stop, steps))
        self._lossless_since = min(self._lossless_since, now)
        if self._awaited is None:
            self._now = now
            self._work.send(None)
            self._owner.wake_by(self._ask_at(now))

    def close(self) -> None:
        """Free the registers now. They can be large, and a reference cycle would hold them."""
        self._work.close()
        self.links.clear()

    def _next_window(self) -> Generator[None, Value, tuple[int, bytes]]:
        self._awaited = None
        while not self._windows:
            yield
        return self._windows.popleft()

    def _exchanges(self, x: Value, momentum: float) -> Generator[None, Value, None]:
        """Work through the epoch's steps. This is suspended wherever the node must wait."""
        d: Value = 0.0
        links, send, scalar = self.links, self._transport.send, self._width is None
        frame, pack_frame = self._frame, self._pack
        while True:
            stop, steps = yield from self._next_window()
            reads = []
            for tick, partner, s, q, alpha, beta, gamma in unpack_steps(steps):
                if partner == READ:
                    reads.append((tick, catch_up(x, d, s, q)[0]))
                    continue
                x, d = catch_up(x, d, s, q)
                if partner == SETTLE:
                    continue
                link = links[partner]
                y = offer(x, d, alpha)
                frame[-2] = tick
                frame[-1] = sent = y if scalar else raw(y)
                send(link.address, pack_frame(frame))
                link.older, link.newer = link.newer, (tick, sent)
                if tick in link.held:
                    y_partner = link.held.pop(tick)
                else:
                    self._awaited, self._tick, self._waiting_since = link, tick, self._now
                    y_partner = yield
                    link.waited_s += self._now - self._waiting_since
                link.applied = tick
                x, d = exchange(y, y_partner, d, alpha, beta, gamma, momentum)
            self._on_window(stop, reads, self._now)

    def _rounds(self, x: Value, weights: Sequence[float]) -> Generator[None, Value, None]:
        """The same for rounds. A y is keyed by the tick at which its round ends."""
        links, send, scalar = list(self.links.values()), self._transport.send, self._width is None
        frame, pack_frame = self._frame, self._pack
        registers, reads = RoundRegisters(x), [(0, x)]
        while True:
            stop, steps = yield from self._next_window()
            for tick, step, momentum in unpack_round_steps(steps):
                y = registers.offer(momentum)
                frame[-2] = tick
                frame[-1] = sent = y if scalar else raw(y)
                data, theirs = pack_frame(frame), []
                for link in links:
                    send(link.address, data)
                    link.older, link.newer = link.newer, (tick, sent)
                for link in links:
                    if tick in link.held:
                        theirs.append(link.held.pop(tick))
                    else:
                        self._awaited, self._tick, self._waiting_since = link, tick, self._now
                        theirs.append((yield))
                        link.waited_s += self._now - self._waiting_since
                    link.applied = tick
                registers.update(disagreement(y, theirs, weights), step, momentum)
                reads.append((tick, registers.x))
            self._on_window(stop, reads, self._now)
            reads = []

    def take(self, link: Neighbor, tick: int, y: Value, now: float) -> None:
        """Use a neighbour's y if it is awaited, hold it if it is early, and ignore it if it is old."""
        if link is self._awaited and tick == self._tick:
            self._now = now
            self._work.send(y)
        elif tick > link.applied and len(link.held) < 2:
            link.held[tick] = y

    def receive(self, frame: Frame, now: float) -> None:
        """Handle a neighbour's message of this epoch. Raises WireError for one that does not fit."""
        link, tick, message = self.links.get(frame.sender), frame.seq, frame.message
        if link is None:
            raise WireError("not from a neighbour")
        if isinstance(message, Offer):
            self.take(link, tick, self._checked(message.y), now)
        elif isinstance(message, Ask | Resend):
            self._send(link, tick, self._answer(link, tick, message))
            if isinstance(message, Ask) and message.alert_s > self._owner.detector.grain_s:
                self._alert(_ALERT_DECAY * message.alert_s, now)
        elif isinstance(message, Answer | AlreadySent):
            if 0 <= now - message.asked_at < self._owner.detector.timeout_s:
                link.round_trip.measure(now - message.asked_at)
            if tick == self._tick and self._is_missing(link):
                if link is self._awaited:
                    self._unanswered = 0
                    if isinstance(message, AlreadySent) and message.copies >= _MOST_LOST_COPIES:
                        self._losing = link, tick
                    if not self.losing_copies:
                        self._answered_at = now
                if isinstance(message, AlreadySent):
                    self._alert(math.inf, now)
                    self._send(link, tick, Resend(now, message.copies))
                elif message.y is not None:
                    self._alert(math.inf, now)
                    self.take(link, tick, self._checked(message.y), now)
                self._owner.wake_by(self._ask_at(now))

    def _is_missing(self, link: Neighbor) -> bool:
        """Whether this node needs that neighbour's y before it can go on."""
        if link is self._awaited:
            return True
        return self._in_rounds and link.applied < self._tick and self._tick not in link.held

    def _send(self, link: Neighbor, tick: int, message: Message) -> None:
        self._transport.send(link.address, encode(*self.label, tick, message))

    def _answer(self, link: Neighbor, tick: int, request: Ask | Resend) -> Answer | AlreadySent:
        y = next((y for sent_tick, y in (link.newer, link.older) if sent_tick == tick), None)
        if y is None or tick < link.copies[0]:  # The neighbour has since asked for a later one.
            return Answer(request.asked_at, None)
        if (self._width or 0) >= _LONG_WIDTH:
            copies = link.copies[1] if link.copies[0] == tick else 1
            if not isinstance(request, Resend) or request.copies != copies:
                return AlreadySent(request.asked_at, copies)
            link.copies = (tick, copies + 1)
        self.resent += 1
        _log.debug("resent the y of tick %d to %s", tick, link.address)
        return Answer(request.asked_at, y)

    def _alert(self, for_s: float, now: float) -> None:
        until = now + min(for_s, self._owner.detector.timeout_s)
        self._lossless_since = self._alert_until = max(self._alert_until, until)
        self._owner.wake_by(self._ask_at(now))

    def _checked(self, y: float | bytes) -> Value:
        if isinstance(y, float) != (self._width is None):
            raise WireError("a y of the wrong shape")
        return y if isinstance(y, float) else floats(y, self._width)

    def timer(self, now: float) -> float:
        """Ask for an overdue y, and return when to look again."""
        if self._awaited is not None and now >= self._ask_at(now):
            if self._asked_for != (self._awaited, self._tick):
                self._asked_for, self._unanswered = (self._awaited, self._tick), 0
            self._asked_at = now
            self._unanswered += 1
            for link in filter(self._is_missing, self.links.values()):
                self._send(link, self._tick, Ask(now, max(0.0, self._alert_until - now)))
        return self._ask_at(now)

    def _ask_at(self, now: float) -> float:
        if self._awaited is None:
            return math.inf
        wait_s, heartbeat_s = self._awaited.round_trip.timeout_s, self._owner.detector.heartbeat_s
        asked = self._asked_for == (self._awaited, self._tick)
        since = self._asked_at if asked else self._waiting_since
        if asked and self._unanswered >= _DOUBTFUL_ASKS:
            # Stale copies of answers can make the round trip look long, and too few questions would fit.
            wait_s = min(wait_s * 1.5 ** min(self._unanswered - 1, 30), heartbeat_s / 4)
        elif asked and self._unanswered:
            # Back off, but try often enough that only a failed link stays silent for the whole time-out.
            wait_s = max(wait_s, min(wait_s * 1.5 ** (self._unanswered - 1), heartbeat_s / 4))
        elif now >= self._alert_until:  # A loss then costs a share of the time that went by without one.
            wait_s = max(wait_s, 2 * self._owner.detector.grain_s, (since - self._lossless_since) / 2)
        elif asked:  # Or every node would flood its partner whenever one of them is held up.
            wait_s = max(wait_s, (self._asked_at - self._waiting_since) / 8)
        return since + min(wait_s, heartbeat_s)

    def silent_partner(self, now: float) -> int | None:
        """The awaited neighbour, if it has given no sign of life for the whole time-out."""
        heard_at = max(self._waiting_since, self._answered_at)
        if self._awaited is not None and now >= self._owner.detector.deadline(heard_at):
            return self._awaited.index
        return None
