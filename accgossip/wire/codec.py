"""Encode and decode frames, whose layout `messages.Frame` states.

Arrays of numbers travel as little-endian float64 in a msgpack `bin`.
"""

import operator
import secrets
import struct
import typing
from typing import Any

import msgpack
import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import GossipError
from accgossip.wire.messages import KINDS, Frame, Message

VERSION = 3
LONGEST_LIST = 1 << 16
LEAST_ID = 1 << 32
_COPY_ONCE_BYTES = 1 << 16
_HEADER_TYPES = [int] * 6

Bytes = bytes | memoryview
_BYTES = typing.get_args(Bytes)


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
    fields = [getattr(message, name) for name in message.FIELDS]
    return pack([*header(type(message), run, epoch, sender), seq, *fields])


def pack(fields: list[Any]) -> Bytes:
    """A header and fields as one msgpack array. Long bytes are copied only once."""
    size = sum([len(field) for field in fields[6:] if type(field) in _BYTES])
    if size < _COPY_ONCE_BYTES:
        return msgpack.packb(fields)
    packer = msgpack.Packer(autoreset=False, buf_size=size + 1024)  # type: ignore[call-arg]
    packer.pack(fields)
    return packer.getbuffer()


def decode(data: Bytes, longest_list: int = LONGEST_LIST) -> Frame:
    """Any bytes give a frame whose fields have the declared types and no longer list, or a WireError."""
    try:
        fields = msgpack.unpackb(data, max_array_len=min(len(data), longest_list), max_map_len=0)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise WireError(f"not msgpack: {type(error).__name__}") from None
    if type(fields) is not list or list(map(type, fields[:6])) != _HEADER_TYPES or min(fields[:6]) < 0:
        raise WireError("no valid header")
    version, kind, run, epoch, sender, seq, *body = fields
    if version != VERSION:
        raise VersionError(version)
    if kind not in KINDS:
        raise WireError(f"unknown kind {kind}")
    checks = KINDS[kind].FIELDS.values()
    if len(body) != len(checks) or not all(map(operator.call, checks, body)):
        raise WireError(f"wrong fields for {KINDS[kind].__name__}")
    return Frame(run, epoch, sender, seq, KINDS[kind](*body))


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
