"""Runs Algorithm 1 until its error bound meets the tolerance, it stalls, or it reaches its limit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import lsmr

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.linear.iteration import Iterate
from accgossip.linear.outcome import InconsistentSystemError, KaczmarzResult, Status
from accgossip.linear.system import System
from accgossip.methods.coefficients import option1, option2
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


class _Schedule:
    """A method's α, β and γ, step after step, and the proven rate of its squared error."""

    def __init__(self, method: str, m: int, known: Conditioning) -> None:
        self._m, self._lam, self._gamma = m, known.lam, 0.0
        self._constants: tuple[float, float, float] | None = None
        mu = known.lam / m
        if method == "plain":
            self._constants, self.rate = (0.0, 1.0, 1.0), mu  # With γ = 1, v always equals x.
        elif method == "acc2":
            self._constants, self.rate = option2(mu, known.nu), math.sqrt(mu / known.nu)
        else:
            self.rate = math.sqrt(known.lam) / m

    def take(self, count: int) -> tuple[Floats, Floats, Floats]:
        if self._constants:
            alpha, beta, gamma = (np.full(count, constant) for constant in self._constants)
        else:
            alpha, beta, gamma = option1(self._m, self._lam, self._gamma, count)
            self._gamma = float(gamma[-1])
        return alpha, beta, gamma


def solve(
    system: System, method: str, tol: float, limit: int | None, seed: int
) -> tuple[KaczmarzResult, str]:
    """The result, and if it has not converged, the reason in words."""
    m = system.m
    if m == 0:
        return KaczmarzResult(system.x0 * system.unit, 0, 0.0, 0.0, "converged"), ""
    known = conditioning(system)
    schedule = _Schedule(method, m, known)
    # The theorems bound the error, and the residual may lag it by the condition number, at most √(m/λ).
    stall_steps = (12 + math.log(m / known.lam)) / schedule.rate
    expected = stall_steps - 2 * math.log(tol) / schedule.rate
    limit_reason = f"it may need about {expected:.0e} iterations; raise max_iterations or tol"
    if limit is None:
        # A system that would take hours gets a short run, and a warning with the prediction.
        limit = 3 * int(expected) + 1024 if expected < max(10**9, 10**4 * m) else max(10**6, 10 * m)
    # Often enough to stop within one e-fold of the goal, seldom enough that a full residual is a small cost.
    stride = max(256, m // 8, m * system.n // system.rows.size // 8, min(int(1 / schedule.rate), 2**16))

    rng = np.random.default_rng(seed)
    iterate = Iterate(system)
    steps = halved_at = 0
    halved_to = math.inf
    floor: float | None = None
    status: Status = "converged"
    reason = ""
    while True:
        residual = float(np.linalg.norm(system.residual(iterate.x)))
        # x − x* stays in the row space, where ‖A(x − x*)‖ ≥ √λ·‖x − x*‖.
        scale = math.sqrt(known.lam) * float(max(np.linalg.norm(iterate.x), np.linalg.norm(system.x0)))
        if residual <= tol * scale:
            break
        if residual < halved_to / 2:
            halved_at, halved_to = steps, residual
        waited = steps - halved_at
        if floor is None and (waited > min(stall_steps, 10**5 + 20 * m) or steps >= limit):
            floor = least_residual(system, iterate.x)
            if floor > tol * scale:
                raise _inconsistency(system, floor)
        if waited > stall_steps:
            status, reason = "stalled", "the residual has stopped falling, at the limit of float64"
            break
        if steps >= limit:
            status, reason = "iteration_limit", limit_reason
            break
        count = min(stride, limit - steps)
        iterate.advance(rng.integers(m, size=count), *schedule.take(count))
        steps += count

    with np.errstate(over="ignore"):
        x = iterate.x * system.unit
    if np.isinf(x).any():
        raise InputError("the solution is too large for float64")
    bound = residual / scale if scale else math.inf if residual else 0.0
    return KaczmarzResult(x, steps, residual * system.unit, bound, status), reason


def _inconsistency(system: System, floor: float) -> InconsistentSystemError:
    return InconsistentSystemError(
        f"the system is inconsistent: no x leaves a residual below {floor * system.unit:.3g}, where b has "
        f"norm {np.linalg.norm(system.b) * system.unit:.3g} (rows scaled to length 1). Use a least-squares "
        "solver, or a larger tol if b is only rounded"
    )


# What the rule must know of a system beyond single rows: its λ and ν, and whether it has a solution.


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
