"""The result of a run."""

from dataclasses import dataclass, field, fields
from typing import Any, NamedTuple

from accgossip.methods.settings import ROUND_METHODS
from accgossip.wire.messages import Amount, Counted

FORMAT = 1

EXIT_CODES = {
    "converged": 0,
    "completed": 0,
    "tick_limit": 1,
    "stalled": 1,
    "diverged": 1,
    "failed": 3,
    "interrupted": 130,
}
EXIT_BAD_INPUT = 2


class TracePoint(NamedTuple):
    """The error at one tick, and the seconds since the first."""

    tick: Counted
    seconds: Amount
    relative_error: Amount


@dataclass(frozen=True)
class Result:
    """What a run measured. docs/results.md describes each field.

    `values` is a consensus only where `status` is "converged".
    """

    status: str
    method: str
    sampling: str
    seed: int
    tol: float
    nodes: int
    edges: int
    ticks: int
    messages: int
    bytes: int
    relative_error: float | None
    true_average: float | list[float] | None
    values: dict[str, Any] = field(repr=False)
    columns: list[str] = field(repr=False)
    parameters: dict[str, float]
    seconds: dict[str, float]
    lost: list[str] = field(default_factory=list)
    reason: str = ""
    epochs: int = 1
    resent: int = 0
    dropped: int = 0
    trace: list[TracePoint] = field(default_factory=list, repr=False)
    _detail: dict[str, Any] = field(default_factory=dict, repr=False)
    """The content of detail.json, from which reports are drawn."""
    fallback: str = ""
    """Why `sampling` is "tuned" where a sweep was asked for, or `method` "chebyshev" for "polynomial"."""
    auto: bool = False
    """Whether `method` and `sampling` were chosen by the method auto."""

    @property
    def rounds(self) -> int | None:
        """The rounds of "polynomial" or "chebyshev", each of `edges` ticks. None for other methods."""
        return self.ticks // max(1, self.edges) if self.method in ROUND_METHODS else None

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json. It has `rounds`, `fallback` and `auto` only where they apply."""
        left_out = {"trace", "_detail"} | {name for name in ("fallback", "auto") if not getattr(self, name)}
        stored = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in left_out}
        return {"format": FORMAT, **stored, **({} if self.rounds is None else {"rounds": self.rounds})}


def rebuild(record: dict[str, Any], trace: list[Any], detail: dict[str, Any]) -> Result:
    """The inverse of `Result.to_dict`."""
    known = {f.name for f in fields(Result)}
    return Result(
        **{name: value for name, value in record.items() if name in known},
        trace=[TracePoint(int(tick), float(seconds), float(error)) for tick, seconds, error in trace],
        _detail=detail,
    )
