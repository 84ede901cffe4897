"""One tracker on one node: its links, and the exchange over each. There is no I/O here.

Of a link's two ends, one asks and the other answers. The answering end makes the exchange, and replies
with the flows themselves. The asking end copies them, so the two cannot drift apart. The session's channel
delivers each message once and in order, so no exchange is ever repeated or undone.

A link goes *quiet*, and exchanges no more, once its gap is rounding and both ends have held still for a few
exchanges. To hold still is to keep the input, the links and the epoch, and to keep the estimate and the
scale near a baseline. An end that stops holding still wakes all its links, by a message where it
does not ask. So when all links are quiet, every gap is still rounding and no epoch is about to end.
"""

import functools
import logging
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from accgossip.methods.rule import Value
from accgossip.node.track.messages import Growth, Moved, TrackerMessage, TrackerReply, TrackerRequest
from accgossip.node.track.pacing import Pacing, RequestQueue
from accgossip.node.track.rule import PLAIN, SCALAR, VECTOR, Flow, Momentum, as_value
from accgossip.node.track.safeguards import FADE, Epochs, GrowthGuard, near_overflow
from accgossip.node.values.encoding import pack, unpack
from accgossip.wire.codec import WireError
from accgossip.wire.messages import Message

_log = logging.getLogger(__name__)

_ROUNDING = 1e-11
"""Of the scale: a gap below this may be rounding in the flows."""
_NEGLIGIBLE = 2.0**-50
"""Of the scale and the flows: a gap or move below this, a few units in the last place, needs no exchange."""
_STEADY_SCALE = 0.05
"""The share by which a steady scale may move. That of a huge input that has gone falls faster."""
STILL_EXCHANGES = 3
"""At least 2, so that a whole exchange lies within the time for which an end has held still."""

Send = Callable[[str, Message, float], None]
MomentumFor = Callable[[int], Momentum]
"""The constants for the links on which a tracker answers, given how many links it has."""


@dataclass(slots=True)
class TrackedLink:
    """This node's end of the link to one neighbour's tracker."""

    name: str
    tracker: int
    """The number of the neighbour's tracker."""
    interval_s: float
    momentum: bool
    pacing: Pacing | None
    """None at the answering end."""
    flow: Flow
    shift: Value
    """What the latest exchange added to the neighbour's potential."""
    exchanged_at: float = -math.inf
    gap: float = 0.0
    """Between the two estimates, before the latest exchange."""
    estimate: Value | None = None
    """The neighbour's, after it."""
    still: int = 0
    """The exchanges since this end began to hold still."""
    quiet: bool = False


class Baseline(NamedTuple):
    """A node's estimate and scale when it began to hold still, and how far the estimate may move."""

    estimate: Value
    scale: Value
    tolerance: Value


class TrackerState:
    """The flows of the tracker `number`, whose input starts as `value`. `label` starts its logs.

    Any thread may assign `input` and call `estimate` and `disagreement`. All else is for the node's thread.
    """

    def __init__(
        self, label: str, number: int, value: Value, send: Send, queue: RequestQueue, momentum: MomentumFor
    ) -> None:
        self._label, self._number, self._send, self._queue = label, number, send, queue
        self.momentum = momentum
        self._size = np.size(value)
        self.arithmetic = SCALAR if self._size == 1 else VECTOR
        self._zero = as_value(np.zeros(self._size))
        self.input = self._input = value
        self.exchanges = 0
        self.links: dict[str, TrackedLink] = {}
        """Replaced whole at each change, for the sake of other threads."""
        self.guard, self.epochs = GrowthGuard(label), Epochs(self.arithmetic, self._zero)
        self._outflow = self._potential = self._drift = self._zero
        self._input_at = -math.inf
        self._interval_s = 0.0
        """The longest of any link so far."""
        self._baseline: Baseline | None = None
        self.watches = 0
        """If this has risen, whoever assigns `input` must then have the node's thread call `watch_input`."""

    def estimate(self) -> Value:
        """The latest input, less what had flowed out at the latest exchange."""
        return self.input - self._outflow

    def disagreement(self) -> float:
        """The largest gap to a neighbour, now or before that link's latest exchange."""
        x, norm = self.estimate(), self.arithmetic.norm
        heard = [(link.gap, link.estimate) for link in self.links.values()]
        return max((max(gap, norm(x - theirs)) for gap, theirs in heard if theirs is not None), default=0.0)

    def add_link(
        self, name: str, tracker: int, interval_s: float, momentum: bool, asks: bool, now: float
    ) -> None:
        """Start a link with no flow. Its two ends must differ in `asks`."""
        zero = self._zero
        link = TrackedLink(name, tracker, interval_s, momentum, None, Flow(zero, zero, 0.0, now), zero)
        if asks:
            ask = functools.partial(self._ask, link)
            link.pacing = Pacing(self._queue, name, ask, interval_s, now)
        self._interval_s = max(self._interval_s, interval_s)
        self.links = {**self.links, name: link}
        self.guard.explained[name] = max(self.guard.explained.values(), default=0.0)

    def remove_link(self, name: str, now: float) -> None:
        """Forget a link, if there is one, which takes back all that flowed through it."""
        if link := self.links.get(name):
            self.links = {other: each for other, each in self.links.items() if other != name}
            if link.pacing:
                link.pacing.stop(now)
            del self.guard.explained[name]
            self.epochs.scales.pop(name, None)
            self.epochs.note_change()
            self._jump(now)

    def watch_input(self, now: float) -> None:
        """Look at the input, if a link is quiet and so has no exchange to do that."""
        if any(link.quiet for link in self.links.values()):
            self.watches += 1  # First, so that an input which comes too late for this look asks for another.
            self._take_input(now)

    def receive(self, name: str, message: TrackerMessage, now: float) -> None:
        """Act on a neighbour's message.

        Raises WireError if the message is impossible. One for an earlier tracker is ignored.
        """
        link = self.links.get(name)
        if link is None or link.tracker != message.from_tracker:
            return
        if isinstance(message, Moved):
            self._wake(link, now)
        elif isinstance(message, TrackerRequest) and link.pacing is None:
            self._answer(link, message, now)
        elif isinstance(message, TrackerReply) and link.pacing and link.pacing.open:
            self._accept(link, link.pacing, message, now)
        else:
            raise WireError("a tracker's message came out of turn")

    # The three parts of an exchange

    def _ask(self, link: TrackedLink, now: float) -> None:
        pacing = link.pacing
        assert pacing
        self._take_input(now)
        pacing.sent(now)
        share = pacing.share
        if self.guard.plain_s(now):  # Assume the worst: that it overlaps an exchange on every other link.
            share = min(share, 1 / (1 + len(self.links)))
        values = (self.epochs.count, self.epochs.scale, self._sum_flows(now), self._potential)
        request = TrackerRequest(
            to_tracker=link.tracker,
            from_tracker=self._number,
            growth=self.guard.tell(link.name, now),
            values=pack(np.ravel(values)),
            share=share,
            period_s=pacing.period_s,
        )
        self._send(link.name, request, now)

    def _answer(self, link: TrackedLink, request: TrackerRequest, now: float) -> None:
        if request.period_s < link.interval_s:
            raise WireError("a tracker's request holds a period that is shorter than its interval")
        count, scale, theirs, potential = self._unpack(request.values, 4)
        link.quiet = False
        current = self._hear(request.growth, count, now)
        flow = link.flow
        flow.advance(now)
        x = self._sum_flows(now)
        gap, drop = x - theirs, self._potential - potential
        if current is not None:
            gap, drop, scale = (self.arithmetic.where(current, each) for each in (gap, drop, scale))
        link.gap = self.arithmetic.norm(gap)
        if link.estimate is None:  # A new link may start with any gap.
            self.guard.explain(link.gap)
        rounding = _ROUNDING * self.arithmetic.norm(self.epochs.scale)
        if self.guard.check(link.name, link.gap, rounding, link.interval_s, now):
            self.epochs.note_change()
        h, before = request.share * gap, flow.f
        plain = self.guard.plain_s(now) or not link.momentum
        flow.exchange(h, PLAIN if plain else self.momentum(len(self.links)), request.period_s)
        link.shift = -2 / 3 * request.share * flow.drain(drop, h, self.arithmetic)
        self._potential = self._potential - link.shift
        moved = flow.f - before
        self._outflow, link.estimate = self._outflow + moved, x - gap + moved
        x = self._finish(link, scale, now)
        if link.still >= STILL_EXCHANGES and current is None and self._is_negligible(gap):
            flow.g = self._zero
            self._go_quiet(link, now)
        reply = TrackerReply(
            to_tracker=link.tracker,
            from_tracker=self._number,
            growth=self.guard.tell(link.name, now),
            values=pack(np.ravel((self.epochs.count, self.epochs.scale, x, flow.f, flow.g, link.shift))),
            eta=flow.eta,
            gap=link.gap,
            quiet=link.quiet,
        )
        self._send(link.name, reply, now)

    def _accept(self, link: TrackedLink, pacing: Pacing, reply: TrackerReply, now: float) -> None:
        count, scale, theirs, f, g, shift = self._unpack(reply.values, 6)
        current = self._hear(reply.growth, count, now)
        if current is not None:
            scale, f, g, shift = (self.arithmetic.where(current, each) for each in (scale, f, g, shift))
        self.guard.explained[link.name] *= FADE
        overlap = sum(other.exchanged_at > pacing.opened_at for other in self.links.values())
        pacing.answered(overlap, now)
        link.flow = Flow(-f, -g, reply.eta, (pacing.opened_at + now) / 2)
        link.gap, link.estimate = reply.gap, theirs
        self._potential = self._potential + shift
        self._sum_flows(now)
        self._finish(link, scale, now)
        if reply.quiet and link.still >= STILL_EXCHANGES:
            pacing.stop(now)
            self._go_quiet(link, now)

    # Going quiet

    def _check_still(self, link: TrackedLink, x: Value, now: float) -> None:
        """After an exchange, see whether this end has held still."""
        arithmetic, scale, baseline = self.arithmetic, self.epochs.scale, self._baseline
        if link.gap > _ROUNDING * arithmetic.norm(scale + self.epochs.peak):  # This spares the work below.
            self._wake_all(now)
        elif baseline is None:
            flows = sum(abs(each.flow.f) for each in self.links.values())
            self._baseline = Baseline(x, scale, _NEGLIGIBLE * (scale + flows))
        elif self._is_negligible(x - baseline.estimate) and not arithmetic.any(
            abs(scale - baseline.scale) > _STEADY_SCALE * scale
        ):
            link.still += 1
        else:
            self._wake_all(now)

    def _is_negligible(self, difference: Value) -> bool:
        assert self._baseline
        return not self.arithmetic.any(abs(difference) > self._baseline.tolerance)

    def _go_quiet(self, link: TrackedLink, now: float) -> None:
        link.quiet = True
        self.watch_input(now)

    def _wake_all(self, now: float) -> None:
        if self._baseline:  # Without one, no link is quiet or has counted an exchange.
            self._baseline = None
            for link in self.links.values():
                self._wake(link, now)

    def _wake(self, link: TrackedLink, now: float) -> None:
        if link.quiet and link.pacing:
            link.pacing.resume(now)
        elif link.quiet:
            self._send(link.name, Moved(to_tracker=link.tracker, from_tracker=self._number), now)
        link.still, link.quiet = 0, False

    # What they share

    def _unpack(self, data: bytes, count: int) -> list[Value]:
        numbers = unpack(data, count * self._size)
        if numbers.itemsize != 8 or not np.isfinite(numbers).all():
            raise WireError("a tracker's message holds a number that is no finite float64")
        return numbers.tolist() if self._size == 1 else list(numbers.reshape(count, self._size))

    def _hear(self, growth: Growth, count: Value, now: float) -> Value | None:
        """Catch up with the input and the neighbour. Returns the message's components that still count."""
        self._take_input(now)
        kept, current = self.epochs.merge(count)
        self.guard.hear(growth, now)
        if kept is not None:
            self._restart(kept, now)
        return current

    def _finish(self, link: TrackedLink, scale: Value, now: float) -> Value:
        """Count an exchange, end the epochs that it shows to be over, and return the estimate."""
        self.exchanges += 1
        link.exchanged_at = now
        self.epochs.scales[link.name] = scale
        kept = self.epochs.observe(self._input, self._input - self._outflow, link.flow)
        if kept is not None:
            if self.arithmetic.any(near_overflow(link.flow)):
                self.guard.report("near to overflow", link.interval_s, now)
            self._restart(kept, now)
        x = self._input - self._outflow
        self._check_still(link, x, now)
        return x

    def _take_input(self, now: float) -> None:
        latest, norm = self.input, self.arithmetic.norm
        if latest is not self._input:
            change = latest - self._input
            # Many small changes in one direction explain as much as one large change.
            self._drift = FADE ** ((now - self._input_at) / self._interval_s) * self._drift + change
            self._input, self._input_at = latest, now
            self.guard.explain(max(norm(change), norm(self._drift)))
            self.epochs.note_change(change != 0)
            if self.arithmetic.any(change != 0):
                self._wake_all(now)

    def _sum_flows(self, now: float) -> Value:
        """The estimate. It is summed anew each time, so that no rounding error stays in it."""
        outflow = self._zero
        for link in self.links.values():
            outflow = outflow + link.flow.read(now)
        self._outflow = outflow
        return self._input - outflow

    def _jump(self, now: float) -> None:
        """Flows have been dropped, which explains the gaps that follow."""
        before = self._outflow
        self._sum_flows(now)
        self.guard.explain(self.arithmetic.norm(self._outflow - before))
        self._wake_all(now)

    def _restart(self, kept: Value, now: float) -> None:
        _log.info("%s: starting a new epoch, since the flows were far larger than the values", self._label)
        where = self.arithmetic.where
        for link in self.links.values():
            flow = link.flow
            flow.f, flow.g, link.shift = where(kept, flow.f), where(kept, flow.g), where(kept, link.shift)
        self._potential = where(kept, self._potential)
        self._jump(now)
