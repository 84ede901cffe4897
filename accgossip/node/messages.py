"""The messages that only embedded nodes send. docs/node.md says what they are for."""

from accgossip.wire.messages import Message, message


@message(40)
class Greeting(Message):
    """The first message to each neighbour. `address` is where a refusal can be sent."""

    node: str
    address: str
    to: str


@message(41)
class Links(Message):
    """One node and then its neighbours. Ids tell apart two nodes of one name."""

    names: list[str]
    ids: list[int]


@message(42)
class Chosen(Message):
    run: int
    plan: str


@message(43)
class Terms(Message):
    """What the callers in one subtree brought and asked for."""

    call: int
    node: str
    shape: list[int]
    atols: list[float]
    """The least atol of each kind in `certificate.WISHES`; infinite where no caller is of that kind."""
    lightest: float
    heaviest: float
    weight: float
    low: bytes
    high: bytes


@message(44)
class Start(Message):
    """Gossip on the values less `centre`, up to `tick`."""

    call: int
    tick: int
    centre: bytes
    mean_weight: float | None
    """None where all weights are equal."""


@message(45)
class Extremes(Message):
    """A subtree at the tick that was asked for: its least and greatest estimate, and the mass it gained."""

    call: int
    low: bytes
    high: bytes
    gain: bytes


@message(46)
class Verdict(Message):
    """Gossip on to `tick`; or, where that is the present tick, stop."""

    call: int
    tick: int


@message(47)
class Overdue(Message):
    """A caller's time is nearly up. With no `finding`, this asks every node what it is waiting for."""

    call: int
    finding: str


@message(48)
class Abort(Message):
    call: int
    onward: bool
    """Whether every later call fails too."""
    reason: str
    bad_input: bool


@message(49)
class Goodbye(Message):
    """The sender needs nothing more."""
