"""How a piece of a value travels, and one end of a stream of such pieces on a link.

Whatever one end of a link adds, the other must subtract. So an encoding also gives its sender the numbers
that the other end will decode, and both ends compute with those alone.
"""

from collections import deque
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from accgossip.wire.codec import WireError

Numbers = NDArray[Any]
Data = float | bytes
"""A piece on the wire. A plain float stays one, which is far faster than an array of one."""

BLOCK = 64
"""How many numbers share a scale in `Quantized`."""


def pack(array: Numbers) -> bytes:
    """A 1-D array as little-endian bytes. They are a view, which the channel copies at once."""
    return cast(bytes, np.ascontiguousarray(array, array.dtype.newbyteorder("<")).view(np.uint8).data)


def unpack(data: Data, size: int) -> Numbers:
    """`size` float32 or float64, whichever the length tells. Raises WireError if it is neither."""
    if isinstance(data, float) or len(data) not in (4 * size, 8 * size):
        raise WireError("a piece of the wrong length")
    return np.frombuffer(data, "<f8" if len(data) == 8 * size else "<f4")


class Encoding:
    """The numbers as they are."""

    def encode(self, numbers: Any) -> tuple[Data, Any]:
        """The data for a float or an array, and what the other end will decode from it."""
        return (numbers if isinstance(numbers, float) else pack(numbers)), numbers

    def decode(self, data: Data, own: Any) -> Any:
        """The other end's piece, which must be as long as `own`. Raises WireError."""
        if isinstance(own, float):
            return data if isinstance(data, float) else unpack(data, 1).item()
        return np.array([data]) if isinstance(data, float) and own.size == 1 else unpack(data, own.size)


class Single(Encoding):
    """Arrays rounded to float32."""

    def encode(self, numbers: Any) -> tuple[Data, Any]:
        return super().encode(numbers if isinstance(numbers, float) else numbers.astype("f4", copy=False))


class Quantized(Encoding):
    """Each block as its largest size, and then each number as a signed whole number of `bits`. 0 stays 0."""

    def __init__(self, bits: int) -> None:
        self._bits, self._top = bits, 2 ** (bits - 1) - 1
        self._type = "<i2" if bits == 16 else "i1"

    def encode(self, numbers: Any) -> tuple[Data, Any]:
        size = numbers.size
        blocks = (np.pad(numbers, (0, -size % BLOCK)) if size % BLOCK else numbers).reshape(-1, BLOCK)
        scaled = np.abs(blocks)
        scales = self._scales(scaled.reshape(-1), np.arange(0, size, BLOCK))
        np.divide(blocks, scales[:, None], out=scaled)
        levels = self._pack_levels(np.rint(scaled, out=scaled).reshape(-1), size)
        scaled *= scales[:, None]
        return b"".join([levels, pack(scales)]), scaled.reshape(-1)[:size]

    def decode(self, data: Data, own: Any) -> Any:
        (levels, rest), count = self._unpack_levels(data, own.size), -(-own.size // BLOCK)
        scales = unpack(rest, count)
        numbers = np.zeros(count * BLOCK, scales.dtype)
        numbers[: levels.size] = levels
        blocks = numbers.reshape(count, BLOCK)
        blocks *= scales[:, None]
        return numbers[: own.size]

    def _scales(self, sizes: Numbers, starts: Numbers) -> Numbers:
        """The size of one level in each block."""
        # Floats without a sign are ordered as their bits are, and NumPy compares whole numbers far faster.
        largest = np.maximum.reduceat(sizes.view(f"i{sizes.itemsize}"), starts).view(sizes.dtype)
        # A scale is never subnormal, since its own rounding could then put a level out of range.
        return np.asarray(np.maximum(largest / self._top, np.finfo(sizes.dtype).tiny))

    def _pack_levels(self, rounded: Numbers, size: int) -> bytes:
        levels = rounded.astype(self._type)
        if self._bits == 4:
            pairs = (np.append(levels, np.int8(0)) if levels.size % 2 else levels).view("<u2") & 0x0F0F
            levels = (pairs | (pairs >> 4)).astype("u1")
        return pack(levels)[: self._length(size)]

    def _unpack_levels(self, data: Data, size: int) -> tuple[Numbers, bytes]:
        """The levels, and the bytes after them."""
        length = self._length(size)
        if isinstance(data, float) or len(data) < length:
            raise WireError("a piece of the wrong length")
        levels = np.frombuffer(data, self._type, length // np.dtype(self._type).itemsize)
        if self._bits == 4:
            pairs = levels.view("u1").astype("<u2")
            levels = (((pairs << 8) | (pairs << 4)) & 0xF0F0).astype("<u2", copy=False).view("i1") >> 4
        return levels[:size], data[length:]

    def _length(self, size: int) -> int:
        return -(-size * self._bits // 8)


class QuantizedEntries(Quantized):
    """For a piece of several entries, which lie between `edges`. No block holds numbers of two.

    With one scale, an entry that moves far would round its neighbour's changes to 0. Each entry may cost a
    scale more, so only the upper half of a scale's bytes is sent.
    """

    def __init__(self, bits: int, edges: list[int]) -> None:
        super().__init__(bits)
        self._starts = np.array([start for entry in pairwise(edges) for start in range(*entry, BLOCK)])
        self._lengths = np.diff(self._starts, append=edges[-1])

    def encode(self, numbers: Any) -> tuple[Data, Any]:
        half = numbers.itemsize // 2
        scales = self._scales(np.abs(numbers), self._starts).astype(f"<f{numbers.itemsize}")
        halves = scales.view(f"<u{half}")
        halves[0::2] = 0
        halves[1::2] += 1  # Rounded up, so that every level is in range.
        each = scales.repeat(self._lengths)
        levels = np.rint(numbers / each)
        return b"".join([self._pack_levels(levels, numbers.size), pack(halves[1::2])]), levels * each

    def decode(self, data: Data, own: Any) -> Any:
        (levels, rest), count = self._unpack_levels(data, own.size), len(self._starts)
        if len(rest) not in (2 * count, 4 * count):
            raise WireError("a piece of the wrong length")
        upper = np.frombuffer(rest, f"<u{len(rest) // count}")
        scales = np.column_stack([np.zeros_like(upper), upper]).view(f"<f{2 * upper.itemsize}")
        return levels * scales.repeat(self._lengths)


EXACT, SINGLE = Encoding(), Single()
QUANTIZED = {bits: Quantized(bits) for bits in (16, 8, 4)}


class Stream:
    """One end of a swap of pieces. The k-th piece that it offers meets the k-th that it has `received`."""

    def __init__(self) -> None:
        self.received: deque[Data] = deque()
        self._offered: deque[tuple[Any, Encoding]] = deque()
        self.sent = self.taken = 0

    def offer(self, numbers: Any, encoding: Encoding = EXACT) -> Data:
        """The data to send for the next piece. `numbers` must stay as they are until it has been taken."""
        data, own = encoding.encode(numbers)
        self._offered.append((own, encoding))
        self.sent += 1
        return data

    @property
    def ready(self) -> bool:
        return bool(self._offered and self.received)

    def take(self) -> tuple[Any, Any]:
        """The next piece of this end and of the other, as both ends have them. Raises WireError."""
        own, encoding = self._offered.popleft()
        theirs = encoding.decode(self.received.popleft(), own)
        self.taken += 1
        return own, theirs
