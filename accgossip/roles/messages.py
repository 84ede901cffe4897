"""The messages of a measured run. docs/protocol.md shows the order in which they travel."""

import sys
from typing import Annotated

from msgspec import Meta

from accgossip.limits import MAX_WIDTH
from accgossip.wire.codec import LEAST_ID, encode
from accgossip.wire.messages import Datagram, Fields, Message

COLLECTOR = -1
"""In place of a node's index."""
UNFINISHED = ("failed", "interrupted")
"""The statuses of a run that was cut short. Any other is the collector's verdict."""

# Between neighbours. The frame's `seq` is the tick.


class Offer(Datagram, tag=0):
    """My y for this tick."""

    y: float | bytes


class Ask(Datagram, tag=1):
    """Your y for this tick has not come."""

    asked_at: float
    alert_s: float
    """For how much longer the sender expects losses."""


class Answer(Datagram, tag=2):
    """The y again, or None from a node that has not reached the tick."""

    asked_at: float
    y: float | bytes | None


class AlreadySent(Datagram, tag=21):
    """In place of an Answer with a long y. It travels behind the y, so if it comes first the y is lost."""

    asked_at: float
    copies: int


class Resend(Datagram, tag=22):
    """All these copies of your long y were lost."""

    asked_at: float
    copies: int


# Outside any channel. The sender repeats these, or can do without them.


class Hello(Datagram, tag=4):
    """A request to join, repeated until it is answered."""

    collector: bool
    address: str
    node: str | None
    width: Annotated[int, Meta(ge=0, le=MAX_WIDTH)] | None
    """The length of the value that the agent brings: 0 for a scalar, None for no value."""


class Refuse(Datagram, tag=5):
    """You may not join."""

    reason: str


class Evicted(Datagram, tag=6):
    """You were counted as failed. Join again under a new id."""


class Gone(Datagram, tag=7):
    """From the launcher, which sees a process end before silence could tell."""

    node: str
    how: str


# From the coordinator.


class Welcome(Message, tag=8):
    """You are admitted, and this is the failure time-out."""

    timeout_s: Annotated[float, Meta(gt=0, le=sys.float_info.max)]


class Contact(Fields):
    """A neighbour's index in the epoch, and where it listens."""

    index: int
    address: str


class Setup(Message, tag=9, kw_only=True):
    """An agent's place in a new epoch. `value` is None for an agent that brought its own."""

    epoch: int
    index: int
    node: str
    value: float | bytes | None
    momentum: float
    neighbors: list[Contact]
    collector: str
    weights: bytes | None
    """For a method that works in rounds, the weight of the link to each neighbour."""


class Window(Message, tag=10):
    """Sent only to the agents that have a step in it."""

    stop: int
    steps: bytes


class Standby(Message, tag=11):
    """The epoch is over, and another may follow."""


class Brief(Message, tag=12, kw_only=True):
    """All that the collector needs to measure a new epoch."""

    epoch: int
    plan: str
    """As JSON, which is the one stored form of a plan."""
    columns: list[str]
    vector: bool
    addresses: list[str]
    lost: list[str]


class Begin(Message, tag=13):
    """The first window is on its way."""


class Finish(Message, tag=14, kw_only=True):
    """Save the result, with this status."""

    status: str
    reason: str
    lost: list[str]
    consensus_s: float | None
    """The collector checks it, since only then can it end the run with a cause."""
    resent: int
    dropped: int


class Stop(Message, tag=15):
    """The run is over. An agent's final value is its x at `tick`."""

    status: str
    reason: str
    tick: int


# To the coordinator and the collector.


class Ready(Message, tag=16):
    """The epoch is set up here."""

    epoch: int


class LinkDown(Message, tag=17, kw_only=True):
    """Sent again at each heartbeat, for as long as the silence lasts."""

    epoch: int
    partner: int
    times: int
    short_pass: bool
    """Whether short messages still cross the link, and only long ones are lost."""


class Report(Message, tag=18, kw_only=True):
    """An agent's x at each sample of the window that ends at `stop`, and its counts so far."""

    stop: int
    samples: bytes
    waits: list[tuple[int, float]]
    """Each neighbour's index, and the seconds for which this agent has waited for it."""
    resent: int
    dropped: int


class Progress(Message, tag=19, kw_only=True):
    """All agents have reported a window. `status` is None until the verdict."""

    epoch: int
    stop: int
    tick: int
    error: float
    status: str | None


class Saved(Message, tag=20):
    """The result is delivered, with this status."""

    status: str
    reason: str


class Done(Message, tag=23):
    """In place of a Report, for a window that holds no sample."""

    epoch: int
    stop: int


class Working(Message, tag=24):
    """From an agent that has advanced within the last failure time-out, since a window can last longer."""

    epoch: int


def offer_size(tick: int, width: int | None) -> int:
    """The bytes in a y message at this tick, for a vector of `width` or a scalar."""
    return len(encode(LEAST_ID, 1, 0, tick, Offer(0.0 if width is None else bytes(8 * width))))
