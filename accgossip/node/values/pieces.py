"""A call's own copy of the caller's numbers, cut into pieces that travel and are mixed one by one."""

from bisect import bisect_left, bisect_right

import numpy as np

from accgossip.arrays import largest
from accgossip.errors import InputError
from accgossip.node.values.encoding import EXACT, QUANTIZED, Encoding, Numbers, QuantizedEntries
from accgossip.node.values.flat import Flat

PIECE_NUMBERS = 1 << 16
"""256 KB of float32, so that a piece and its link's flow stay in the cache for the whole update."""
LARGEST_FLOAT32 = 1e34
"""It leaves float32 room for differences and for momentum."""
_LARGEST_FLOAT16 = float(np.finfo(np.float16).max)
_PLAINLY_SAFE = 1e15


def cuts(size: int, length: int | None = None) -> list[tuple[int, int]]:
    """Where each piece starts and stops. There is always at least one."""
    length = length or PIECE_NUMBERS  # Read now, since tests make the pieces short.
    return [(start, min(start + length, size)) for start in range(0, max(size, 1), length)]


class Pieces:
    """They are float64 where some result needs that, else float32.

    Raises InputError for a number that is not finite or is too large.
    """

    def __init__(self, flat: Flat) -> None:
        self.flat, places = flat, cuts(flat.size)
        self._spans = [flat.spans(*place) for place in places]
        dtypes = ["f8" if any(run[2] == "float64" for run in runs) else "f4" for runs in self._spans]
        if len(set(dtypes)) == 1:  # One block can become the result without another copy.
            self.blocks = [np.empty(flat.size, dtypes[0])]
            self.pieces = [self.blocks[0][start:stop] for start, stop in places]
        else:
            self.pieces = [np.empty(b - a, dtype) for (a, b), dtype in zip(places, dtypes, strict=True)]
            self.blocks = self.pieces
        checked = False
        for piece, place in zip(self.pieces, places, strict=True):
            piece[:] = flat.read(*place)
            # Most pieces pass this test while they are in the cache, which saves a second pass over all.
            size = largest(piece)
            if not checked and not size < _PLAINLY_SAFE:
                flat.check_finite()
                checked = True
            if piece.itemsize == 4 and size > LARGEST_FLOAT32:
                raise InputError(
                    f"the value is too large: float32 must be at most {LARGEST_FLOAT32:g} in size"
                )

    def encodings(self, bits: int | None) -> list[Encoding]:
        """How each piece travels in that many bits."""
        if not bits:
            return [EXACT] * len(self.pieces)
        starts, found = self.flat.entry_starts(), list[Encoding]()
        for first, end in cuts(self.flat.size):
            inside = [at - first for at in starts[bisect_right(starts, first) : bisect_left(starts, end)]]
            found.append(QuantizedEntries(bits, [0, *inside, end - first]) if inside else QUANTIZED[bits])
        return found

    def check_range(self, pieces: list[Numbers], subject: str) -> None:
        """Raise InputError if these would be infinite in the caller's type, which may be the narrower."""
        for piece, runs in zip(pieces, self._spans, strict=True):
            for first, end, precision in runs:
                half = precision == "float16"
                narrower = half or (precision != "float64" and piece.itemsize == 8)
                if narrower and largest(piece[first:end]) > (_LARGEST_FLOAT16 if half else LARGEST_FLOAT32):
                    raise InputError(f"{subject} is too large for {precision}")

    def round(self) -> dict[int, Numbers]:
        """Round what the caller holds in 16 bits, and return by piece what that has taken off."""
        remainders: dict[int, Numbers] = {}
        for index, (piece, runs) in enumerate(zip(self.pieces, self._spans, strict=True)):
            if sum(end - first for first, end, _ in runs) > piece.size:
                continue  # A table whose columns differ in type.
            for first, end, precision in runs:
                if precision in ("float16", "bfloat16"):
                    if index not in remainders:
                        remainders[index] = np.zeros_like(piece)
                    numbers = piece[first:end]
                    rounded = numbers.astype("f2") if precision == "float16" else _bfloat16(numbers)
                    np.subtract(numbers, rounded, out=remainders[index][first:end])
                    numbers[:] = rounded
        return remainders


def _bfloat16(numbers: Numbers) -> Numbers:
    """The nearest numbers whose float32 has 16 zero bits at its end."""
    bits = numbers.astype(np.float32).view(np.uint32)
    bits += 0x7FFF + ((bits >> 16) & 1)
    bits &= 0xFFFF0000
    return bits.view(np.float32)
