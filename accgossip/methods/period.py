"""A fixed sequence of exchanges as one linear map of the registers, and a bound on its spectral radius.

The constants here are α and γ, with β = (1 − 2α)/(1 − α) as in Option 2. So in each unit of time
every node does x += αd and d *= 1 − 2α, and an exchange does x −= h and d −= (γ − 1)h.
"""

import math
from itertools import pairwise
from typing import Any

import numpy as np

from accgossip.arrays import Floats, Ints
from accgossip.methods.rule import catch_up, exchange

_ENOUGH_DECAY = 400.0
"""Squaring ends when the norm is below e^−400. The bound on ln ρ is then within about 3%."""
_HOPELESS_GROWTH = 60.0
_MOST_SQUARINGS = 40
_NEGLIGIBLE = 1e-100
"""Smaller entries become zero, since their products would be subnormal, which is slow."""


class Period:
    """The exchanges `pairs`, rows of two node indices, in order, among `n` nodes.

    Exchange k happens at `times[k]`: whole numbers from 0 to `duration` that never decrease. By default
    each exchange takes one tick and happens at its end, as in `rule`. To count time in another unit, give
    all the exchanges within one unit the same time.
    """

    def __init__(self, n: int, pairs: Ints, times: Ints | None = None, duration: int | None = None) -> None:
        self.n, self.exchanges = n, len(pairs)
        duration = len(pairs) if duration is None else duration
        moments = range(1, len(pairs) + 1) if times is None else times.tolist()
        depth, last = [0] * n, [0] * n
        rows = []
        for (i, j), now in zip(pairs.tolist(), moments, strict=True):
            depth[i] = depth[j] = max(depth[i], depth[j]) + 1
            rows.append((depth[i], i, j, now - last[i], now - last[j]))
            last[i] = last[j] = now
        # Exchanges of equal depth share no node, so each such matching is one vector operation.
        table = np.array(sorted(rows), dtype=np.int64).reshape(-1, 5)
        self._gaps, index = np.unique(np.append(table[:, 3:], duration - np.array(last)), return_inverse=True)
        ends, gaps = table[:, 1:3].T, index[:-n].reshape(-1, 2).T
        cuts = np.searchsorted(table[:, 0], np.arange(1, max(depth) + 2)).tolist()
        self._batches = [(ends[:, a:b].copy(), gaps[:, a:b].copy()) for a, b in pairwise(cuts)]
        self._last_gaps = index[-n:]

    @property
    def batches(self) -> int:
        """The longest chain of exchanges in one period."""
        return len(self._batches)

    def idle_tables(self, alpha: Floats) -> tuple[Floats, Floats]:
        """The (s, q) of `rule.catch_up` for each of the period's waits, with a column for each α."""
        q = (1.0 - 2.0 * alpha) ** self._gaps[:, None]
        q[q < _NEGLIGIBLE] = 0.0
        return (1.0 - q) / 2, q

    def apply(self, x: Floats, d: Floats, tables: tuple[Floats, Floats], gamma: Any) -> None:
        """Take x and d, with a row for each node, through one period, in place.

        `tables` come from `idle_tables`. They and `gamma` hold for all columns, or have one entry for each.
        """
        s, q = tables
        for ends, gaps in self._batches:
            y, idle = catch_up(x.take(ends, 0), d.take(ends, 0), s.take(gaps, 0), q.take(gaps, 0))
            x[ends], d[ends] = exchange(y, y[::-1], idle, 0.0, 1.0, gamma, 0.0)
        x[:], d[:] = catch_up(x, d, s[self._last_gaps], q[self._last_gaps])

    def matrix(self, alpha: float, gamma: float) -> Floats:
        """The period's map of the stacked (x, d), of size 2n, with the mean of each taken off."""
        matrix = np.eye(2 * self.n)
        x, d = matrix[: self.n], matrix[self.n :]
        self.apply(x, d, self.idle_tables(np.array([alpha])), gamma)
        x -= x.mean(axis=0)
        d -= d.mean(axis=0)
        return matrix

    def radius(self, alpha: float, gamma: float) -> float:
        """An upper bound on the spectral radius of `matrix`. Below 1, every input reaches its mean."""
        with np.errstate(over="ignore", invalid="ignore"):
            return radius_bound(self.matrix(alpha, gamma))

    def converges(self, alpha: float, gamma: float) -> bool:
        """Whether `radius` is below 1, at less cost than finding it."""
        with np.errstate(over="ignore", invalid="ignore"):
            return radius_bound(self.matrix(alpha, gamma), decay=1.0) < 1


def radius_bound(matrix: Floats, decay: float = _ENOUGH_DECAY) -> float:
    """An upper bound on a square matrix's spectral radius ρ; infinite if an entry is not finite.

    ρ ≤ ‖Mᵏ‖^(1/k) for every k, and the two meet as k grows (Gelfand). k doubles until ‖Mᵏ‖ is below
    e^−`decay`, or has clearly grown. That is several times faster than finding the eigenvalues, and errs
    on the safe side. The bound is sharp only where ρ < 1.

    >>> round(radius_bound(np.array([[0.5, 1.0], [0.0, 0.25]])), 2)
    0.5
    """
    log_norm = 0.0
    for squarings in range(_MOST_SQUARINGS + 1):
        norm = float(np.linalg.norm(matrix))
        if not 0 < norm < math.inf:
            return 0.0 if norm == 0 else math.inf
        log_norm = 2 * log_norm + math.log(norm)
        if not -decay < log_norm < _HOPELESS_GROWTH or squarings == _MOST_SQUARINGS:
            break
        matrix = matrix / norm
        matrix[np.abs(matrix) < _NEGLIGIBLE] = 0.0
        matrix = matrix @ matrix
    return math.exp(log_norm / 2**squarings)
