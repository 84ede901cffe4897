"""What the solver must know of a system beyond single rows: its λ and ν, and whether it has a solution."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import lsmr

from accgossip.arrays import Floats
from accgossip.linear.system import System
from accgossip.topologies.lanczos import estimates

_EPS = float(np.finfo(np.float64).eps)
_SVD_WORK = 3 * 10**8
"""An SVD costs m·n·min(m, n) of these."""
_MARGIN = 0.05
_KRYLOV_STEPS = 20_000


@dataclass(frozen=True)
class Conditioning:
    """`lam` is at most the least positive eigenvalue of AᵀA, and `nu` at least the paper's ν."""

    lam: float
    nu: float


def conditioning(system: System) -> Conditioning:
    """Exact values for a small system, and safe ones from products with A for a large one."""
    m = system.m
    if (dense := _dense_if_small(system)) is not None:
        u, singular, _ = np.linalg.svd(dense, full_matrices=False)
        rank = np.count_nonzero(singular > singular[0] * _EPS * max(dense.shape))
        u = u[:, :rank]
        # The paper's quotient, in the basis of singular vectors.
        leverages = (u * u).sum(axis=1)
        nu = m * np.linalg.eigvalsh(u.T @ (leverages[:, None] * u))[-1]
        return Conditioning(min(float(singular[rank - 1]) ** 2, m), max(float(nu), 1.0))

    # AᵀA and AAᵀ have the same positive eigenvalues, and the smaller has the smaller null space.
    tall = system.rows if m >= system.n else system.rows.T
    wide = tall.T
    start = wide @ np.random.default_rng(0).standard_normal(max(m, system.n))
    for estimate in estimates(lambda x: np.asarray(wide @ (tall @ x)), start):
        if (bound := estimate.lower_bound(_MARGIN)) or estimate.steps > _KRYLOV_STEPS:
            break
    lam = bound or estimate.noise
    # No row's leverage exceeds 1, nor 1/λ.
    return Conditioning(lam, m / max(lam, 1.0))


def least_residual(system: System, x: Floats) -> float:
    """The least ‖Ax − b‖ that any x attains, or 0 where that cannot be told from rounding."""
    residual = system.residual(x)
    if (dense := _dense_if_small(system)) is not None:
        correction = np.linalg.lstsq(dense, residual)[0]
    else:
        correction, reason = lsmr(system.rows, residual, atol=1e-13, btol=0, conlim=0, maxiter=_KRYLOV_STEPS)[
            :2
        ]
        if reason not in (0, 2, 5):  # SciPy's codes for having reached a least-squares solution.
            return 0.0
    left = float(np.linalg.norm(residual - system.rows @ correction))
    sizes = abs(system.rows) @ (np.abs(x) + np.abs(correction)) + np.abs(system.b)
    return left if left > 1000 * _EPS * np.linalg.norm(sizes) else 0.0


def _dense_if_small(system: System) -> Floats | None:
    if system.m * system.n * max(min(system.m, system.n), 30) > _SVD_WORK:
        return None
    return system.rows if isinstance(system.rows, np.ndarray) else system.rows.toarray()
