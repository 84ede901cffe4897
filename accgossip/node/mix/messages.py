"""The messages of `mix`, kinds 60 to 69. Each goes to one neighbour, reliably and in order."""

from accgossip.wire.messages import Message, message


@message(60)
class Ready(Message):
    """The first in a session: the sender takes part from `step` on. It comes again if `started` changes."""

    step: int
    started: bool
    """Whether the sender knows of a node that has mixed."""


@message(61)
class Begin(Message):
    """The sender has begun this step, and will take it to its end whatever becomes of its caller."""

    step: int
    rounds: int
    momentum: bool
    layout: str
    view: int
    """With the next three fields, the `Terms` that the sender proposes for this link."""
    color: int
    alpha: float
    gamma: float


@message(62)
class Skip(Message):
    """The sender's call for this step failed before it began. `problem` is set if its input was bad."""

    step: int
    problem: str | None


@message(63)
class Piece(Message):
    """The sender's next piece in this step, as little-endian float64 if `wide`, else float32."""

    step: int
    wide: bool
    data: bytes


@message(64)
class Outline(Message):
    """The sender's structure, once the two layouts have turned out to differ."""

    step: int
    lines: list[str]


@message(65)
class Failed(Message):
    """The root cause of the sender's last failed call. It holds until the sender's next Begin."""

    reason: str
    bad_input: bool
    lost: bool
    """Whether a node was lost, so that the sender will not go on until the network is whole."""


@message(66)
class StateRequest(Message):
    """Asks for the value of a neighbour that is waiting for the sender in `step`."""

    number: int
    step: int


@message(67)
class StatePiece(Message):
    """The next piece of the answer to the StateRequest with this number."""

    number: int
    wide: bool
    data: bytes


@message(68)
class Ping(Message):
    """Measures the round trip. It is sent back at once, as an `answer`."""

    answer: bool
