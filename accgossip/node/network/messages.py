"""The messages of links and of membership. docs/links.md and docs/membership.md say what they are for."""

from accgossip.node.network.view import Record
from accgossip.wire.messages import Counted, Datagram, Message


class Greeting(Datagram, tag=40, kw_only=True):
    """Opens a session."""

    node: str
    incarnation: int
    nonce: int
    to: str
    address: str
    """Where the sender listens, or empty if it does not know how it is reached."""
    echo: int
    """The nonce that the sender last saw from the addressee."""
    confirmed: bool
    """Whether the sender needs no answer."""
    timeout_s: float
    listens: bool
    joining: bool
    """Whether the sender chooses its own links, and was not given a list of neighbours."""
    network: str | None
    join_id: int
    """That of the node which a joining sender looks for at this address, or 0."""
    padding: bytes
    """After a link has half worked, it shows that long messages pass again."""


class Refusal(Datagram, tag=41):
    """Answers the Greeting that was meant for `to`, and bore `nonce`."""

    to: str
    nonce: int
    reason: str
    final: bool
    """False for a likely cause, which is only quoted in other errors."""
    unreachable: bool
    """Whether the reason is that the answers to the Greeting's address do not arrive."""


class Goodbye(Message, tag=42):
    """The last message of a session: the sender has closed, or else it has removed this link."""

    closed: bool


class Records(Message, tag=43):
    """Link-state records, and the incarnations whose records the sender lacks."""

    records: list[Record]
    lacking: list[int]


class Parameters(Message, tag=44):
    """A view's parameters of one kind, or why there are none. With neither, it asks for them."""

    view: int
    kind: str
    value: bytes | None
    """From `pack_record`."""
    error: str | None
    retry: Counted = 0
    """How many computations for this view and kind have failed before."""


class Receipt(Datagram, tag=80):
    """Goes back along the connection of a Greeting that took its session for open."""

    stream_id: int
    """That of the session's frames toward the addressee."""
    ended: bool
    """Whether the sender has given that session up."""
    half_working: bool = False
    """Whether it has done so because the link half works. The first such Receipt is sent unasked."""


class CallBack(Datagram, tag=81):
    """Asks a neighbour to connect to the sender's own address, and send CalledBack there."""

    address: str


class CalledBack(Datagram, tag=82):
    """Shows the node of this incarnation that it can be reached."""

    incarnation: int
