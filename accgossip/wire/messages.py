"""Every message of the protocol. docs/protocol.md shows the order in which they travel.

A message's kind on the wire is its place in `KINDS`, so new ones go at the end.
"""

from dataclasses import dataclass
from typing import NamedTuple

from accgossip.wire.node_messages import NodeMessage

COLLECTOR = -1
"""In place of a node's index."""
UNFINISHED = ("failed", "interrupted")
"""The statuses of a run that was cut short. Any other is the collector's verdict."""

# Between neighbours. The frame's `seq` is the tick.


@dataclass(frozen=True, slots=True)
class Offer:
    y: float | bytes


@dataclass(frozen=True, slots=True)
class Ask:
    """Your y for this tick has not come."""

    asked_at: float
    alert_s: float
    """For how much longer the sender expects losses."""


@dataclass(frozen=True, slots=True)
class Answer:
    """The y again, or None from a node that has not reached the tick."""

    asked_at: float
    y: float | bytes | None


# Outside any channel. The sender repeats these, or can do without them.


@dataclass(frozen=True, slots=True)
class Ack:
    """The frame's `seq` messages have arrived. It is also the heartbeat."""


@dataclass(frozen=True, slots=True)
class Hello:
    collector: bool
    address: str
    node: str | None
    width: int | None
    """The length of the value that the agent brings: 0 for a scalar, None for no value."""


@dataclass(frozen=True, slots=True)
class Refuse:
    reason: str


@dataclass(frozen=True, slots=True)
class Evicted:
    """You were given up for dead. Join again as a newcomer."""


@dataclass(frozen=True, slots=True)
class Gone:
    """From the launcher, which sees a process end before silence could tell."""

    node: str
    how: str


# From the coordinator.


@dataclass(frozen=True, slots=True)
class Welcome:
    timeout_s: float


@dataclass(frozen=True, slots=True)
class Setup:
    epoch: int
    index: int
    node: str
    value: float | bytes | None
    momentum: float
    neighbors: list[int]
    addresses: list[str]
    collector: str


@dataclass(frozen=True, slots=True)
class Window:
    stop: int
    steps: bytes


@dataclass(frozen=True, slots=True)
class Standby:
    """The epoch is over, and another may follow."""


@dataclass(frozen=True, slots=True)
class Brief:
    epoch: int
    plan: str
    columns: str
    """A JSON list, since it can be longer than a list on the wire may be."""
    vector: bool
    addresses: list[str]
    lost: list[str]


@dataclass(frozen=True, slots=True)
class Begin:
    """The first window is on its way."""


@dataclass(frozen=True, slots=True)
class Finish:
    status: str
    reason: str
    lost: list[str]
    consensus_s: float | None
    resent: int
    dropped: int


@dataclass(frozen=True, slots=True)
class Stop:
    status: str
    reason: str
    tick: int


# To the coordinator and the collector.


@dataclass(frozen=True, slots=True)
class Ready:
    epoch: int


@dataclass(frozen=True, slots=True)
class LinkDown:
    """Sent again at each heartbeat, for as long as the silence lasts."""

    epoch: int
    partner: int
    times: int


@dataclass(frozen=True, slots=True)
class Report:
    stop: int
    samples: bytes
    neighbors: list[int]
    waited_s: list[float]
    resent: int
    dropped: int


@dataclass(frozen=True, slots=True)
class Progress:
    epoch: int
    stop: int
    tick: int
    error: float
    status: str | None


@dataclass(frozen=True, slots=True)
class Saved:
    status: str
    reason: str


Message = (
    Offer | Ask | Answer | Ack | Hello | Refuse | Evicted | Gone
    | Welcome | Setup | Window | Standby | Brief | Begin | Finish | Stop
    | Ready | LinkDown | Report | Progress | Saved
    | NodeMessage
)  # fmt: skip
KINDS: tuple[type[Message], ...] = Message.__args__
UNSEQUENCED = (Offer, Ask, Answer, Hello, Refuse, Evicted, Gone)


class Frame(NamedTuple):
    """A message with its place: `sender` names the channel or the node, and `seq` the turn or the tick."""

    run: int
    epoch: int
    sender: int
    seq: int
    message: Message
