"""How a message is declared. Each layer declares its own, and docs/protocol.md lists them all.

Kinds 0 to 29 are those of a measured run, 3 and 30 to 39 the wire's own, and 40 up the embedded node's.
"""

import dataclasses
import itertools
import types
import typing
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple, TypeVar, dataclass_transform


class Message:
    """The base of every message. A field is an int, float, bool, str, bytes, None, or a list or union."""

    __slots__ = ()
    KIND: ClassVar[int]
    IN_CHANNEL: ClassVar[bool]
    """Whether it is delivered reliably. Otherwise its sender repeats it, or can do without it."""
    FIELDS: ClassVar[tuple[str, ...]]
    TYPES: ClassVar[frozenset[tuple[type, ...]]]
    """Every combination of types that the fields may have, so that one look-up checks them all."""
    LISTS: ClassVar[tuple[tuple[int, set[type]], ...]]
    """The place of each list in a frame, with the type of its items."""
    BYTES_AT: ClassVar[tuple[int, ...]]
    """The places in a frame that may hold bytes."""


class Frame(NamedTuple):
    """A message with its header. On the wire it is one msgpack array:

        [version, kind, run, epoch, sender, seq, the message's fields…]

    `sender` names the channel or the node, and `seq` is the number in the channel, or the tick.
    """

    run: int
    epoch: int
    sender: int
    seq: int
    message: Message


HEADER_TYPES = (int,) * 6
M = TypeVar("M", bound=Message)
KINDS: dict[int, type[Message]] = {}
"""The messages that this process has declared, by number."""


def _types(annotation: Any) -> tuple[type, ...]:
    if isinstance(annotation, types.UnionType):
        return typing.get_args(annotation)
    return (typing.get_origin(annotation) or annotation,)


@dataclass_transform(frozen_default=True)
def message_fields(plain: type[M]) -> type[M]:
    """Make a class a dataclass. By itself, this is for a base whose fields several messages share.

    Only the type checker keeps a message frozen. At run time, that would triple the cost of making one.
    """
    return dataclasses.dataclass(slots=True, unsafe_hash=True)(plain)


@dataclass_transform(frozen_default=True)
def message(kind: int, *, in_channel: bool = True) -> Callable[[type[M]], type[M]]:
    """Make a class a dataclass that travels under the number `kind`, which must never change."""

    def declare(plain: type[M]) -> type[M]:
        if kind in KINDS:
            raise ValueError(f"{plain.__name__} has the number of {KINDS[kind].__name__}")
        made: Any = message_fields(plain)
        fields = dataclasses.fields(made)
        places = list(enumerate((field.type for field in fields), len(HEADER_TYPES)))
        made.KIND, made.IN_CHANNEL = kind, in_channel
        made.FIELDS = tuple(field.name for field in fields)
        made.TYPES = frozenset(itertools.product(*(_types(field.type) for field in fields)))
        made.LISTS = tuple((at, set(typing.get_args(each))) for at, each in places if list in _types(each))
        made.BYTES_AT = tuple(at for at, each in places if bytes in _types(each))
        KINDS[kind] = made
        return typing.cast(type[M], made)

    return declare


@message(3)
class Ack(Message):
    """The frame's `seq` messages have arrived. It is also the heartbeat."""


@message(30)
class Part(Message):
    """Some bytes, from `offset` on, of the encoded frame of message `seq`, which has `total` in all."""

    offset: int
    total: int
    data: bytes


@message(31)
class Poll(Message):
    """Say at once what has arrived. The frame's `seq` numbers the poll."""


@message(32)
class Status(Ack):
    """The answer to a `Poll`. Beyond what an `Ack` says, `offset` bytes of the next message have arrived."""

    offset: int
    poll: int
    answered_at: float
    """By the clock of the end that answers. Only differences between two of these mean anything."""
    held: list[int]
    """The seq and the offset, in turn, of each segment that has arrived past a gap."""
