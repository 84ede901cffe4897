"""How a message is declared. Each layer declares its own, and docs/protocol.md lists them all.

Kinds 0 to 29 are those of a measured run, 3 and 30 to 39 the wire's own, and 40 up the embedded node's.
"""

import dataclasses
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
    FIELDS: ClassVar[dict[str, Callable[[Any], bool]]]
    """Each field's name, with a test of its type."""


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


M = TypeVar("M", bound=Message)
KINDS: dict[int, type[Message]] = {}
"""The messages that this process has declared, by number."""


def _checker(kind: Any) -> Callable[[Any], bool]:
    if isinstance(kind, types.UnionType):
        allowed = typing.get_args(kind)
        return lambda value: type(value) in allowed
    if typing.get_origin(kind) is list:
        (item,) = typing.get_args(kind)
        return lambda value: type(value) is list and all(type(each) is item for each in value)
    return lambda value: type(value) is kind


@dataclass_transform(frozen_default=True)
def message(kind: int, *, in_channel: bool = True) -> Callable[[type[M]], type[M]]:
    """Make a class a frozen dataclass that travels under the number `kind`, which must never change."""

    def declare(plain: type[M]) -> type[M]:
        if kind in KINDS:
            raise ValueError(f"{plain.__name__} has the number of {KINDS[kind].__name__}")
        made: Any = dataclasses.dataclass(frozen=True, slots=True)(plain)
        made.KIND, made.IN_CHANNEL = kind, in_channel
        made.FIELDS = {field.name: _checker(field.type) for field in dataclasses.fields(made)}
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
