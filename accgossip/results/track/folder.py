"""A folder of `track`. Its files have the names of a run's, so that either replaces the other whole."""

import csv
from dataclasses import replace
from pathlib import Path
from typing import Any

from accgossip.results.files import (
    check_fields,
    json_text,
    read_record,
    reading,
    write_atomically,
    write_table,
)
from accgossip.results.folder import is_amount, is_count, is_finite, is_texts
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
    """Write a result, or raise `InputError`. result.json comes last, so a folder that has one is whole."""
    (folder / "result.json").unlink(missing_ok=True)
    write_table(folder / "values.csv", [("node", "estimate"), *result.values.items()])
    write_table(folder / "trace.csv", [Sample._fields, *result.trace])
    detail = {"estimates": result.estimates}
    write_atomically(folder / "detail.json", json_text(detail, indent=None))
    write_atomically(folder / "result.json", json_text(result.to_dict()))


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
        trace = _read_trace(path)
        ended_s = result.seconds["series"] + result.seconds["settling"]
        if abs((trace[-1].seconds if trace else 0.0) - ended_s) > 1e-6:
            raise ValueError(f"it does not end with the run, at {ended_s:g} s")
    estimates = {}
    with reading(path := folder / "detail.json"):
        if path.exists():
            check_fields(detail := read_record(path), estimates=lambda x: _are_estimates(x, len(trace)))
            estimates = detail["estimates"]
    return replace(result, trace=trace, estimates=estimates)


def _read_trace(path: Path) -> list[Sample]:
    trace = []
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = csv.DictReader(file, restval="missing")
        for row in rows:
            try:
                seconds, *others = (row[name] for name in Sample._fields)
                sample = Sample(float(seconds), *(float(cell) if cell else None for cell in others))
                if not (is_amount(sample.seconds) and all(map(_is_optional, sample))):
                    raise ValueError("a number is out of range")
            except ValueError as cause:
                raise ValueError(f"line {rows.line_num}: {cause}") from None
            trace.append(sample)
    return trace


def _check(record: dict[str, Any]) -> None:
    check_fields(
        record,
        status=lambda x: x in tuple(EXIT_CODES),
        reason=lambda x: isinstance(x, str),
        **dict.fromkeys(("true_average", "error"), _is_optional),
        atol=lambda x: is_amount(x) or (x is None and record["status"] != "converged"),
        values=lambda x: isinstance(x, dict) and all(map(_is_optional, x.values())),
        lost=is_texts,
        parts=lambda x: (
            isinstance(x, list) and all(is_texts(p["nodes"]) and _is_optional(p["true_average"]) for p in x)
        ),
        events=lambda x: isinstance(x, list) and all(map(_is_event, x)),
        **dict.fromkeys(("events_omitted", "nodes", "edges", "rows", "rows_played", "exchanges"), is_count),
        **dict.fromkeys(("step", "interval"), is_amount),
        momentum=lambda x: isinstance(x, bool),
        seconds=lambda x: all(is_amount(x[name]) for name in ("startup", "series", "settling")),
    )


def _is_optional(x: Any) -> bool:
    return x is None or is_finite(x)


def _is_event(x: Any) -> bool:
    return is_amount(x["seconds"]) and x["kind"] in EVENTS and is_texts([x["node"], x["text"]])


def _are_estimates(x: Any, samples: int) -> bool:
    return isinstance(x, dict) and all(
        isinstance(each, list) and len(each) == samples and all(map(_is_optional, each))
        for each in x.values()
    )
