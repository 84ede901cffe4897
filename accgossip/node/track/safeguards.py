"""What keeps a tracker's estimate from going wrong: by rounding in huge flows, or by an error that grows."""

import functools
import logging
import math

from accgossip.methods.rule import Value
from accgossip.node.track.messages import Growth
from accgossip.node.track.rule import Arithmetic, Flow
from accgossip.wire.codec import WireError

_log = logging.getLogger(__name__)

_LARGEST_FLOW = 2.0**13
"""As a multiple of the scale. Rounding in such a flow is 2e-12 of the scale."""
_OVERFLOW = 1e305
_SCALE_FADE = 0.7
"""What remains of a scale after one link."""
_LAST_COUNT = 2.0**52
FADE = 0.99
"""What remains of an explained gap after one exchange."""
_MARGIN = 8.0
_FIRST_FALLBACK = 200
"""In intervals. Each later fallback lasts twice as long as the one before."""
_MOST_DOUBLINGS = 12


def near_overflow(flow: Flow) -> Value:
    """The components in which a flow has left the range that any inputs could call for."""
    return (abs(flow.f) + abs(flow.g) <= _OVERFLOW) == 0  # So written to hold for NaN too.


class Epochs:
    """Starts a component's flows again from zero, once they have been far larger than its values now are.

    A huge input leaves huge flows around cycles after it has gone. They cancel in exact arithmetic, but in
    float64 they swallow every small exchange. So each component has an epoch, which every message carries,
    and a node that enters a later one zeroes that component in all its flows at once.

    An epoch travels as a count: twice its number, plus one once an input or a link has changed in it. Nodes
    keep the larger count. Only an odd count can end, so restarts stop when inputs and links hold still.
    """

    def __init__(self, arithmetic: Arithmetic, zero: Value) -> None:
        self._arithmetic = arithmetic
        self.count = self.scale = self.peak = zero
        """`scale` is the size of recent inputs and estimates, here and nearby. `peak` is the largest flow."""
        self.scales: dict[str, Value] = {}
        """By neighbour, its scale at the latest exchange. Whoever removes a link removes its key."""

    def note_change(self, changed: Value = True) -> None:
        """Record that an input or a link has changed, in the components where `changed` holds."""
        self.count = self.count + (self.count % 2 == 0) * changed

    def merge(self, count: Value) -> tuple[Value | None, Value | None]:
        """Take in a neighbour's count. Raises WireError if it is none.

        Returns the components whose epoch here goes on, and those in which the neighbour's message is of
        the present epoch. Each is None where that is all of them.
        """
        arithmetic = self._arithmetic
        if not arithmetic.any(count != self.count):
            return None, None
        if arithmetic.any((count < 0) | (count > _LAST_COUNT) | (count % 1 != 0)):
            raise WireError("a tracker's message holds an impossible epoch")
        ours, theirs = self.count // 2, count // 2
        self.count = arithmetic.maximum(self.count, count)
        kept = self._keep(ours >= theirs) if arithmetic.any(ours < theirs) else None
        return kept, theirs >= ours if arithmetic.any(theirs < ours) else None

    def observe(self, own: Value, x: Value, flow: Flow) -> Value | None:
        """Note the sizes at an exchange: the input, the estimate and the link's flow.

        If that ends the epoch of some components, returns the others.
        """
        arithmetic, maximum = self._arithmetic, self._arithmetic.maximum
        faded = _SCALE_FADE * functools.reduce(maximum, self.scales.values())
        self.scale = maximum(faded, arithmetic.minimum(_OVERFLOW, maximum(abs(own), abs(x))))
        self.peak = maximum(self.peak, abs(flow.f))
        overflowing = near_overflow(flow)
        large = (self.peak / _LARGEST_FLOW > self.scale) | overflowing
        if not arithmetic.any(large):
            return None
        ended = large & ((self.count % 2 == 1) | overflowing)
        if not arithmetic.any(ended):
            return None
        self.count = self.count + ended * (2 - self.count % 2)
        return self._keep(ended == 0)

    def _keep(self, kept: Value) -> Value:
        self.scale, self.peak = (self._arithmetic.where(kept, each) for each in (self.scale, self.peak))
        self.scales = {name: self._arithmetic.where(kept, scale) for name, scale in self.scales.items()}
        return kept


class GrowthGuard:
    """Notices that the error grows, and falls back to plain exchanges for a while. `label` starts its logs.

    A gap between neighbours may be large for good reason: an input has changed, or a link has come or gone.
    So each link has an *explained gap*. Such events raise it, messages spread it, and it fades with each
    exchange, though never below a gap that is still there. A gap far above it can only come from growth.
    """

    def __init__(self, label: str) -> None:
        self._label = label
        self.explained: dict[str, float] = {}
        """By neighbour. Whoever adds or removes a link keeps the keys."""
        self.fallbacks = 0
        self._plain_until = -math.inf

    def plain_s(self, now: float) -> float:
        """For how much longer exchanges must be plain."""
        return max(0.0, self._plain_until - now)

    def explain(self, gap: float) -> None:
        """Something has happened that may cause gaps of this size."""
        explained = self.explained
        for link, known in explained.items():
            if known < gap:
                explained[link] = gap

    def tell(self, link: str, now: float) -> Growth:
        """What a neighbour should `hear`."""
        return Growth(self.explained[link], self.fallbacks, self.plain_s(now))

    def hear(self, theirs: Growth, now: float) -> None:
        """Take in what a neighbour knows."""
        self.explain(FADE * theirs.explained_gap)
        if theirs.fallbacks > self.fallbacks:
            self.fallbacks = theirs.fallbacks
            if theirs.plain_s:
                self._fall_back("elsewhere in the network", theirs.plain_s, now)

    def check(self, link: str, gap: float, rounding: float, interval_s: float, now: float) -> bool:
        """Judge the gap at an exchange, of which `rounding` may be noise. True if it shows growth."""
        explained = max(self.explained[link], rounding)
        grown = gap > _MARGIN * explained
        if grown:
            explained = gap
            self.report(f"to {gap:.3g} on the link to {link!r}", interval_s, now)
        self.explained[link] = FADE * explained
        self.explain(min(gap, explained))
        return grown

    def report(self, where: str, interval_s: float, now: float) -> None:
        """The error has grown here. Start a fallback, unless one is under way."""
        if not self.plain_s(now):
            intervals = _FIRST_FALLBACK * 2 ** min(self.fallbacks, _MOST_DOUBLINGS)
            self._fall_back(where, intervals * interval_s, now)
            self.fallbacks += 1

    def _fall_back(self, where: str, plain_s: float, now: float) -> None:
        self._plain_until = now + plain_s
        text = "%s: the error has grown %s; falling back to plain exchanges for %.3g s"
        _log.warning(text, self._label, where, plain_s)
