"""Notice that the error grows, and fall back to plain exchanges for a while.

A gap between neighbours may be large for good reason: an input has changed, or a link has come or gone.
So each link has an *explained gap*. Such events raise it, messages spread it, and it fades with each
exchange, though never below a gap that is still there. A gap far above it can only come from growth.
"""

import logging
import math

_log = logging.getLogger(__name__)

FADE = 0.99
"""What remains of an explained gap after one exchange."""
_MARGIN = 8.0
_FIRST_FALLBACK = 200
"""In intervals. Each later fallback lasts twice as long as the one before."""
_MOST_DOUBLINGS = 12


class GrowthGuard:
    """The explained gaps of one node's links, and the network's latest fallback. `label` starts its logs."""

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

    def hear(self, explained_gap: float, fallbacks: int, plain_s: float, now: float) -> None:
        """Take in what a neighbour knows."""
        self.explain(FADE * explained_gap)
        if fallbacks > self.fallbacks:
            self.fallbacks = fallbacks
            if plain_s:
                self._fall_back("elsewhere in the network", plain_s, now)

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
            self._fall_back(
                where, _FIRST_FALLBACK * interval_s * 2 ** min(self.fallbacks, _MOST_DOUBLINGS), now
            )
            self.fallbacks += 1

    def _fall_back(self, where: str, plain_s: float, now: float) -> None:
        self._plain_until = now + plain_s
        _log.warning(
            "%s: the error has grown %s; falling back to plain exchanges for %.3g s",
            self._label,
            where,
            plain_s,
        )
