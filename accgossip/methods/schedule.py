"""Which edge is drawn at each tick, and at which ticks the values are read.

The draw at a tick is a hash of the seed and the tick (the SplitMix64 mixer of Steele, Lea and
Flood), in integer arithmetic. It does not depend on NumPy's generators, which may change between
versions, nor on how the ticks are cut into windows.
"""

import numpy as np
from numpy.typing import NDArray

from accgossip.arrays import Ints
from accgossip.methods.plan import Plan

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def _mix(z: NDArray[np.uint64]) -> NDArray[np.uint64]:
    z ^= z >> np.uint64(30)
    z *= np.uint64(0xBF58476D1CE4E5B9)
    z ^= z >> np.uint64(27)
    z *= np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return z


class Schedule:
    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._key = _mix(np.array([plan.settings.seed + 1], dtype=np.uint64) * _GOLDEN)[0]
        self._bounds = None if plan.weights is None else np.cumsum(plan.weights)

    def edges(self, start: int, stop: int) -> Ints:
        """The row of `network.edges` for each tick from `start` up to `stop`."""
        if self._plan.replay is not None:
            return self._plan.replay[start:stop]
        z = np.arange(start + 1, stop + 1, dtype=np.uint64)
        z *= _GOLDEN
        z += self._key
        total = np.uint64(max(1, self._plan.network.m) if self._bounds is None else self._bounds[-1])
        z = _mix(z)
        z -= z // total * total  # The remainder; NumPy vectorises // by a constant, and not %.
        draws = z.view(np.int64)
        return draws if self._bounds is None else np.searchsorted(self._bounds, draws, side="right")

    def pairs(self, start: int, stop: int) -> Ints:
        """The two nodes of each tick."""
        return self._plan.network.edges.take(self.edges(start, stop), axis=0)

    def longest_chain(self, ticks: int) -> int:
        """The longest chain of exchanges, each of which must wait for the one before it."""
        depth = [0] * self._plan.network.n
        for start in range(0, ticks, 1 << 16):
            for i, j in self.pairs(start, min(ticks, start + (1 << 16))).tolist():
                depth[i] = depth[j] = max(depth[i], depth[j]) + 1
        return max(depth)


def sample_ticks(n: int, last_tick: int, start: int, stop: int) -> list[int]:
    """The ticks at which the window from `start` to `stop` reads every node's x.

    They are the multiples of n and the last tick, so reading costs each tick one value at any size.
    Tick 0, the inputs, belongs to the first window, and any other to the window that ends at or after it.
    """
    ticks = list(range(0 if start == 0 else (start // n + 1) * n, stop + 1, n))
    if stop == last_tick and stop % n:
        ticks.append(stop)
    return ticks
