"""The messages of a measured run. docs/protocol.md shows the order in which they travel."""

from accgossip.wire.codec import LEAST_ID, encode
from accgossip.wire.messages import Message, message

COLLECTOR = -1
"""In place of a node's index."""
UNFINISHED = ("failed", "interrupted")
"""The statuses of a run that was cut short. Any other is the collector's verdict."""

# Between neighbours. The frame's `seq` is the tick.


@message(0, in_channel=False)
class Offer(Message):
    """My y for this tick."""

    y: float | bytes


@message(1, in_channel=False)
class Ask(Message):
    """Your y for this tick has not come."""

    asked_at: float
    alert_s: float
    """For how much longer the sender expects losses."""


@message(2, in_channel=False)
class Answer(Message):
    """The y again, or None from a node that has not reached the tick."""

    asked_at: float
    y: float | bytes | None


@message(21, in_channel=False)
class AlreadySent(Message):
    """In place of an Answer with a long y. It travels behind the y, so if it comes first the y is lost."""

    asked_at: float
    copies: int


@message(22, in_channel=False)
class Resend(Message):
    """All these copies of your long y were lost."""

    asked_at: float
    copies: int


# Outside any channel. The sender repeats these, or can do without them.


@message(4, in_channel=False)
class Hello(Message):
    """A request to join, repeated until it is answered."""

    collector: bool
    address: str
    node: str | None
    width: int | None
    """The length of the value that the agent brings: 0 for a scalar, None for no value."""


@message(5, in_channel=False)
class Refuse(Message):
    """You may not join."""

    reason: str


@message(6, in_channel=False)
class Evicted(Message):
    """You were counted as failed. Join again under a new id."""


@message(7, in_channel=False)
class Gone(Message):
    """From the launcher, which sees a process end before silence could tell."""

    node: str
    how: str


# From the coordinator.


@message(8)
class Welcome(Message):
    """You are admitted, and this is the failure time-out."""

    timeout_s: float


@message(9)
class Setup(Message):
    """An agent's place in a new epoch. `value` is None for an agent that brought its own."""

    epoch: int
    index: int
    node: str
    value: float | bytes | None
    momentum: float
    neighbors: list[int]
    addresses: list[str]
    collector: str
    weights: bytes | None
    """For a method that works in rounds, the weight of the link to each neighbour."""


@message(10)
class Window(Message):
    """Sent only to the agents that have a step in it."""

    stop: int
    steps: bytes


@message(11)
class Standby(Message):
    """The epoch is over, and another may follow."""


@message(12)
class Brief(Message):
    """All that the collector needs to measure a new epoch."""

    epoch: int
    plan: str
    columns: str
    """A JSON list, since it can be longer than a list on the wire may be."""
    vector: bool
    addresses: list[str]
    lost: list[str]


@message(13)
class Begin(Message):
    """The first window is on its way."""


@message(14)
class Finish(Message):
    """Save the result, with this status."""

    status: str
    reason: str
    lost: list[str]
    consensus_s: float | None
    resent: int
    dropped: int


@message(15)
class Stop(Message):
    """The run is over. An agent's final value is its x at `tick`."""

    status: str
    reason: str
    tick: int


# To the coordinator and the collector.


@message(16)
class Ready(Message):
    """The epoch is set up here."""

    epoch: int


@message(17)
class LinkDown(Message):
    """Sent again at each heartbeat, for as long as the silence lasts."""

    epoch: int
    partner: int
    times: int
    short_pass: bool
    """Whether short messages still cross the link, and only long ones are lost."""


@message(18)
class Report(Message):
    """An agent's x at each sample of the window that ends at `stop`, and its counts so far."""

    stop: int
    samples: bytes
    neighbors: list[int]
    waited_s: list[float]
    resent: int
    dropped: int


@message(19)
class Progress(Message):
    """All agents have reported a window. `status` is None until the verdict."""

    epoch: int
    stop: int
    tick: int
    error: float
    status: str | None


@message(20)
class Saved(Message):
    """The result is delivered, with this status."""

    status: str
    reason: str


@message(23)
class Done(Message):
    """In place of a Report, for a window that holds no sample."""

    epoch: int
    stop: int


@message(24)
class Working(Message):
    """From an agent that has advanced within the last failure time-out, since a window can last longer."""

    epoch: int


def offer_size(tick: int, width: int | None) -> int:
    """The bytes in a y message at this tick, for a vector of `width` or a scalar."""
    return len(encode(LEAST_ID, 1, 0, tick, Offer(0.0 if width is None else bytes(8 * width))))
