"""A call's own copy of the caller's numbers, cut into pieces that are mixed in place."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from accgossip.arrays import largest
from accgossip.errors import InputError
from accgossip.node.values import Flat
from accgossip.wire.codec import WireError

Array = NDArray[Any]

PIECE_NUMBERS = 1 << 16
"""256 KB of float32, so that a piece and its link's flow stay in the cache for the whole update."""
_LARGEST_FLOAT32 = 1e34
"""It leaves float32 room for differences and for momentum."""
_LARGEST_FLOAT16 = float(np.finfo(np.float16).max)
_PLAINLY_SAFE = 1e15


class Values:
    """Pieces are float64 where some result needs that, else float32. There is always at least one.

    Raises InputError for a number that is not finite or is too large.
    """

    def __init__(self, flat: Flat) -> None:
        self.layout, self.outline = flat.layout, flat.outline
        starts = range(0, max(flat.size, 1), PIECE_NUMBERS)
        cuts = [(start, min(start + PIECE_NUMBERS, flat.size)) for start in starts]
        dtypes = ["f8" if any(run[2] == "float64" for run in flat.spans(*cut)) else "f4" for cut in cuts]
        if len(set(dtypes)) == 1:  # One block can become the result without another copy.
            self.blocks = [np.empty(flat.size, dtypes[0])]
            self.pieces = [self.blocks[0][start:stop] for start, stop in cuts]
        else:
            self.pieces = [np.empty(b - a, dtype) for (a, b), dtype in zip(cuts, dtypes, strict=True)]
            self.blocks = self.pieces
        checked = False
        for piece, cut in zip(self.pieces, cuts, strict=True):
            piece[:] = flat.read(*cut)
            # Most pieces pass this test while they are in the cache, which saves a second pass over all.
            size = largest(piece)
            if not checked and not size < _PLAINLY_SAFE:
                flat.check_finite()
                checked = True
            if piece.itemsize == 4 and size > _LARGEST_FLOAT32:
                raise InputError(
                    f"the value is too large: float32 must be at most {_LARGEST_FLOAT32:g} in size"
                )


def check_range(flat: Flat, pieces: list[Array]) -> None:
    """Raise InputError if a result would be infinite in the caller's type, as beside a wider one it can."""
    for k, piece in enumerate(pieces):
        for first, end, precision in flat.spans(k * PIECE_NUMBERS, k * PIECE_NUMBERS + piece.size):
            half = precision == "float16"
            narrower = half or (precision != "float64" and piece.itemsize == 8)
            if narrower and largest(piece[first:end]) > (_LARGEST_FLOAT16 if half else _LARGEST_FLOAT32):
                raise InputError(f"the mixed value is too large for {precision}")


def fits(theirs: Array, own: Array) -> bool:
    """Whether a neighbour's piece can be mixed into this one."""
    return theirs.itemsize <= own.itemsize or largest(theirs) <= _LARGEST_FLOAT32


def to_wire(piece: Array) -> tuple[bool, Any]:
    """The `wide` and `data` of a message. The data is a view, which the channel copies at once."""
    return piece.itemsize == 8, piece.astype(f"<f{piece.itemsize}", copy=False).view(np.uint8).data


def from_wire(wide: bool, data: bytes, count: int) -> Array:
    """The inverse of `to_wire`. Raises WireError unless it holds `count` numbers."""
    if len(data) != count * (8 if wide else 4):
        raise WireError("a piece of the wrong length")
    return np.frombuffer(data, "<f8" if wide else "<f4")
