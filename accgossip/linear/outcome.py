"""How a call of `kaczmarz` can end."""

from dataclasses import dataclass
from typing import Literal

from accgossip.arrays import Floats
from accgossip.errors import InputError

Status = Literal["converged", "iteration_limit", "stalled"]


@dataclass(frozen=True, eq=False)
class KaczmarzResult:
    """The last iterate of `kaczmarz`, and a bound on its error.

    Attributes:
        x: The last iterate.
        iterations: The number of rows drawn.
        residual: ‖Ax − b‖, with each equation scaled so that its row has length 1.
        error_bound: At least ‖x − x*‖ / max(‖x‖, ‖x0‖). This is what `tol` is compared with.
        status: "converged", "iteration_limit", or "stalled" where float64 cannot reach `tol`.
    """

    x: Floats
    iterations: int
    residual: float
    error_bound: float
    status: Status


class InconsistentSystemError(InputError):
    """No x satisfies Ax = b to within `tol`.

    The message gives the least residual, or the zero row whose b is not zero. Another seed will not help.
    Use a least-squares solver, or a larger `tol` if b is only rounded.
    """
