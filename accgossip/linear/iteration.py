"""The steps of the paper's Algorithm 1, taken a block at a time.

With d = v − x, and r = aᵀy − b for the drawn row a, one step is

    y = x + αd,    x ← y − r·a,    d ← β(1 − α)d − (γ − 1)r·a.

Written so, it touches all n entries and pays Python's overhead every time. Two exact rearrangements avoid
both costs, and the iterates stay those of the paper up to rounding.

1. Keep x = z + t·u and d = s·u. The scalars t and s carry all that does not involve the row, so a step
   changes z and u only where its row is not zero.
2. Within a block of steps each r depends linearly on the earlier ones, through the inner products of their
   rows. One triangular solve gives them all.
"""

import math

import numpy as np
import scipy
from scipy.linalg import solve_triangular
from scipy.sparse import csc_array, csr_array
from scipy.sparse.linalg import spsolve_triangular

from accgossip.arrays import Floats, Ints
from accgossip.linear.system import Matrix, System

_LEAST_SCALE = 1e-3
"""Once s falls below this, z and u are rebased, since z + t·u loses as many digits as s has lost."""
_DENSE_BLOCK = 64
_SPARSE_BLOCK_WORK = 20_000
"""Multiplications in a sparse block's inner products: about the cost of a block's calls into SciPy."""
_TRIANGLE_FORMAT = csr_array if scipy.__version__.startswith("1.13.") else csc_array
"""SciPy 1.13 solves a sparse triangle by rows, and later versions by columns."""


class Iterate:
    """The registers x and v of Algorithm 1, on one system."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.x = system.x0.copy()
        self._d = np.zeros(system.n)
        self._slots = np.zeros(system.n, dtype=np.int64)
        self._block = _DENSE_BLOCK
        if not isinstance(system.rows, np.ndarray):
            # The expected number of columns that two drawn rows share.
            overlap = np.square(np.bincount(system.rows.indices) / system.m).sum()
            self._block = max(_DENSE_BLOCK, int(math.sqrt(_SPARSE_BLOCK_WORK / overlap)))

    def advance(self, drawn: Ints, alpha: Floats, beta: Floats, gamma: Floats) -> None:
        """Take one step for each row number in `drawn`, with that step's α, β and γ."""
        decay = beta * (1 - alpha)
        done = 0
        while done < len(drawn):
            # The first step's decay is applied outright, since it may be zero.
            z, u = self.x + alpha[done] * self._d, decay[done] * self._d
            s = _scales(decay[done + 1 :])
            span = slice(done, done + len(s))
            t = np.concatenate([[0.0], np.cumsum(alpha[span][1:] * s[:-1])])
            u_step = (gamma[span] - 1) / s
            for first in range(0, len(s), self._block):
                block = slice(first, first + self._block)
                self._take_block(z, u, drawn[span][block], t[block], u_step[block])
            self.x, self._d = z + t[-1] * u, s[-1] * u
            done = span.stop

    def _take_block(self, z: Floats, u: Floats, drawn: Ints, t: Floats, u_step: Floats) -> None:
        """Step k sees y = z + tₖu. It takes u_stepₖ·r·a from u, and from z whatever moves x by −r·a."""
        rows: Matrix = self._system.rows[drawn]
        columns: slice | Ints = slice(None)
        local: slice | Ints = slice(None)
        if not isinstance(rows, np.ndarray):
            # Name each column by one of its places among the block's entries, so nothing has length n.
            columns = rows.indices.astype(np.int64)
            self._slots[columns] = np.arange(len(columns))
            local = self._slots[columns]
            rows = csr_array((rows.data, local, rows.indptr), shape=(len(drawn), len(columns)))
        uncoupled = rows @ z[columns] + t * (rows @ u[columns]) - self._system.b[drawn]
        r = _residuals(rows, uncoupled, t, u_step)
        across = rows.T
        z[columns] -= (across @ (r * (1 - t * u_step)))[local]
        u[columns] -= (across @ (r * u_step))[local]


def _scales(decay: Floats) -> Floats:
    """1 and the running products of `decay`, for as long as they stay large enough."""
    reach = 256
    # In growing pieces, since a fast decay would otherwise pay for the whole array at each rebasing.
    while (s := np.cumprod(np.concatenate([[1.0], decay[:reach]])))[-1] >= _LEAST_SCALE and reach < len(
        decay
    ):
        reach *= 4
    return s[s >= _LEAST_SCALE]


def _residuals(rows: Matrix, uncoupled: Floats, t: Floats, u_step: Floats) -> Floats:
    """Solve rₖ + Σ_{j<k} aₖᵀaⱼ·(1 + (tₖ − tⱼ)·u_stepⱼ)·rⱼ = uncoupledₖ."""
    if isinstance(rows, np.ndarray):
        coupling = (rows @ rows.T) * (1 + (t[:, None] - t) * u_step)
        return solve_triangular(coupling, uncoupled, lower=True, unit_diagonal=True, check_finite=False)
    products = (rows @ rows.T).tocoo()
    lower = products.row >= products.col
    k, j = products.row[lower].astype(np.int32), products.col[lower].astype(np.int32)
    entries = products.data[lower] * (1 + (t[k] - t[j]) * u_step[j])
    triangle = _TRIANGLE_FORMAT((entries, (k, j)), shape=products.shape)
    return spsolve_triangular(triangle, uncoupled, lower=True, unit_diagonal=True, overwrite_A=True)
