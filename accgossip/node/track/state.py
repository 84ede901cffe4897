"""One tracker on one node: its links, and the exchange over each. There is no I/O here.

Of a link's two ends, one asks and the other answers. The answering end makes the exchange, once for each
number, and replies with the flows themselves. The asking end copies them, so the two cannot drift apart,
and it repeats its request until a reply comes, so no exchange is ever undone.
"""

import logging
import math
import random
from collections.abc import Callable
from dataclasses import dataclass

from accgossip.methods.rule import Value
from accgossip.node.track.arithmetic import Arithmetic
from accgossip.node.track.epochs import Epochs, near_overflow
from accgossip.node.track.flows import PLAIN, Flow, Momentum
from accgossip.node.track.growth import FADE, GrowthGuard
from accgossip.node.track.messages import LongReply, LongRequest, Reply, Request, Step
from accgossip.node.track.pacing import Pacing
from accgossip.wire.codec import WireError
from accgossip.wire.messages import Message

_log = logging.getLogger(__name__)

LONG_FROM = 128
"""Values of this many numbers travel in the channel, which sends nothing twice unless it is lost."""
_ROUNDING = 1e-11
"""Of the scale: a gap below this may be rounding in the flows."""

Send = Callable[[str, Message, float], None]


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
    answered: int = 0
    exchanged_at: float = -math.inf
    gap: float = 0.0
    """Between the two estimates, before the latest exchange."""
    estimate: Value | None = None
    """The neighbour's, after it."""


class TrackerState:
    """The flows of the tracker `number`, whose input starts as `value`. `label` starts its logs.

    Any thread may assign `input` and call `estimate` and `disagreement`. All else is for the node's thread.
    """

    def __init__(
        self, label: str, number: int, value: Value, arithmetic: Arithmetic, send: Send, chance: random.Random
    ) -> None:
        self._label, self._number, self._send, self._chance = label, number, send, chance
        self.arithmetic = arithmetic
        self.input = self._input = value
        self.momentum = PLAIN
        """The constants for the links on which this node answers."""
        self.exchanges = 0
        self.links: dict[str, TrackedLink] = {}
        """Replaced whole at each change, for the sake of other threads."""
        self.guard, self.epochs = GrowthGuard(label), Epochs(arithmetic)
        self._outflow = self._potential = self._drift = arithmetic.zero
        self._input_at = -math.inf
        self._long = arithmetic.size >= LONG_FROM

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
        zero = self.arithmetic.zero
        pacing = Pacing(interval_s, not self._long, self._chance, now) if asks else None
        link = TrackedLink(name, tracker, interval_s, momentum, pacing, Flow(zero, zero, 0.0, now), zero)
        self.links = {**self.links, name: link}
        self.guard.explained[name] = max(self.guard.explained.values(), default=0.0)

    def remove_link(self, name: str, now: float) -> None:
        """Forget a link, if there is one, which takes back all that flowed through it."""
        if name in self.links:
            self.links = {other: link for other, link in self.links.items() if other != name}
            del self.guard.explained[name]
            self.epochs.note_change()
            self._jump(now)

    def timer(self, now: float) -> float:
        """Send the requests that are due, and return when the next is."""
        due_at = math.inf
        for link in self.links.values():
            if pacing := link.pacing:
                if now >= pacing.due_at:
                    self._ask(link, pacing, now)
                due_at = min(due_at, pacing.due_at)
        return due_at

    def receive(self, name: str, step: Step, now: float) -> float:
        """Act on a neighbour's message, and return when its link next needs `timer`.

        Raises WireError if the message is impossible. One for an earlier tracker or exchange is ignored.
        """
        link = self.links.get(name)
        if link is None or link.tracker != step.from_tracker:
            return math.inf
        if not (
            0 <= step.explained_gap < math.inf and 0 <= step.plain_s < math.inf and step.fallbacks < 2**62
        ):
            raise WireError("a tracker's message holds an impossible gap, time or count")
        if link.pacing is None and isinstance(step, Request):
            if step.exchange >= link.answered:
                self._answer(link, step, now)
            return math.inf
        if link.pacing is None or not isinstance(step, Reply):
            raise WireError("a tracker's message came from the wrong end of its link")
        if link.pacing.open and step.exchange == link.pacing.exchange:
            self._accept(link, link.pacing, step, now)
        return link.pacing.due_at

    # The three parts of an exchange

    def _ask(self, link: TrackedLink, pacing: Pacing, now: float) -> None:
        self._take_input(link, now)
        pacing.sent(now)
        share = pacing.share
        if self.guard.plain_s(now):  # Assume the worst: that it overlaps an exchange on every other link.
            share = min(share, 1 / (1 + len(self.links)))
        values = (self.epochs.count, self.epochs.scale, self._sum_flows(now), self._potential)
        common = self._common(link, pacing.exchange, now, values, now)
        self._send(link.name, (LongRequest if self._long else Request)(*common, share, pacing.period_s), now)

    def _answer(self, link: TrackedLink, request: Request, now: float) -> None:
        if not (0 < request.share <= 0.5 and link.interval_s <= request.period_s < math.inf):
            raise WireError("a tracker's request holds an impossible share or period")
        count, scale, theirs, potential = self.arithmetic.unpack(request.values, 4)
        current = self._hear(link, request, count, now)
        flow = link.flow
        flow.advance(now)
        x = self._sum_flows(now)
        if request.exchange > link.answered:
            gap, drop = x - theirs, self._potential - potential
            if current is not None:
                gap, drop, scale = (self.arithmetic.where(current, each) for each in (gap, drop, scale))
            link.gap = self.arithmetic.norm(gap)
            if not link.answered:  # A new link may start with any gap.
                self.guard.explain(link.gap)
            link.answered = request.exchange
            rounding = _ROUNDING * self.arithmetic.norm(self.epochs.scale)
            if self.guard.check(link.name, link.gap, rounding, link.interval_s, now):
                self.epochs.note_change()
            h, before = request.share * gap, flow.f
            flow.exchange(h, self._momentum_for(link, now), request.period_s)
            link.shift = -2 / 3 * request.share * flow.drain(drop, h, self.arithmetic)
            self._potential = self._potential - link.shift
            moved = flow.f - before
            self._outflow, link.estimate = self._outflow + moved, x - gap + moved
            x = self._finish(link, scale, now)
        values = (self.epochs.count, self.epochs.scale, x, flow.f, flow.g, link.shift)
        common = self._common(link, request.exchange, request.sent_at, values, now)
        self._send(link.name, (LongReply if self._long else Reply)(*common, flow.eta, link.gap), now)

    def _accept(self, link: TrackedLink, pacing: Pacing, reply: Reply, now: float) -> None:
        if not (pacing.opened_at <= reply.sent_at <= now and 0 <= reply.eta < math.inf and reply.gap >= 0):
            raise WireError("a tracker's reply holds an impossible time, rate or gap")
        count, scale, theirs, f, g, shift = self.arithmetic.unpack(reply.values, 6)
        current = self._hear(link, reply, count, now)
        if current is not None:
            scale, f, g, shift = (self.arithmetic.where(current, each) for each in (scale, f, g, shift))
        self.guard.explained[link.name] *= FADE
        overlap = sum(other.exchanged_at > pacing.opened_at for other in self.links.values())
        pacing.answered(reply.sent_at, overlap, now)
        link.flow = Flow(-f, -g, reply.eta, (reply.sent_at + now) / 2)
        link.gap, link.estimate = reply.gap, theirs
        self._potential = self._potential + shift
        self._sum_flows(now)
        self._finish(link, scale, now)

    # What they share

    def _common(
        self, link: TrackedLink, exchange: int, sent_at: float, values: tuple[Value, ...], now: float
    ) -> tuple[int, int, int, float, float, int, float, bytes]:
        """The fields of a `Step`."""
        guard = self.guard
        growth = guard.explained[link.name], guard.fallbacks, guard.plain_s(now)
        return link.tracker, self._number, exchange, float(sent_at), *growth, self.arithmetic.pack(*values)

    def _hear(self, link: TrackedLink, step: Step, count: Value, now: float) -> Value | None:
        """Catch up with the input and the neighbour. Returns the message's components that still count."""
        self._take_input(link, now)
        kept, current = self.epochs.merge(count)
        self.guard.hear(step.explained_gap, step.fallbacks, step.plain_s, now)
        if kept is not None:
            self._restart(kept, now)
        return current

    def _finish(self, link: TrackedLink, scale: Value, now: float) -> Value:
        """Count an exchange, end the epochs that it shows to be over, and return the estimate."""
        self.exchanges += 1
        link.exchanged_at = now
        kept = self.epochs.observe(
            self._input, self._input - self._outflow, scale, link.flow, len(self.links)
        )
        if kept is not None:
            if self.arithmetic.any(near_overflow(link.flow)):
                self.guard.report("near to overflow", link.interval_s, now)
            self._restart(kept, now)
        return self._input - self._outflow

    def _momentum_for(self, link: TrackedLink, now: float) -> Momentum:
        return self.momentum if link.momentum and not self.guard.plain_s(now) else PLAIN

    def _take_input(self, link: TrackedLink, now: float) -> None:
        latest, norm = self.input, self.arithmetic.norm
        if latest is not self._input:
            change = latest - self._input
            # Many small changes in one direction explain as much as one large change.
            self._drift = FADE ** ((now - self._input_at) / link.interval_s) * self._drift + change
            self._input, self._input_at = latest, now
            self.guard.explain(max(norm(change), norm(self._drift)))
            self.epochs.note_change(change != 0)

    def _sum_flows(self, now: float) -> Value:
        """The estimate. It is summed anew each time, so that no rounding error stays in it."""
        outflow = self.arithmetic.zero
        for link in self.links.values():
            outflow = outflow + link.flow.read(now)
        self._outflow = outflow
        return self._input - outflow

    def _jump(self, now: float) -> None:
        """Flows have been dropped, which explains the gaps that follow."""
        before = self._outflow
        self._sum_flows(now)
        self.guard.explain(self.arithmetic.norm(self._outflow - before))

    def _restart(self, kept: Value, now: float) -> None:
        _log.info("%s: starting a new epoch, since the flows were far larger than the values", self._label)
        where = self.arithmetic.where
        for link in self.links.values():
            flow = link.flow
            flow.f, flow.g, link.shift = where(kept, flow.f), where(kept, flow.g), where(kept, link.shift)
        self._potential = where(kept, self._potential)
        self._jump(now)
