"""A caller's A, b and x0, checked and brought to the form the paper assumes: rows of length 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, issparse

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.linear.outcome import InconsistentSystemError

Matrix = Floats | csr_array

_DENSE_SHARE = 0.1
"""A sparse matrix that is fuller than this is faster as a dense one."""


@dataclass(frozen=True, eq=False)
class System:
    """`rows` @ x = `b`, to be solved from `x0`. The caller's x is this x times `unit`.

    The unit brings `b` and `x0` near 1, so that no square overflows or vanishes.
    """

    rows: Matrix
    b: Floats
    x0: Floats
    unit: float

    @property
    def m(self) -> int:
        return len(self.b)

    @property
    def n(self) -> int:
        return len(self.x0)

    def residual(self, x: Floats) -> Floats:
        return np.asarray(self.rows @ x - self.b)


def normalised(A: object, b: object, x0: object) -> System:
    """Check the input, drop the equations 0 = 0, and scale the rest. The caller's arrays are not changed."""
    matrix = _matrix(A)
    m, n = matrix.shape
    right = _vector(b, "b", m, "row")
    start = np.zeros(n) if x0 is None else _vector(x0, "x0", n, "column")

    if isinstance(matrix, np.ndarray):
        peaks = np.abs(matrix).max(axis=1)
    else:
        peaks = abs(matrix).max(axis=1).toarray().ravel()
    if len(impossible := np.flatnonzero((peaks == 0) & (right != 0))):
        row = impossible[0]
        raise InconsistentSystemError(
            f"the system is inconsistent: row {row} of A is zero, but b[{row}] is {right[row]:g}"
        )
    kept = np.flatnonzero(peaks)
    rows = matrix[kept]
    # By the greatest entry first, so that the squares are safe at any scale.
    _divide_rows(rows, peaks[kept])
    lengths = np.sqrt((rows * rows).sum(axis=1))
    _divide_rows(rows, lengths)
    with np.errstate(over="ignore"):
        right = right[kept] / lengths / peaks[kept]
    if len(huge := kept[np.isinf(right)]):
        raise InputError(
            f"the solution is too large for float64: compare b[{huge[0]}] with row {huge[0]} of A"
        )

    # A power of two, so that scaling rounds nothing.
    unit = float(np.ldexp(0.5, np.frexp(np.abs(np.concatenate([right, start])).max())[1]))
    return System(rows, right / unit, start / unit, unit)


def _matrix(A: Any) -> Matrix:
    is_sparse: bool = issparse(A)
    if not is_sparse:
        dense = _real(A, "A")
        _check_shape(dense.shape)
        return dense
    _check_shape(A.shape)
    sparse = csr_array(A, copy=True)
    sparse.sum_duplicates()
    sparse.data = _real(sparse.data, "the stored entries of A")
    m, n = sparse.shape
    return np.asarray(sparse.toarray()) if sparse.nnz > _DENSE_SHARE * m * n else sparse


def _check_shape(shape: tuple[int, ...]) -> None:
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"A must be a matrix with at least one row and one column, but its shape is {shape}")


def _vector(given: object, name: str, length: int, per: str) -> Floats:
    vector = _real(given, name)
    if vector.shape != (length,):
        raise InputError(f"{name} must have shape ({length},), one number per {per} of A, not {vector.shape}")
    return vector


def _real(given: object, name: str) -> Floats:
    try:
        array = np.asarray(given)
        # These kinds would convert quietly: complex by dropping a part, text and dates by parsing.
        if array.dtype.kind not in "biufO":
            raise TypeError(f"found {array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be an array of real numbers: {error}") from None
    if not (finite := np.isfinite(array)).all():
        raise InputError(
            f"{name} must be finite: found {array[~finite][0]} at {np.argwhere(~finite)[0].tolist()}"
        )
    return array


def _divide_rows(rows: Matrix, divisors: Floats) -> None:
    if isinstance(rows, np.ndarray):
        rows /= divisors[:, None]
    else:
        rows.data /= np.repeat(divisors, np.diff(rows.indptr))
