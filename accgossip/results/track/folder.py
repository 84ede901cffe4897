"""A folder of `track`. Its files have the names of a run's, so that either replaces the other whole."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from accgossip.results.files import check_fields, read_record, reading
from accgossip.results.folder import is_amount, is_count, is_optional, is_texts, read_trace, save_files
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


def save(result: TrackResult, folder: Path) -> None:
    """Write a result, or raise `InputError`."""
    trace, values = [Sample._fields, *result.trace], [("node", "estimate"), *result.values.items()]
    save_files(folder, result.to_dict(), trace, values, {"estimates": result.estimates})


def is_track_folder(folder: Path) -> bool:
    """Whether `track` wrote the result.json of `folder`. Raises `InputError` if that cannot be read."""
    with reading(path := folder / "result.json"):
        return read_record(path).get("command") == COMMAND


def load(folder: Path) -> TrackResult:
    """Read a result back. Only detail.json may be absent. Raises `InputError`, naming a damaged file."""
    with reading(path := folder / "result.json"):
        record = read_record(path, FORMAT)
        _check(record)
        events = [Event(*(event[name] for name in Event._fields)) for event in record["events"]]
        result = replace(TrackResult(**{name: record[name] for name in STORED}), events=events)
    with reading(path := folder / "trace.csv"):
        trace = read_trace(path, Sample._fields, _sample, signed=True)
        ended_s = result.seconds["series"] + result.seconds["settling"]
        if abs((trace[-1].seconds if trace else 0.0) - ended_s) > 1e-6:
            raise ValueError(f"it does not end with the run, at {ended_s:g} s")
    estimates = {}
    with reading(path := folder / "detail.json"):
        if path.exists():
            check_fields(detail := read_record(path), estimates=lambda x: _are_estimates(x, len(trace)))
            estimates = detail["estimates"]
    return replace(result, trace=trace, estimates=estimates)


def _sample(seconds: str, *others: str) -> Sample:
    return Sample(float(seconds), *(float(cell) if cell else None for cell in others))


def _check(record: dict[str, Any]) -> None:
    check_fields(
        record,
        status=lambda x: x in tuple(EXIT_CODES),
        reason=lambda x: isinstance(x, str),
        **dict.fromkeys(("true_average", "error"), is_optional),
        atol=lambda x: is_amount(x) or (x is None and record["status"] != "converged"),
        values=lambda x: isinstance(x, dict) and all(map(is_optional, x.values())),
        lost=is_texts,
        parts=lambda x: (
            isinstance(x, list) and all(is_texts(p["nodes"]) and is_optional(p["true_average"]) for p in x)
        ),
        events=lambda x: isinstance(x, list) and all(map(_is_event, x)),
        **dict.fromkeys(("events_omitted", "nodes", "edges", "rows", "rows_played", "exchanges"), is_count),
        **dict.fromkeys(("step", "interval"), is_amount),
        momentum=lambda x: isinstance(x, bool),
        seconds=lambda x: all(is_amount(x[name]) for name in ("startup", "series", "settling")),
    )


def _is_event(x: Any) -> bool:
    return is_amount(x["seconds"]) and x["kind"] in EVENTS and is_texts([x["node"], x["text"]])


def _are_estimates(x: Any, samples: int) -> bool:
    return isinstance(x, dict) and all(
        isinstance(each, list) and len(each) == samples and all(map(is_optional, each)) for each in x.values()
    )
