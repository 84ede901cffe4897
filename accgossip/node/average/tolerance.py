"""What each caller asks of a result, and what rounding to its type costs."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.node.values.encoding import Numbers, pack, unpack
from accgossip.wire.codec import WireError

DEFAULT_ATOL = 1e-9
EPS = float(np.finfo(np.float64).eps)
_EXPONENT = np.uint64(0x7FF << 52)


class Precision(NamedTuple):
    name: str
    unit: float
    """The most that rounding costs a number from 1 to 2. It covers rounding to wider types on the way."""
    least: float
    """The most that it costs a subnormal number."""
    overflow: float

    def rounding(self, size: Any) -> Any:
        """The most that a result of this size loses. Infinite where the type cannot hold it."""
        size = np.asarray(size, dtype=np.float64)
        power_of_two = (size.view(np.uint64) & _EXPONENT).view(np.float64)
        return np.where(size < self.overflow, np.maximum(power_of_two * self.unit, self.least), math.inf)


PRECISIONS = (
    Precision("float64", 2.0**-53, 0.0, math.inf),
    Precision("float32", 2.0**-24 + 2.0**-53, 2.0**-149, 2.0**128 - 2.0**104 + 2.0**102),
    Precision("float16", 2.0**-11 + 2.0**-23, 2.0**-24, 65512.0),
    Precision("bfloat16", 2.0**-8 + 2.0**-23, 2.0**-133, 2.0**128 - 2.0**120 + 2.0**118),
)
PRECISION_NUMBER = {precision.name: k for k, precision in enumerate(PRECISIONS)}


class Tolerance(NamedTuple):
    """What some caller asks of the numbers from `start` to `stop` of a piece, or what they have met."""

    start: int
    stop: int
    precision: int
    stated: bool
    """False for the default atol, which gives way to what the type and the values allow."""
    atol: float

    def unreachable(self, cost: float, name: str) -> InputError:
        if cost == math.inf:
            return InputError(f"the mean is too large for {name}, which some node's result must have")
        return InputError(
            f"atol={self.atol:g} is finer than {name} can reach with these values: rounding alone can"
            f" cost {cost:.2g}. Raise atol, or leave it out"
        )


def strictest(tolerances: Iterable[Tolerance]) -> list[Tolerance]:
    """Of those that differ only in atol, the one with the least."""
    return list({each[:4]: each for each in sorted(tolerances, reverse=True)}.values())[::-1]


def pack_tolerances(tolerances: list[Tolerance]) -> bytes:
    return pack(np.array(tolerances, np.float64).reshape(-1))


def unpack_tolerances(data: bytes, size: int) -> list[Tolerance]:
    """Those of a piece of this size. Raises WireError."""
    found = []
    for start, stop, precision, stated, atol in unpack(data, len(data) // 40 * 5).reshape(-1, 5).tolist():
        if not (0 <= start <= stop - 1 < size and 0 <= precision < len(PRECISIONS) and 0 <= atol < math.inf):
            raise WireError("a tolerance that is out of range")
        found.append(Tolerance(int(start), int(stop), int(precision), bool(stated), atol))
    return found


def as_needed(mean: Floats, met: list[Tolerance]) -> Numbers:
    """In float32, if no caller needs more."""
    return mean.astype(np.float32) if all(each.precision for each in met) else mean
