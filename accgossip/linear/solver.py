"""`kaczmarz` as callers see it: its settings, and what it tells them when it falls short."""

import warnings
from numbers import Integral, Real

from numpy.typing import ArrayLike

from accgossip.errors import GossipWarning, InputError, listing
from accgossip.linear.outcome import KaczmarzResult

METHODS = ("plain", "acc1", "acc2")


def kaczmarz(
    A: object,
    b: ArrayLike,
    *,
    method: str = "acc2",
    x0: ArrayLike | None = None,
    tol: float = 1e-10,
    max_iterations: int | None = None,
    seed: int = 0,
) -> KaczmarzResult:
    """The solution of a consistent system Ax = b that is nearest `x0`, which is zero by default.

    This is Algorithm 1 of Loizou, Rabbat and Richtárik, "Provably Accelerated Randomized Gossip
    Algorithms", on the system with its rows scaled to length 1. The number of steps grows with the
    condition number, so this is no solver for ill-conditioned systems.

    Args:
        A: A real m × n array or SciPy sparse matrix, of any rank. It is not changed.
        b: The m right-hand sides.
        method: "plain", or "acc1" or "acc2" for the paper's two options.
        x0: The n numbers to start from. Zero gives the solution of least norm.
        tol: Stop once ‖x − x*‖ ≤ tol·max(‖x‖, ‖x0‖) is certain. It is not squared.
        max_iterations: Give up after drawing this many rows. By default, three times the prediction.
        seed: Fixes the rows drawn.

    Returns:
        The last iterate and its error bound. Any status but "converged" comes with a `GossipWarning`.

    Raises:
        InconsistentSystemError: No x comes near enough to meet `tol`.
        InputError: A shape or a setting is wrong, an entry is complex or not finite, or the solution is
            too large for float64.

    >>> kaczmarz([[1, 1], [2, 2]], [2, 4], x0=[3, 1]).x.round(8).tolist()
    [2.0, 0.0]
    """
    if method not in METHODS:
        raise InputError(f"method must be one of {listing(METHODS)}, not {method!r}")
    if not (isinstance(tol, Real) and 0 < tol < 1):
        raise InputError(f"tol must be a number above 0 and below 1, not {tol!r}")
    _check_count("seed", seed)
    if max_iterations is not None:
        _check_count("max_iterations", max_iterations)

    # Imported here because these need SciPy, which `import accgossip` must not load.
    from accgossip.linear.stopping import solve
    from accgossip.linear.system import normalised

    result, reason = solve(normalised(A, b, x0), method, tol, max_iterations, seed)
    if result.status != "converged":
        warnings.warn(
            f"kaczmarz did not converge: {reason}. After {result.iterations:,} iterations the bound on the "
            f"relative error is {result.error_bound:.2g}, and tol is {tol:g}",
            GossipWarning,
            stacklevel=2,
        )
    return result


def _check_count(name: str, value: object) -> None:
    if not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{name} must be a whole number, 0 or more, not {value!r}")
