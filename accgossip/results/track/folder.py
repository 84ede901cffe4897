"""A folder of `track`. Its files have the names of a run's, so that either replaces the other whole."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Any, TypedDict

from accgossip.methods.settings import one_of
from accgossip.results.files import Finite, checked, parse_record, reading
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
        result = _parse(parse_record(path.read_bytes(), FORMAT))
    with reading(path := folder / "trace.csv"):
        trace = read_trace(path, Sample)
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


def _parse(record: dict[str, Any]) -> TrackResult:
    stored = {name: record[name] for name in STORED}
    checked(stored, TrackResult)
    events = [Event(*(event[each.name] for each in fields(Event))) for event in stored["events"]]
    result = replace(TrackResult(**stored), events=events)
    one_of("'status'", result.status, tuple(EXIT_CODES))
    if result.status == "converged" and result.atol is None:
        raise ValueError("it has converged, and yet has no 'atol'")
    for k, event in enumerate(events):
        one_of(f"the 'kind' of events[{k}]", event.kind, EVENTS)
    return result
