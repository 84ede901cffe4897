"""How a message is declared. Each layer declares its own, and docs/protocol.md lists them all.

Kinds 0 to 29 are those of a measured run, 3 and 30 to 39 the wire's own, and 40 up the embedded node's.
"""

import sys
from typing import Annotated, Any, ClassVar, NamedTuple, TypeVar, dataclass_transform

import msgspec
from msgspec import inspect

# Ranges that several layers declare. NaN lies in none of them.
Natural = Annotated[int, msgspec.Meta(ge=0)]
Counted = Annotated[int, msgspec.Meta(ge=0, le=2**62)]
"""A count that its receiver adds to and sends on, which msgpack could not do beyond 64 bits."""
Amount = Annotated[float, msgspec.Meta(ge=0, le=sys.float_info.max)]
Name = Annotated[str, msgspec.Meta(min_length=1)]

KINDS: "dict[int, type[Message]]" = {}
"""The messages that this process has declared, by number."""


@dataclass_transform(frozen_default=True)
class Fields(msgspec.Struct, array_like=True, frozen=True, forbid_unknown_fields=True):
    """A record that travels as an array, alone or inside a message. Its annotations are its checks.

    A check that no annotation can state raises ValueError in `__post_init__`. No field may be a dict.
    """


@dataclass_transform(frozen_default=True)
class _Declaration(msgspec.StructMeta):
    def __init__(cls: Any, *arguments: Any, **options: Any) -> None:
        number = cls.__struct_config__.tag
        if number is None:
            return  # A base, whose fields several messages share.
        if number in KINDS:
            raise ValueError(f"{cls.__name__} has the number of {KINDS[number].__name__}")
        KINDS[number], cls.KIND = cls, number
        fields = [inspect.type_info(field.type) for field in msgspec.structs.fields(cls)]
        cls.BYTES_AT = tuple(place for place, field in enumerate(fields, HEADER_SIZE) if _may_be_bytes(field))
        cls.HAS_LISTS = any(map(_may_be_long, fields))


def _may_be_bytes(field: inspect.Type) -> bool:
    if isinstance(field, inspect.UnionType):
        return any(map(_may_be_bytes, field.types))
    return isinstance(field, inspect.BytesType)


def _may_be_long(field: inspect.Type) -> bool:
    if isinstance(field, inspect.StructType | inspect.NamedTupleType):
        return any(_may_be_long(inner.type) for inner in field.fields)
    if isinstance(field, inspect.TupleType):
        return any(map(_may_be_long, field.item_types))
    if isinstance(field, inspect.UnionType):
        return any(map(_may_be_long, field.types))
    return isinstance(field, inspect.CollectionType)


class Message(Fields, metaclass=_Declaration):
    """The base of every message. `class Name(Message, tag=NUMBER)` declares one that a channel delivers.

    Its number must never change.
    """

    KIND: ClassVar[int]
    IN_CHANNEL: ClassVar[bool] = True
    PROMPT: ClassVar[bool] = False
    """Whether it is acknowledged almost at once, so that even a link's first loss is soon found.

    That suits messages which come alone: in a stream, the next one shows the gap. A short one also overtakes
    what waits in the sender's queue. So it keeps its order only with other such messages.
    """
    BYTES_AT: ClassVar[tuple[int, ...]]
    """The places in a frame that may hold bytes."""
    HAS_LISTS: ClassVar[bool]
    """Whether it may hold a list, which is short unless the message travels in parts."""


class Datagram(Message):
    """A message that may be lost. Its sender repeats it, or can do without it."""

    IN_CHANNEL: ClassVar[bool] = False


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


HEADER_SIZE = 6
M = TypeVar("M", bound=Message)


class Ack(Message, tag=3):
    """The frame's `seq` messages have arrived. It is also the heartbeat."""


class Part(Message, tag=30):
    """Some bytes, from `offset` on, of the encoded frame of message `seq`, which has `total` in all."""

    offset: int
    total: int
    data: bytes


class Poll(Message, tag=31):
    """Say at once what has arrived. The frame's `seq` numbers the poll."""


class Status(Ack, tag=32):
    """The answer to a `Poll`. Beyond what an `Ack` says, `offset` bytes of the next message have arrived."""

    offset: Natural
    poll: int
    """The number of the poll, or `sender.UNASKED`."""
    answered_at: Annotated[float, msgspec.Meta(gt=-1e18, lt=1e18)]
    """By the clock of the end that answers. Only differences between two of these mean anything."""
    held: list[tuple[int, int]]
    """The seq and the offset of each segment that has arrived past a gap."""
