"""The messages that travel outside any session: those of joining and leaving, and of `accgossip status`."""

from accgossip.node.network.view import Record
from accgossip.wire.messages import Amount, Datagram, Fields


class Hello(Datagram, tag=90):
    """Asks who is at `address`, for a node that wants to join it or has lost it."""

    address: str
    name: str
    incarnation: int
    members: int
    """How many nodes the sender is connected with, itself included."""
    network: str | None


class Introduction(Datagram, tag=91):
    """Answers the Hello that was sent to `address`. A node of another network gets no name or number."""

    address: str
    name: str
    incarnation: int
    members: int
    refusal: str
    """Why the asker may not join, or empty."""
    may_pass_s: float
    """How long the refusal must last before it is an error."""
    join_id: int = 0
    has_joined: bool = False
    namesake_join_id: int = 0
    """That of the member with the asker's name, if there is one."""


class Farewell(Datagram, tag=95):
    """Gives the incarnation `to` the last records of nodes that have closed."""

    to: int
    records: list[Record]


class FarewellReply(Datagram, tag=96):
    to: int
    stays: bool


class StatusRequest(Datagram, tag=92):
    """Asks how a node sees its network."""


class MemberStatus(Fields):
    name: str
    address: str | None
    links: list[str]


class LinkStatus(Fields):
    name: str
    round_trip_ms: Amount | None


class PastFailure(Fields):
    seconds_ago: Amount
    what: str


class StatusReply(Datagram, tag=93):
    """The answer. Its fields are those of the JSON that `accgossip status` prints."""

    node: str
    joined: bool
    members: list[MemberStatus]
    links: list[LinkStatus]
    failures: list[PastFailure]
    notices: list[str]
