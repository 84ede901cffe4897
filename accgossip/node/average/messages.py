"""The messages of `average`. docs/average.md shows the order in which they travel.

An array travels as little-endian float32 or float64, and its length tells which (`values/encoding.py`).
"""

from accgossip.node.calls.ledger import Ledger
from accgossip.node.calls.position import Positions
from accgossip.wire.messages import Message

CENTRE_FIRST = -1
"""In place of the tick of a Start: 0 will not do as the centre, so send a Range with one for each number."""

# Within one attempt. `piece` is the index of a piece of the value.


class CallSummary(Message, tag=45, kw_only=True):
    """Up the tree: what the callers in one subtree brought, in the words of the sender `node`."""

    attempt: int
    node: str
    tag: str | None
    method: str
    layout: str
    summary: str
    outline: list[str]
    heaviest: float
    weight: bytes
    """The exact sum of the weights, as an integer in units of the least float64."""
    delay_s: float
    """That of the slowest of their links, one way."""
    positions: Positions


class Count(Message, tag=59):
    """Down the tree: where all callers are. Unless they are in one call, the attempt is over."""

    attempt: int
    positions: Positions


class Range(Message, tag=46):
    """Up the tree: no value is further from `centre` than `radius`, once scaled by its relative weight.

    They hold a number for each of the piece's, or one for all.
    """

    attempt: int
    piece: int
    tolerances: bytes
    centre: bytes
    radius: bytes


class Start(Message, tag=47):
    """Down the tree: gossip on the weighted values less `centre`, up to `tick`. At 0, `centre` will do."""

    attempt: int
    piece: int
    tick: int
    centre: bytes = b""
    """Empty for 0."""
    heaviest: float = 0.0
    weight: float = 0.0
    """The sum of all weights, in units of `heaviest`."""
    rounds: bool = False
    """Whether to gossip in rounds, each of which counts as one tick for each link."""
    single: bool = False
    """Whether to gossip in float32."""
    single_until: int = 0
    """Before this tick, y travels in float32 in any case."""
    met: bytes = b""
    """At tick 0, as in a Verdict."""


class Offer(Message, tag=48):
    """To the partner of a tick, or to every neighbour in a round: this node's y."""

    attempt: int
    piece: int
    y: float | bytes


class Extremes(Message, tag=49):
    """Up the tree: a subtree's least and greatest x at the tick of the check, and the mass it gained."""

    attempt: int
    piece: int
    low: bytes
    high: bytes
    gain: bytes


class Verdict(Message, tag=50):
    """Down the tree: gossip on to `tick`; or, where that is the present tick, stop."""

    attempt: int
    piece: int
    tick: int
    met: bytes
    """At a stop, the tolerances, each with the error that was proven as its atol."""


class Partial(Message, tag=51):
    """Up the tree: a subtree's weighted sum, with what bounds its rounding."""

    attempt: int
    piece: int
    tolerances: bytes
    magnitude: float
    roundings: int
    total: bytes


class Mean(Message, tag=52):
    """Down the tree: the result of `method="tree"`."""

    attempt: int
    piece: int
    met: bytes
    mean: bytes


class Withdraw(Message, tag=53):
    """Up the tree: the sender's view or ledger has changed, so end this attempt unless it has succeeded."""

    attempt: int


class Cancel(Message, tag=54):
    """Down the tree: no more of this attempt will come."""

    attempt: int


# Outside any attempt.


class LedgerState(Message, tag=55):
    """The sender's ledger. `newcomer` tells a neighbour that it has replaced another process."""

    ledger: Ledger
    newcomer: bool


class Overdue(Message, tag=58):
    """A caller's time is nearly up. With no `finding`, this asks every node what it is waiting for."""

    call: int
    finding: str
