"""A folder of `track`. Its files have the names of a run's, so that either replaces the other whole."""

from dataclasses import replace
from pathlib import Path
from typing import TypedDict

from accgossip.methods.settings import one_of
from accgossip.results.files import Amount, Count, Finite, checked, parse_record, reading
from accgossip.results.folder import read_trace, save_files
from accgossip.results.track.result import (
    COMMAND,
    EVENTS,
    EXIT_CODES,
    FORMAT,
    STORED,
    Event,
    Sample,
    TrackResult,
)


class _Part(TypedDict):
    nodes: list[str]
    true_average: Finite | None


class _Event(TypedDict):
    seconds: Amount
    kind: str
    node: str
    text: str


class _Seconds(TypedDict):
    startup: Amount
    series: Amount
    settling: Amount


class _Tracking(TypedDict):
    """result.json."""

    status: str
    reason: str
    true_average: Finite | None
    error: Finite | None
    atol: Amount | None
    values: dict[str, Finite | None]
    lost: list[str]
    parts: list[_Part]
    events: list[_Event]
    events_omitted: Count
    nodes: Count
    edges: Count
    rows: Count
    rows_played: Count
    step: Amount
    interval: Amount
    momentum: bool
    exchanges: Count
    seconds: _Seconds


class _TraceRow(TypedDict):
    seconds: Amount
    true_average: Finite | None
    lowest: Finite | None
    highest: Finite | None
    error: Finite | None


class _Detail(TypedDict):
    """detail.json."""

    estimates: dict[str, list[Finite | None]]


def save(result: TrackResult, folder: Path) -> None:
    """Write a result, or raise `InputError`."""
    trace, values = [Sample._fields, *result.trace], [("node", "estimate"), *result.values.items()]
    save_files(folder, result.to_dict(), trace, values, {"estimates": result.estimates})


def is_track_folder(folder: Path) -> bool:
    """Whether `track` wrote the result.json of `folder`. Raises `InputError` if that cannot be read."""
    with reading(path := folder / "result.json"):
        return parse_record(path.read_bytes()).get("command") == COMMAND


def load(folder: Path) -> TrackResult:
    """Read a result back. Only detail.json may be absent. Raises `InputError`, naming a damaged file."""
    with reading(path := folder / "result.json"):
        record = parse_record(path.read_bytes(), FORMAT)
        _check(record)
        events = [Event(*(event[name] for name in Event._fields)) for event in record["events"]]
        result = replace(TrackResult(**{name: record[name] for name in STORED}), events=events)
    with reading(path := folder / "trace.csv"):
        trace = read_trace(path, Sample._fields, _sample, _TraceRow)
        ended_s = result.seconds["series"] + result.seconds["settling"]
        if abs((trace[-1].seconds if trace else 0.0) - ended_s) > 1e-6:
            raise ValueError(f"it does not end with the run, at {ended_s:g} s")
    estimates = {}
    with reading(path := folder / "detail.json"):
        if path.exists():
            estimates = checked(parse_record(path.read_bytes()), _Detail)["estimates"]
        for name, each in estimates.items():
            if len(each) != len(trace):
                raise ValueError(f"'estimates' has {len(each):,} of {name!r}, for {len(trace):,} samples")
    return replace(result, trace=trace, estimates=estimates)


def _sample(seconds: str, *others: str) -> Sample:
    return Sample(float(seconds), *(float(cell) if cell else None for cell in others))


def _check(record: object) -> None:
    tracking = checked(record, _Tracking)
    one_of("'status'", tracking["status"], tuple(EXIT_CODES))
    if tracking["status"] == "converged" and tracking["atol"] is None:
        raise ValueError("it has converged, and yet has no 'atol'")
    for k, event in enumerate(tracking["events"]):
        one_of(f"the 'kind' of events[{k}]", event["kind"], EVENTS)
