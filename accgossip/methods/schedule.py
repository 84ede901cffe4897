"""Which edge is used at each tick, and at which ticks the values are read."""

import numpy as np

from accgossip.arrays import Ints
from accgossip.methods.draws import Draws
from accgossip.methods.plan import Plan


class Schedule:
    """The edges of a plan: replayed from a file, repeated from a sweep's period, or drawn from the seed."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._draws = Draws(plan.settings.seed, plan.network.m, plan.weights)
        self._period = np.array(plan.sweep.edges, dtype=np.int64) if plan.sweep else None

    def edges(self, start: int, stop: int) -> Ints:
        """The row of `network.edges` for each tick from `start` up to `stop`."""
        if self._plan.replay is not None:
            return self._plan.replay[start:stop]
        if self._period is not None:
            return self._period[np.arange(start, stop) % len(self._period)]
        return self._draws.between(start, stop)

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


def sample_ticks(every: int, last_tick: int, start: int, stop: int) -> list[int]:
    """The ticks at which the window from `start` to `stop` reads every node's x.

    They are the multiples of `every`, which is `Plan.sample_every`, and the last tick. So reading costs
    each tick about one value, at any size.
    Tick 0, the inputs, belongs to the first window, and any other to the window that ends at or after it.
    """
    ticks = list(range(0 if start == 0 else (start // every + 1) * every, stop + 1, every))
    if stop == last_tick and stop % every:
        ticks.append(stop)
    return ticks
