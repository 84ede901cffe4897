"""How a call of `kaczmarz` can end."""

from dataclasses import dataclass
from typing import Literal

from accgossip.arrays import Floats
from accgossip.errors import InputError

Status = Literal["converged", "iteration_limit", "stalled"]


@dataclass(frozen=True, eq=False)
class KaczmarzResult:
    """The last iterate, and how far it can be trusted."""

    x: Floats
    iterations: int
    """The number of rows drawn."""
    residual: float
    """‖Ax − b‖, with each equation scaled so that its row has length 1."""
    error_bound: float
    """At least ‖x − x*‖ / max(‖x‖, ‖x0‖). This is what `tol` is compared with."""
    status: Status


class InconsistentSystemError(InputError):
    """No x satisfies Ax = b."""
