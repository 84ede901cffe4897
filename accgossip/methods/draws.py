"""Random numbers as a hash of a seed and a position (the SplitMix64 mixer of Steele, Lea and Flood).

They use integer arithmetic alone. So they do not depend on NumPy's generators, which may change
between versions, nor on how a sequence is cut into pieces.
"""

import numpy as np
from numpy.typing import NDArray

from accgossip.arrays import Floats, Ints

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mix(z: NDArray[np.uint64]) -> NDArray[np.uint64]:
    z ^= z >> np.uint64(30)
    z *= np.uint64(0xBF58476D1CE4E5B9)
    z ^= z >> np.uint64(27)
    z *= np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return z


class Draws:
    """An endless sequence of numbers below `count`, fixed by `seed`.

    Number e comes with probability weights[e]/sum(weights), or uniformly without `weights`.
    """

    def __init__(self, seed: int, count: int, weights: Ints | None = None) -> None:
        self._key = _mix(np.array([seed + 1], dtype=np.uint64) * _GOLDEN)[0]
        self._bounds = None if weights is None else np.cumsum(weights)
        self._total = np.uint64(max(1, count) if self._bounds is None else self._bounds[-1])

    def between(self, start: int, stop: int) -> Ints:
        """The numbers at the positions from `start` up to `stop`."""
        z = np.arange(start + 1, stop + 1, dtype=np.uint64)
        z *= _GOLDEN
        z += self._key
        z = _mix(z)
        z -= z // self._total * self._total  # The remainder; NumPy vectorises // by a constant, and not %.
        draws = z.view(np.int64)
        return draws if self._bounds is None else np.searchsorted(self._bounds, draws, side="right")


def fractions(seed: int, count: int) -> Floats:
    """`count` numbers drawn uniformly from [0, 1), fixed by `seed`."""
    return Draws(seed, 1 << 52).between(0, count) / (1 << 52)
