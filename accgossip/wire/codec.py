"""Encode and decode frames, whose layout `messages.Frame` states.

Arrays of numbers travel as little-endian float64 in a msgpack `bin`.
"""

import secrets
import struct
import typing
from collections.abc import Callable
from typing import Any, TypeVar

import msgpack
import msgspec
import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import GossipError
from accgossip.wire.messages import HEADER_SIZE, KINDS, Frame, Message

VERSION = 4
LONGEST_LIST = 1 << 16
LEAST_ID = 1 << 32
_COPY_ONCE_BYTES = 1 << 16
_SPARE_BYTES = 512

T = TypeVar("T")
Bytes = bytes | memoryview
_BYTES = typing.get_args(Bytes)
_HEADER_TYPES = [int] * HEADER_SIZE
_NO_BASE64 = (bytes,)  # Or msgspec would take a text for bytes.
_Packer: Callable[..., msgpack.Packer] = msgpack.Packer  # Its stubs lack `buf_size`.
_values = msgspec.structs.astuple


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
    return pack([VERSION, message.KIND, run, epoch, sender, seq, *_values(message)], message.BYTES_AT)


def pack(fields: list[Any], bytes_at: tuple[int, ...] = (-1,)) -> Bytes:
    """A header and fields as one msgpack array. Long bytes at the places `bytes_at` are copied only once."""
    size = 0
    for place in bytes_at:
        if type(fields[place]) in _BYTES:
            size += len(fields[place])
    if size < _COPY_ONCE_BYTES:
        return _Packer(default=_values, buf_size=size + _SPARE_BYTES).pack(fields)
    packer = _Packer(default=_values, autoreset=False, buf_size=size + _SPARE_BYTES)
    packer.pack(fields)
    return packer.getbuffer()


def decode(data: Bytes, longest_list: int = LONGEST_LIST) -> Frame:
    """Any bytes give a frame whose fields are as declared and hold no longer list, or a WireError."""
    fields = _unpack(data, longest_list)
    head = fields[:HEADER_SIZE] if type(fields) is list else []
    if list(map(type, head)) != _HEADER_TYPES or min(head) < 0:
        raise WireError("no valid header")
    version, number, run, epoch, sender, seq = head
    if version != VERSION:
        raise VersionError(version)
    if not (kind := KINDS.get(number)):
        raise WireError(f"unknown kind {number}")
    if len(fields) != HEADER_SIZE + len(kind.__struct_fields__):  # msgspec would fill in defaults.
        raise WireError(f"a malformed {kind.__name__}: the wrong number of fields")
    fields[:HEADER_SIZE] = (number,)
    message = _convert(fields, kind)
    return tuple.__new__(Frame, (run, epoch, sender, seq, message))  # `Frame()` runs Python code.


def pack_record(record: object) -> bytes:
    """For a record that the nodes on its way pass on unread."""
    return _Packer(default=_values).pack(record)


def unpack_record(data: bytes, kind: type[T]) -> T:
    """The inverse of `pack_record`. Raises WireError unless the record is as `kind` declares."""
    return _convert(_unpack(data, len(data)), kind)


def _unpack(data: Bytes, longest_list: int) -> Any:
    try:
        return msgpack.unpackb(data, max_array_len=min(len(data), longest_list), max_map_len=0)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise WireError(f"not msgpack: {type(error).__name__}") from None


def _convert(fields: Any, kind: type[T]) -> T:
    try:
        return msgspec.convert(fields, kind, builtin_types=_NO_BASE64)
    except msgspec.ValidationError as error:
        raise WireError(f"a malformed {kind.__name__}: {error}") from None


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
