"""Short names for the array types used throughout, and the size of an array's numbers."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def largest(numbers: NDArray[Any]) -> float:
    """The greatest absolute value, or 0 of none. It makes no new array."""
    return max(float(numbers.max(initial=0.0)), -float(numbers.min(initial=0.0)))
