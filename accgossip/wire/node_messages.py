"""The messages that only embedded nodes send. docs/node.md says what they are for."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Greeting:
    node: str
    address: str
    to: str


@dataclass(frozen=True, slots=True)
class Links:
    node: str
    neighbors: list[str]


@dataclass(frozen=True, slots=True)
class Chosen:
    plan: str


@dataclass(frozen=True, slots=True)
class Terms:
    """What the callers in one subtree asked for."""

    call: int
    node: str
    shape: list[int]
    single: bool
    """Whether any of them needs the result in float32."""
    atol: float | None
    lightest: float
    heaviest: float
    largest: float
    low: bytes
    high: bytes


@dataclass(frozen=True, slots=True)
class Extremes:
    call: int
    low: bytes
    high: bytes
    leak: bytes


@dataclass(frozen=True, slots=True)
class Verdict:
    """Gossip on to `tick`; or, where that is the present tick, stop."""

    call: int
    tick: int
    weight_unit: float | None
    """What to divide the weights by, or None where they are all equal."""


@dataclass(frozen=True, slots=True)
class Abort:
    call: int | None
    """None ends every call, now and later."""
    reason: str
    bad_input: bool


@dataclass(frozen=True, slots=True)
class Goodbye:
    node: str
    calls: int


NodeMessage = Greeting | Links | Chosen | Terms | Extremes | Verdict | Abort | Goodbye
