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
from accgossip.node.average.tolerance import EPS, PRECISIONS, Tolerance
from accgossip.node.values.encoding import Numbers

_NOISE = 16  # Gossip settles well within this many times n·eps of the spread of p.
_SINGLE_EPS = float(np.finfo(np.float32).eps)
LONG_PIECE = 1024
"""Numbers. With fewer, neither float32 nor arithmetic in place saves anything."""


class Certificate:
    """No |pᵢ| exceeds `reach`. It and `centre` hold a number for each of the piece's `size`, or one for all.

    An *excess* is the factor by which an error is too large: at most 1 passes.
    """

    def __init__(self, n: int, size: int, tolerances: list[Tolerance], centre: Floats, reach: Floats) -> None:
        self._n, self.size, self._tolerances, self._centre, self._reach = n, size, tolerances, centre, reach
        self._margin = (n / 2 + 8) * EPS * reach
        self._spread = 2 * float(reach.max(initial=0.0))
        self.is_centred = len(centre) == size
        self.suits_single = size >= LONG_PIECE and 1e-20 < self._spread < 1e20
        self.met: list[Tolerance] = []
        """Once a check has passed, the error that it proved for each tolerance."""

    @property
    def needs_centre(self) -> bool:
        """Whether 0 will not do as the centre, because the values' rounding could come near some atol."""
        noise = 2 * _NOISE * self._n * EPS * self._spread
        return not self.is_centred and not all(each.atol > noise for each in self._tolerances)

    @property
    def allows_single(self) -> bool:
        """Whether gossip in float32 will reach every atol. What it leaks is measured like any other leak."""
        noise = 4 * _NOISE * self._n * _SINGLE_EPS * self._spread
        return self.suits_single and all(each.atol > noise for each in self._tolerances)

    def first_excess(self) -> float:
        """That of `centre` itself, before any gossip."""
        return self._excess(-self._reach, self._reach, self._reach + self._margin)

    def excess(self, low: Numbers, high: Numbers, gain: Floats) -> float:
        """That of a check which found these extremes of x, and this sum of the gains."""
        gap = np.subtract(high, low, dtype=np.float64)
        return self._excess(low, high, gap + np.abs(gain) / self._n + self._margin)

    def unreachable(self, tick: int, excess: float) -> InputError:
        return InputError(
            f"atol cannot be reached in float64 with inputs that are {self._spread:.3g} apart:"
            f" after {tick:,} ticks the error is still up to {excess:.2g} times too large"
        )

    def _excess(self, low: Numbers, high: Numbers, error: Floats) -> float:
        """That of `error`, for estimates from `low` to `high`."""
        if not np.isfinite(error).all():
            raise InputError("the weighted values are too far apart for float64")
        whole = low + self._centre, high + self._centre, error, self._reach, self._margin
        worst, self.met = 0.0, []
        for tolerance in self._tolerances:
            part, precision = slice(tolerance.start, tolerance.stop), PRECISIONS[tolerance.precision]
            low, high, error, reach, margin = (each[part] if len(each) > 1 else each for each in whole)
            rounding = precision.rounding(np.maximum(np.maximum(low, -high), 0.0))
            atol: Any = tolerance.atol
            if not tolerance.stated:
                atol = np.maximum(4 * rounding, np.maximum(2 * _NOISE * self._n * EPS * reach, atol))
            if ((cost := rounding + margin) >= atol).any():
                k = int(np.argmax(cost))
                raise tolerance.unreachable(
                    cost[k], precision.name if 2 * rounding[k] >= cost[k] else "float64"
                )
            worst = max(worst, float((error / (atol - rounding)).max()))
            if worst <= 1:
                # The result's size is known only within the extremes, and the larger end may round coarsely.
                bound = error + precision.rounding(np.maximum(-low, high))
                worst = 2.0 if (bound > atol).any() else worst
                self.met.append(tolerance._replace(atol=float(bound.max())))
        return worst
