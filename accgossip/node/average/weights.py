"""Weights: their exact sum, and a centre for values whose weights may differ by any factor."""

import math
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from accgossip.arrays import Floats
from accgossip.node.values.encoding import Numbers

_UNIT = Fraction(1, 2**1074)


def exact(weight: float) -> int:
    """A weight as a whole number of the least float64, so that sums have no rounding."""
    return int(Fraction(weight) / _UNIT)


def scaled(values: Any, weight: float, heaviest: float) -> Any:
    """`values` × `weight`/`heaviest`, for a positive weight, even where that ratio would underflow."""
    if weight == heaviest:
        return values
    (top, up), (bottom, down) = math.frexp(weight), math.frexp(heaviest)
    if up - down > -1000:
        return np.multiply(values, weight / heaviest, dtype=np.float64)
    return np.ldexp(np.multiply(values, top / bottom, dtype=np.float64), up - down)


class Cover(NamedTuple):
    """Every value c of weight w in some set has (w/`heaviest`)·|c − `centre`| ≤ `radius`."""

    heaviest: float
    centre: Numbers
    radius: Floats | float

    def joined(self, other: "Cover") -> "Cover":
        """The cover of both sets with the least radius. For equal weights it spans their range."""
        heavy, light = (self, other) if self.heaviest >= other.heaviest else (other, self)
        if not light.heaviest:
            return heavy
        step = np.subtract(light.centre, heavy.centre, dtype=np.float64)
        distance = np.abs(step)
        pull = scaled(light.radius + distance, light.heaviest, heavy.heaviest) - heavy.radius
        pull /= 1 + light.heaviest / heavy.heaviest
        centre = heavy.centre + np.copysign(np.clip(pull, 0.0, distance), step)
        from_light = scaled(light.radius + np.abs(light.centre - centre), light.heaviest, heavy.heaviest)
        return Cover(
            heavy.heaviest, centre, np.maximum(heavy.radius + np.abs(heavy.centre - centre), from_light)
        )
