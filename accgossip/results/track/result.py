"""The result of following a series."""

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from accgossip.results import result as run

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


class Event(NamedTuple):
    """A node went or came back. `kind` is one of `EVENTS`, and `text` completes a sentence on the node."""

    seconds: float
    kind: str
    node: str
    text: str


class Sample(NamedTuple):
    """The live nodes at one time. A field is None where they have no reading, or no estimate."""

    seconds: float
    true_average: float | None
    lowest: float | None
    highest: float | None
    error: float | None
    """The largest distance of an estimate from the true average."""


@dataclass(frozen=True)
class TrackResult:
    """What `track` measured. docs/track-command.md describes each field.

    `values` is a consensus only where `status` is "converged".
    """

    status: str
    reason: str
    true_average: float | None
    error: float | None
    atol: float | None
    values: dict[str, float | None] = field(repr=False)
    lost: list[str]
    parts: list[dict[str, Any]]
    events: list[Event]
    events_omitted: int
    nodes: int
    edges: int
    rows: int
    rows_played: int
    step: float
    interval: float
    momentum: bool
    exchanges: int
    seconds: dict[str, float]
    trace: list[Sample] = field(default_factory=list, repr=False)
    estimates: dict[str, list[float | None]] = field(default_factory=dict, repr=False)
    """For some of the nodes, an estimate at each sample of `trace`."""

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""
        stored = {name: getattr(self, name) for name in STORED}
        return {"format": FORMAT, "command": COMMAND, **stored, "events": [e._asdict() for e in self.events]}


STORED = tuple(each.name for each in fields(TrackResult) if each.name not in ("trace", "estimates"))
"""The fields that result.json holds."""
