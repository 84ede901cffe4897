"""The messages that only embedded nodes send. docs/node.md says what they are for."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Greeting:
    """The first message to each neighbour. `address` is where a refusal can be sent."""

    node: str
    address: str
    to: str


@dataclass(frozen=True, slots=True)
class Links:
    """One node and then its neighbours. Ids tell apart two nodes of one name."""

    names: list[str]
    ids: list[int]


@dataclass(frozen=True, slots=True)
class Chosen:
    run: int
    plan: str


@dataclass(frozen=True, slots=True)
class Terms:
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


@dataclass(frozen=True, slots=True)
class Start:
    """Gossip on the values less `centre`, up to `tick`."""

    call: int
    tick: int
    centre: bytes
    mean_weight: float | None
    """None where all weights are equal."""


@dataclass(frozen=True, slots=True)
class Extremes:
    """A subtree at the tick that was asked for: its least and greatest estimate, and the mass it gained."""

    call: int
    low: bytes
    high: bytes
    gain: bytes


@dataclass(frozen=True, slots=True)
class Verdict:
    """Gossip on to `tick`; or, where that is the present tick, stop."""

    call: int
    tick: int


@dataclass(frozen=True, slots=True)
class Overdue:
    """A caller's time is nearly up. With no `finding`, this asks every node what it is waiting for."""

    call: int
    finding: str


@dataclass(frozen=True, slots=True)
class Abort:
    call: int
    onward: bool
    """Whether every later call fails too."""
    reason: str
    bad_input: bool


@dataclass(frozen=True, slots=True)
class Goodbye:
    """The sender needs nothing more."""


NodeMessage = Greeting | Links | Chosen | Terms | Start | Extremes | Verdict | Overdue | Abort | Goodbye
