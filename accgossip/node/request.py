"""One call's arguments, checked, and the way back to the caller's shape and type."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.limits import MAX_MAGNITUDE
from accgossip.methods.settings import number

LARGEST_ARRAY = 1 << 25
_EXACT_INTEGERS = 1 << 53


@dataclass(frozen=True)
class Request:
    values: Floats
    """A flat copy in float64."""
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    bare: type | None
    """The type to return where the caller gave one number and not an array."""
    weight: float
    atol: float | None

    def restore(self, mean: Floats) -> Any:
        shaped = mean.astype(self.dtype, copy=False).reshape(self.shape)
        return shaped if self.bare is None else self.bare(shaped)


def make_request(array: Any, weight: float, atol: float | None) -> Request:
    if np.ma.is_masked(array):
        raise InputError("the array has masked entries")
    try:
        given = np.asarray(array)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"the value is not an array of numbers: {error}") from None
    floating = given.dtype.kind == "f" and given.dtype.itemsize in (4, 8)
    if not floating and given.dtype.kind not in "biu":
        raise InputError(f"the value must be float32, float64 or integer, not {given.dtype}")
    if given.size > LARGEST_ARRAY:
        raise InputError(f"the array has {given.size:,} numbers; the limit is {LARGEST_ARRAY:,} in one call")
    values = given.astype(np.float64, order="C").reshape(-1)
    largest = MAX_MAGNITUDE if floating else _EXACT_INTEGERS - 1
    if not -largest <= values.min(initial=0.0) <= values.max(initial=0.0) <= largest:
        first = int(np.argmin(np.abs(values) <= largest))
        place = f" at index {[int(k) for k in np.unravel_index(first, given.shape)]}" if given.ndim else ""
        found = "NaN" if np.isnan(values[first]) else f"{values[first]:g}"
        raise InputError(f"the value is {found}{place}; it must be finite, and at most {largest:.3g} in size")
    dtype = given.dtype if floating else np.dtype(np.float64)
    bare = None
    if given.ndim == 0 and not isinstance(array, np.ndarray):
        bare = dtype.type if isinstance(array, np.generic) else float
    return Request(
        values,
        given.shape,
        dtype,
        bare,
        number("weight", weight, below=MAX_MAGNITUDE),
        None if atol is None else number("atol", atol),
    )
