"""Frames as msgpack: one array of [version, kind, run, epoch, sender, seq, fields…].

Arrays of numbers travel as little-endian float64 in a msgpack `bin`.
"""

import dataclasses
import secrets
import struct
import types
import typing
from collections.abc import Callable
from typing import Any

import msgpack
import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import GossipError
from accgossip.wire.messages import KINDS, Frame, Message, Offer

VERSION = 1
OFFER = KINDS.index(Offer)
LONGEST_LIST = 1 << 16
_LEAST_ID = 1 << 32
_COPY_ONCE_BYTES = 1 << 16

Bytes = bytes | memoryview


class WireError(GossipError):
    """A peer sent something that the protocol does not allow."""


def new_id() -> int:
    """A name for a run or a process. It is never the index of a node."""
    return _LEAST_ID + secrets.randbits(62)


def _checker(kind: Any) -> Callable[[Any], bool]:
    if isinstance(kind, types.UnionType):
        allowed = typing.get_args(kind)
        return lambda value: type(value) in allowed
    if typing.get_origin(kind) is list:
        (item,) = typing.get_args(kind)
        return lambda value: type(value) is list and all(type(each) is item for each in value)
    return lambda value: type(value) is kind


_NUMBERS = {kind: number for number, kind in enumerate(KINDS)}
_NAMES = {kind: [field.name for field in dataclasses.fields(kind)] for kind in KINDS}
_CHECKS = [[_checker(field.type) for field in dataclasses.fields(kind)] for kind in KINDS]


def encode(run: int, epoch: int, sender: int, seq: int, message: Message) -> Bytes:
    kind = type(message)
    fields = [getattr(message, name) for name in _NAMES[kind]]
    return pack([VERSION, _NUMBERS[kind], run, epoch, sender, seq, *fields])


def pack(fields: list[Any]) -> Bytes:
    size = sum(len(field) for field in fields if isinstance(field, Bytes))
    if size < _COPY_ONCE_BYTES:
        return msgpack.packb(fields)
    packer = msgpack.Packer(autoreset=False, buf_size=size + 1024)  # type: ignore[call-arg]
    packer.pack(fields)
    return packer.getbuffer()


def decode(data: Bytes) -> Frame:
    """Any bytes give a frame whose fields have the declared types, or a WireError."""
    try:
        fields = msgpack.unpackb(data, max_array_len=min(len(data), LONGEST_LIST), max_map_len=0)
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise WireError(f"not msgpack: {type(error).__name__}") from None
    if type(fields) is not list or len(fields) < 6 or any(type(f) is not int or f < 0 for f in fields[:6]):
        raise WireError("no valid header")
    version, kind, run, epoch, sender, seq, *body = fields
    if version != VERSION:
        raise WireError(f"protocol version {version}, where this release speaks {VERSION}")
    if kind >= len(KINDS):
        raise WireError(f"unknown kind {kind}")
    checks = _CHECKS[kind]
    if len(body) != len(checks) or not all(check(f) for check, f in zip(checks, body, strict=True)):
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
    if len(data) % 8 or (count is not None and len(data) != 8 * count):
        raise WireError(f"an array of the wrong length, {len(data)} bytes")
    return np.frombuffer(data, dtype="<f8")


def offer_size(tick: int, width: int | None) -> int:
    """The bytes in a y message at this tick, for a vector of `width` or a scalar."""
    return len(encode(_LEAST_ID, 1, 0, tick, Offer(0.0 if width is None else bytes(8 * width))))
