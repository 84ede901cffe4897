"""The messages of a step. Each goes to one neighbour, reliably and in order."""

import sys
from typing import Annotated

from msgspec import Meta

from accgossip.node.calls.state import Progress
from accgossip.wire.messages import Counted, Fields, Message

Alpha = Annotated[float, Meta(gt=0, le=0.5)]
Gamma = Annotated[float, Meta(ge=1, le=sys.float_info.max)]


class Ready(Message, tag=60):
    """The first in a session: the sender takes part from `step` on, and its program has `made` steps."""

    step: Counted
    made: Counted


class Begin(Message, kw_only=True):
    """The sender has begun this step, and will take it to its end whatever becomes of its caller."""

    step: Counted
    progress: Progress
    layout: str
    options: str
    """What else the two calls must agree on, in words for an error."""


class Skip(Message, tag=62):
    """The sender takes no part in this step. `problem` is set if that is the caller's fault."""

    step: Counted
    problem: str | None


class Piece(Message, tag=63):
    """The sender's next piece in the step that it began last. It has `taken` so many of the addressee's."""

    taken: int
    data: float | bytes


class Outline(Message, tag=64):
    """The sender's structure, once the two layouts have turned out to differ."""

    lines: list[str]


class Failed(Message, tag=65):
    """The root cause of the sender's last failed call. It holds until the sender's next Begin."""

    reason: str
    bad_input: bool
    lost: bool
    """Whether a node was lost, so that the sender will not go on until the network is whole."""


class Parting(Message, tag=66):
    """The sender sends no more of any step, since the link is being removed. It is answered in kind."""


class LinkConstants(Fields):
    """How a link is mixed. A node takes its links in the order of `color`. View 0 stands for none."""

    view: int
    color: int
    alpha: Alpha
    gamma: Gamma


class MixBegin(Begin, tag=61, kw_only=True):
    session: int
    """The sender's name for its account of this link."""
    groups: list[int]
    widths: bytes
    """For each piece, the bytes of one of its numbers."""
    agreed_within: float
    """Momentum is dropped where the two ends are this close, as an average has left them. Else −1."""
    proposal: LinkConstants


class ExchangeBegin(Begin, tag=68, kw_only=True):
    also_mixes: bool
    first: float | bytes
    """The first piece, which saves a short value a second message."""


def verb(begin: Begin) -> str:
    return "mix" if isinstance(begin, MixBegin) else "exchange"
