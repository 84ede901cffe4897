"""The result of following a series."""

from dataclasses import asdict, dataclass, field, fields
from typing import Any, NamedTuple, TypedDict

from accgossip.results import result as run
from accgossip.results.files import Finite
from accgossip.wire.messages import Amount, Counted

FORMAT = 1
COMMAND = "track"
"""The `command` field of result.json, which a run's lacks."""

EXIT_CODES = {
    "converged": 0,
    "unsettled": run.EXIT_CODES["stalled"],
    "partitioned": run.EXIT_CODES["failed"],
    "failed": run.EXIT_CODES["failed"],
    "interrupted": run.EXIT_CODES["interrupted"],
}
EVENTS = ("lost", "returned")


@dataclass(frozen=True)
class Event:
    """A node went or came back. `kind` is one of `EVENTS`, and `text` completes a sentence on the node."""

    seconds: Amount
    kind: str
    node: str
    text: str


class Sample(NamedTuple):
    """The live nodes at one time. A field is None where they have no reading, or no estimate."""

    seconds: Amount
    true_average: Finite | None
    lowest: Finite | None
    highest: Finite | None
    error: Finite | None
    """The largest distance of an estimate from the true average."""


class Part(TypedDict):
    """Live nodes that reach one another, and no others."""

    nodes: list[str]
    true_average: Finite | None


class Seconds(TypedDict):
    """The length of each stage."""

    startup: Amount
    series: Amount
    settling: Amount


@dataclass(frozen=True)
class TrackResult:
    """What `track` measured. docs/track-command.md describes each field.

    `values` is a consensus only where `status` is "converged". The annotations check a stored result.
    """

    status: str
    reason: str
    true_average: Finite | None
    error: Finite | None
    atol: Amount | None
    values: dict[str, Finite | None] = field(repr=False)
    lost: list[str]
    parts: list[Part]
    events: list[Event]
    events_omitted: Counted
    nodes: Counted
    edges: Counted
    rows: Counted
    rows_played: Counted
    step: Amount
    interval: Amount
    momentum: bool
    exchanges: Counted
    seconds: Seconds
    trace: list[Sample] = field(default_factory=list, repr=False)
    estimates: dict[str, list[Finite | None]] = field(default_factory=dict, repr=False)
    """For some of the nodes, an estimate at each sample of `trace`."""

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""
        stored = {name: getattr(self, name) for name in STORED}
        return {"format": FORMAT, "command": COMMAND, **stored, "events": [asdict(e) for e in self.events]}


STORED = tuple(each.name for each in fields(TrackResult) if each.name not in ("trace", "estimates"))
"""The fields that result.json holds."""
