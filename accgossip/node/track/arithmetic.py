"""The few operations in which one number and a vector differ.

A tracker of one number computes with floats, which is several times as fast as NumPy. Values are never
changed in place, so another thread may read one at any time.
"""

import math
import struct
from collections.abc import Callable, Sequence

import numpy as np

from accgossip.arrays import Floats, largest
from accgossip.methods.rule import Value
from accgossip.wire.codec import WireError, floats, raw

_NOT_FINITE = "a tracker's message holds a number that is not finite"


def as_value(numbers: Floats) -> Value:
    """A copy of a 1-D array, in the form that the operations take."""
    return float(numbers[0]) if numbers.size == 1 else numbers.astype(np.float64)


class Arithmetic:
    """Operations on vectors of `size` numbers."""

    maximum: Callable[[Value, Value], Value] = staticmethod(np.maximum)
    minimum: Callable[[Value, Value], Value] = staticmethod(np.minimum)

    def __init__(self, size: int) -> None:
        self.size = size
        self.zero = as_value(np.zeros(size))

    def norm(self, value: Value) -> float:
        """The size of the largest component."""
        return largest(value)

    def any(self, condition: Value) -> bool:
        """Whether a comparison holds in some component."""
        return bool(condition.any())

    def where(self, condition: Value, value: Value) -> Value:
        """The value in the components where the condition holds, and zero in the others."""
        return np.where(condition, value, 0.0)

    def pack(self, *values: Value) -> bytes:
        """Several values, one after another, as little-endian float64."""
        return raw(np.concatenate(values))

    def unpack(self, data: bytes, count: int) -> Sequence[Value]:
        """The `count` values in `data`. Raises WireError for another length, NaN or an infinity."""
        numbers = floats(data, count * self.size)
        if not np.isfinite(numbers).all():
            raise WireError(_NOT_FINITE)
        return list(numbers.reshape(count, self.size))


class ScalarArithmetic(Arithmetic):
    """The same operations on floats."""

    maximum = staticmethod(max)
    minimum = staticmethod(min)

    def norm(self, value: Value) -> float:
        return abs(value)  # type: ignore[no-any-return]

    def any(self, condition: Value) -> bool:
        return condition  # type: ignore[no-any-return]

    def where(self, condition: Value, value: Value) -> Value:
        return value if condition else 0.0

    def pack(self, *values: Value) -> bytes:
        return struct.pack(f"<{len(values)}d", *values)

    def unpack(self, data: bytes, count: int) -> Sequence[Value]:
        if len(data) != 8 * count:
            raise WireError(f"an array of the wrong length, {len(data)} bytes")
        values = struct.unpack(f"<{count}d", data)
        if not all(map(math.isfinite, values)):
            raise WireError(_NOT_FINITE)
        return values


def arithmetic_for(size: int) -> Arithmetic:
    """The fastest operations for values of `size` numbers."""
    return ScalarArithmetic(size) if size == 1 else Arithmetic(size)
