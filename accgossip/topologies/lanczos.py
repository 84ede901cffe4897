"""The least positive eigenvalue of a large positive semidefinite operator.

SciPy's `eigsh` restarts and reorthogonalises, which costs many times more at the crowded low end of a
spectrum, and it cannot pass over an unknown null space. One eigenvalue needs only the bare recurrence.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal

from accgossip.arrays import Floats

_NOISE = 16 * float(np.finfo(np.float64).eps)


@dataclass(frozen=True)
class Estimate:
    """The least Ritz value after some steps. It falls towards the least positive eigenvalue."""

    steps: int
    value: float
    residual: float
    """Some eigenvalue lies this near `value`."""
    noise: float
    """The scale of rounding errors. An eigenvalue as small as this counts as zero."""

    def lower_bound(self, margin: float) -> float | None:
        """`value` less this share of it, once the residual is far inside the margin; until then, None.

        An eigenvalue below the bound could go unseen only if the start held a hundredth as much of its
        vector as of the one found. Further below, the share would have to be smaller in proportion.
        """
        if self.residual > max(margin * self.value / 100, self.noise):
            return None
        return self.value * (1 - margin) - self.noise


def estimates(apply: Callable[[Floats], Floats], start: Floats) -> Iterator[Estimate]:
    """Run Lanczos's method from `start`, a random vector in the operator's range, and report now and then.

    It ends only when the Krylov space does, with an estimate that is settled at any margin.
    """
    diagonal: list[float] = []
    beside: list[float] = []
    q, before = start / np.linalg.norm(start), np.zeros_like(start)
    beta = noise = 0.0
    next_report = 8
    while True:
        r = apply(q) - beta * before
        alpha = float(q @ r)
        r -= alpha * q
        beta = math.sqrt(r @ r)
        diagonal.append(alpha)
        noise = max(noise, _NOISE * (alpha + beta))
        if beta <= noise or len(diagonal) == next_report:
            value, last_entry = _least_ritz_pair(np.array(diagonal), np.array(beside), noise)
            yield Estimate(len(diagonal), value, beta * abs(last_entry), noise)
            if beta <= noise:
                return
            next_report += 8 + next_report // 20
        beside.append(beta)
        q, before = r / beta, q


def _least_ritz_pair(diagonal: Floats, beside: Floats, noise: float) -> tuple[float, float]:
    """The tridiagonal matrix's least eigenvalue that stands clear of zero, and its vector's last entry."""
    for k in range(len(diagonal)):
        values, vectors = eigh_tridiagonal(diagonal, beside, select="i", select_range=(k, k))
        if values[0] > 2 * noise:
            break
    return float(values[0]), float(vectors[-1, 0])
