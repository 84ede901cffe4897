"""When every node is provably within atol of the true mean. Only the root of the tree runs this.

Node i gossips on pᵢ = uᵢ(cᵢ − centre), where uᵢ is its weight over the mean weight. So the weighted
mean is centre + mean(p), and a node of weight 0 starts from 0. At a common tick the mean of the nodes'
x lies between their least and their greatest. Rounding moves Σx a little, so the nodes also add up what
they have gained. A node's error is then at most

    (greatest − least) + |Σ gains|/n + the rounding of p and of that sum + the rounding of its result.

The first three terms scale with the size of p, however large the inputs' common offset.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.methods.plan import Plan
from accgossip.node.average.tolerance import EPS, PRECISIONS, Tolerance, no_bounds

_NOISE = 16  # Gossip settles well within this many times n·eps of the spread of p.
_SINGLE_EPS = float(np.finfo(np.float32).eps)
_SINGLE_GAIN = 1e6  # By this factor the spread can fall before the rounding of float32 offers shows.
LONG_SEGMENT = 1024
"""Numbers. With fewer, neither float32 nor arithmetic in place saves anything."""


class Certificate:
    """No |pᵢ| exceeds `reach`. `plan` is None for a node that is alone."""

    def __init__(self, plan: Plan | None, tolerances: list[Tolerance], centre: Floats, reach: Floats) -> None:
        self._plan, self._tolerances, self._centre, self._reach = plan, tolerances, centre, reach
        self._n = plan.network.n if plan else 1
        self._margin = (self._n / 2 + 8) * EPS * reach
        self._spread = 2 * float(reach.max(initial=0.0))
        self._suits_single = len(reach) >= LONG_SEGMENT and 1e-20 < self._spread < 1e20
        self._first_excess = np.inf
        self._last_tick, self._least_stride = 0, self._n
        self.bounds = no_bounds()
        """Once a check has passed, the error that it proved for each precision."""

    @property
    def allows_single(self) -> bool:
        """Whether gossip in float32 will reach every atol. What it leaks is measured like any other leak."""
        noise = 4 * _NOISE * self._n * _SINGLE_EPS * self._spread
        return self._suits_single and all(each.atol > noise for each in self._tolerances)

    def single_until(self, first_tick: int) -> int:
        """The tick up to which offers in float32 lose nothing: the ticks after it remove their noise."""
        if not (first_tick and self._suits_single):
            return 0
        return max(0, first_tick - self._aim(max(self._first_excess / _SINGLE_GAIN, 10)).predicted_ticks)

    def first_tick(self) -> int:
        """The tick of the first check, or 0 if `centre` is already near enough."""
        excess = self._excess(-self._reach, self._reach, self._reach + self._margin)
        if excess <= 1:
            return 0
        self._first_excess = 2 * excess
        aim = self._aim(self._first_excess)
        self._last_tick = aim.last_tick
        return max(1, aim.predicted_ticks)

    def next_tick(self, tick: int, low: Floats, high: Floats, gain: Floats) -> int:
        """The tick of the next check, or `tick` itself if every node may stop there."""
        excess = self._excess(low, high, high - low + np.abs(gain) / self._n + self._margin)
        if excess <= 1:
            return tick
        if tick >= self._last_tick:
            raise InputError(
                f"atol cannot be reached in float64 with inputs that are {2 * self._reach.max():.3g} apart:"
                f" after {tick:,} ticks the error is still up to {excess:.2g} times too large"
            )
        # Aim a little past the mark, since a failed check costs a trip up and down the tree.
        stride = max(self._aim(1.5 * min(excess, self._first_excess)).predicted_ticks, self._least_stride)
        self._least_stride *= 2
        return tick + stride

    def _aim(self, excess: float) -> Plan:
        assert self._plan
        return replace(self._plan, settings=replace(self._plan.settings, tol=max(excess**-2, 1e-300)))

    def _excess(self, low: Floats, high: Floats, error: Floats) -> float:
        """By what factor `error` is too large, for estimates from `low` to `high`. At most 1 is success."""
        if not np.isfinite(error).all():
            raise InputError("the weighted values are too far apart for float64")
        low, high = low + self._centre, high + self._centre
        least = np.maximum(np.maximum(low, -high), 0.0)
        worst, self.bounds = 0.0, no_bounds()
        for tolerance in self._tolerances:
            part, precision = slice(tolerance.start, tolerance.stop), PRECISIONS[tolerance.precision]
            rounding, margin = precision.rounding(least[part]), self._margin[part]
            atol: Any = tolerance.atol
            if not tolerance.stated:
                noise = 2 * _NOISE * self._n * EPS * self._reach[part]
                atol = np.maximum(np.maximum(4 * rounding, noise), atol)
            if (rounding + margin >= atol).any():
                k = int(np.argmax(rounding + margin))
                name = precision.name if rounding[k] > margin[k] else "float64"
                raise tolerance.unreachable(rounding[k] + margin[k], name)
            worst = max(worst, float((error[part] / (atol - rounding)).max()))
            if worst <= 1:
                # The result's size is known only within the extremes, and the larger end may round coarsely.
                bound = error[part] + precision.rounding(np.maximum(-low[part], high[part]))
                worst = 2.0 if (bound > atol).any() else worst
                self.bounds[tolerance.precision] = max(self.bounds[tolerance.precision], float(bound.max()))
        return worst
