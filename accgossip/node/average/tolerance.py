"""What each caller asks of a result, and what rounding to its type costs."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.node.average.request import Outcome, Request
from accgossip.wire.codec import WireError, floats, raw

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
_NUMBER = {precision.name: k for k, precision in enumerate(PRECISIONS)}


class Tolerance(NamedTuple):
    """What some caller asks of the numbers from `start` to `stop` of a segment."""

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


def own_tolerances(request: Request, start: int, stop: int) -> list[Tolerance]:
    stated, atol = request.atol is not None, request.atol or DEFAULT_ATOL
    return [Tolerance(a, b, _NUMBER[name], stated, atol) for a, b, name in request.flat.spans(start, stop)]


def join(own: list[Tolerance], others: Iterable[bytes], size: int) -> list[Tolerance]:
    """With those that came from below. Of two that differ only in atol, the stricter stays."""
    strictest = {each[:4]: each.atol for each in own}
    for data in others:
        for start, stop, precision, stated, atol in floats(data, len(data) // 40 * 5).reshape(-1, 5).tolist():
            if not (0 <= start <= stop - 1 <= size - 1 and 0 <= precision < len(PRECISIONS) and atol > 0):
                raise WireError("a tolerance that is out of range")
            key = int(start), int(stop), int(precision), bool(stated)
            strictest[key] = min(atol, strictest.get(key, atol))
    return [Tolerance(*key, atol) for key, atol in strictest.items()]


def pack_tolerances(tolerances: list[Tolerance]) -> bytes:
    return raw(np.array(tolerances, dtype=np.float64))


def no_bounds() -> list[float]:
    return [-1.0] * len(PRECISIONS)


def checked_bounds(bounds: list[float]) -> list[float]:
    if len(bounds) != len(PRECISIONS) or not all(map(math.isfinite, bounds)):
        raise WireError("bounds that are out of range")
    return bounds


def as_needed(mean: Floats, bounds: list[float]) -> Any:
    """In float32, if no caller needs more."""
    return mean.astype(np.float32) if bounds[0] < 0 else mean


def bound_met(outcome: Outcome, request: Request) -> float:
    """The error bound in the caller's types. Raises InputError if a kept result does not fit the request."""
    bounds = [outcome.bounds[_NUMBER[name]] for _, _, name in request.flat.spans(0, request.flat.size)]
    bound = max(bounds, default=0.0)
    if outcome.layout != request.flat.layout or min(bounds, default=0.0) < 0:
        raise InputError("this step was averaged before, in another form or type: give a new step a new tag")
    if outcome.repeated and request.atol is not None and bound > request.atol:
        raise InputError(f"this step was averaged before, to within {bound:.2g} and not {request.atol:g}")
    return min(bound, request.atol or math.inf)
