"""How a piece of a value travels, and one end of a stream of such pieces on a link.

Whatever one end of a link adds, the other must subtract. So an encoding also gives its sender the numbers
that the other end will decode, and both ends compute with those alone.
"""

from collections import deque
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
        # A scale is never subnormal, since its own rounding could then put a level out of range.
        scales = np.maximum(_largest_of_rows(scaled) / self._top, np.finfo(numbers.dtype).tiny)
        np.divide(blocks, scales[:, None], out=scaled)
        levels = np.rint(scaled, out=scaled).astype(self._type).reshape(-1)
        if self._bits == 4:
            pairs = levels.view("<u2") & 0x0F0F
            levels = (pairs | (pairs >> 4)).astype("u1")
        scaled *= scales[:, None]
        return b"".join([pack(levels)[: self._length(size)], pack(scales)]), scaled.reshape(-1)[:size]

    def decode(self, data: Data, own: Any) -> Any:
        length, count = self._length(own.size), -(-own.size // BLOCK)
        if isinstance(data, float) or len(data) < length:
            raise WireError("a piece of the wrong length")
        scales = unpack(data[length:], count)
        levels = np.frombuffer(data, self._type, length // np.dtype(self._type).itemsize)
        if self._bits == 4:
            pairs = levels.view("u1").astype("<u2")
            levels = (((pairs << 8) | (pairs << 4)) & 0xF0F0).astype("<u2", copy=False).view("i1") >> 4
        numbers = np.zeros(count * BLOCK, scales.dtype)
        numbers[: levels.size] = levels
        blocks = numbers.reshape(count, BLOCK)
        blocks *= scales[:, None]
        return numbers[: own.size]

    def _length(self, size: int) -> int:
        return -(-size * self._bits // 8)


def _largest_of_rows(sizes: Numbers) -> Numbers:
    """Floats without a sign are ordered as their bits are, and NumPy compares whole numbers far faster."""
    bits = sizes.reshape(-1).view(f"i{sizes.itemsize}")
    return np.maximum.reduceat(bits, np.arange(0, bits.size, BLOCK)).view(sizes.dtype)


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
