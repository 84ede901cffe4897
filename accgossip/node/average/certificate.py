"""When every node is provably within atol of the true mean. Only the root of the tree runs this.

Node i gossips on pᵢ = uᵢ(cᵢ − centre), where uᵢ is its weight over the mean weight. So the weighted
mean is centre + mean(p), and a node of weight 0 starts from 0. At a common tick the mean of the nodes'
x lies between their least and their greatest. Rounding moves Σx a little, so the nodes also add up what
they have gained. A node's error is then at most

    (greatest − least) + |Σ gains|/n + the rounding of p and of that sum + the rounding of its result.

The first three terms scale with the size of p, however large the inputs' common offset. Nothing in
this depends on how the nodes came by their x, so it holds for exchanges and for rounds alike.
"""

from typing import Any

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.node.average.tolerance import EPS, PRECISIONS, Tolerance, no_bounds

_NOISE = 16  # Gossip settles well within this many times n·eps of the spread of p.
_SINGLE_EPS = float(np.finfo(np.float32).eps)
LONG_SEGMENT = 1024
"""Numbers. With fewer, neither float32 nor arithmetic in place saves anything."""


def needs_centre(n: int, tolerances: list[Tolerance], reach: float) -> bool:
    """Whether values of this size must be centred, because their rounding could come near some atol."""
    return not all(each.atol > 4 * _NOISE * n * EPS * reach for each in tolerances)


class Certificate:
    """No |pᵢ| exceeds `reach`. An *excess* is the factor by which an error is too large: at most 1 passes."""

    def __init__(self, n: int, tolerances: list[Tolerance], centre: Floats, reach: Floats) -> None:
        self._n, self._tolerances, self._centre, self._reach = n, tolerances, centre, reach
        self._margin = (n / 2 + 8) * EPS * reach
        self._spread = 2 * float(reach.max(initial=0.0))
        self.suits_single = len(reach) >= LONG_SEGMENT and 1e-20 < self._spread < 1e20
        self.bounds = no_bounds()
        """Once a check has passed, the error that it proved for each precision."""
        self.first_excess = self._excess(-reach, reach, reach + self._margin)
        """That of `centre` itself, before any gossip."""

    @property
    def allows_single(self) -> bool:
        """Whether gossip in float32 will reach every atol. What it leaks is measured like any other leak."""
        noise = 4 * _NOISE * self._n * _SINGLE_EPS * self._spread
        return self.suits_single and all(each.atol > noise for each in self._tolerances)

    def excess(self, low: Floats, high: Floats, gain: Floats) -> float:
        """That of a check which found these extremes of x, and this sum of the gains."""
        return self._excess(low, high, high - low + np.abs(gain) / self._n + self._margin)

    def unreachable(self, tick: int, excess: float) -> InputError:
        return InputError(
            f"atol cannot be reached in float64 with inputs that are {self._spread:.3g} apart:"
            f" after {tick:,} ticks the error is still up to {excess:.2g} times too large"
        )

    def _excess(self, low: Floats, high: Floats, error: Floats) -> float:
        """That of `error`, for estimates from `low` to `high`."""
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
