"""Encode and decode frames, whose layout `messages.Frame` states.

Arrays of numbers travel as little-endian float64 in a msgpack `bin`.
"""

import secrets
import struct
import typing
from collections.abc import Callable
from typing import Any

import msgpack
import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import GossipError
from accgossip.wire.messages import HEADER_TYPES, KINDS, Frame, Message

VERSION = 3
LONGEST_LIST = 1 << 16
LEAST_ID = 1 << 32
_COPY_ONCE_BYTES = 1 << 16
_SPARE_BYTES = 512

Bytes = bytes | memoryview
_BYTES = typing.get_args(Bytes)
_Packer: Callable[..., msgpack.Packer] = msgpack.Packer  # Its stubs lack `buf_size`.


class WireError(GossipError):
    """A peer sent something that the protocol does not allow."""


class VersionError(WireError):
    """A frame of another version of the protocol."""

    def __init__(self, version: int) -> None:
        super().__init__(f"protocol version {version}, where this release speaks {VERSION}")
        self.version = version


def new_id() -> int:
    """A name for a run or a process. It is never the index of a node."""
    return LEAST_ID + secrets.randbits(62)


def header(kind: type[Message], run: int, epoch: int, sender: int) -> tuple[int, ...]:
    """All of a frame that comes before its `seq`, for hot loops that pack and match frames themselves."""
    return VERSION, kind.KIND, run, epoch, sender


def encode(run: int, epoch: int, sender: int, seq: int, message: Message) -> Bytes:
    """The bytes of a frame. They share no memory with the message."""
    body = map(message.__getattribute__, message.FIELDS)
    return pack([VERSION, message.KIND, run, epoch, sender, seq, *body], message.BYTES_AT)


def pack(fields: list[Any], bytes_at: tuple[int, ...] = (-1,)) -> Bytes:
    """A header and fields as one msgpack array. Long bytes at the places `bytes_at` are copied only once."""
    size = 0
    for place in bytes_at:
        if type(fields[place]) in _BYTES:
            size += len(fields[place])
    if size < _COPY_ONCE_BYTES:
        return _Packer(buf_size=size + _SPARE_BYTES).pack(fields)
    packer = _Packer(autoreset=False, buf_size=size + _SPARE_BYTES)
    packer.pack(fields)
    return packer.getbuffer()


def decode(data: Bytes, longest_list: int = LONGEST_LIST) -> Frame:
    """Any bytes give a frame whose fields have the declared types and no longer list, or a WireError."""
    try:
        fields = msgpack.unpackb(data, max_array_len=min(len(data), longest_list), max_map_len=0)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise WireError(f"not msgpack: {type(error).__name__}") from None
    types = tuple(map(type, fields)) if type(fields) is list else ()
    if types[:6] != HEADER_TYPES or min(head := fields[:6]) < 0:
        raise WireError("no valid header")
    version, number, run, epoch, sender, seq = head
    if version != VERSION:
        raise VersionError(version)
    if not (kind := KINDS.get(number)):
        raise WireError(f"unknown kind {number}")
    if types[6:] not in kind.TYPES:
        raise WireError(f"wrong fields for {kind.__name__}")
    for place, item_type in kind.LISTS:
        if not item_type.issuperset(map(type, fields[place])):
            raise WireError(f"wrong items in a list of {kind.__name__}")
    return tuple.__new__(Frame, (run, epoch, sender, seq, kind(*fields[6:])))  # `Frame()` runs Python code.


def raw(array: Floats) -> bytes:
    """The bytes of an array, as a view that msgpack packs like `bytes`."""
    return typing.cast(bytes, np.ascontiguousarray(array, dtype="<f8").reshape(-1).view(np.uint8).data)


def raw_values(values: list[Any]) -> bytes:
    """The bytes of several floats, or of several arrays. Floats avoid NumPy, which is slow when cold."""
    if values and isinstance(values[0], float):
        return struct.pack(f"<{len(values)}d", *values)
    return raw(np.array(values))


def floats(data: bytes, count: int | None = None) -> Floats:
    """A read-only view of `data` as float64. Raises WireError unless it holds `count` whole numbers."""
    if len(data) % 8 or (count is not None and len(data) != 8 * count):
        raise WireError(f"an array of the wrong length, {len(data)} bytes")
    return np.frombuffer(data, dtype="<f8")
