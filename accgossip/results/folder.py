"""The four files that `run` and `track` both save, and how a run is stored in them."""

import csv
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, NotRequired, TypedDict, TypeVar

from msgspec import Meta

from accgossip.methods.settings import METHODS, SAMPLINGS, one_of
from accgossip.methods.table import find, method_asked
from accgossip.results.files import (
    Amount,
    Count,
    Finite,
    checked,
    json_text,
    parse_record,
    reading,
    within,
    write_atomically,
    write_table,
)
from accgossip.results.result import EXIT_CODES, FORMAT, Result, TracePoint, rebuild

Row = TypeVar("Row", bound=Sequence[object])
Table = Iterable[Sequence[object]]

RUN_FILES = ("result.json", "trace.csv", "values.csv", "detail.json")

_Value = Finite | Annotated[list[Finite], Meta(min_length=1)]


class _Parameters(TypedDict):
    lambda2: Amount
    nu: Amount
    rate: Amount
    planned_rounds: NotRequired[Amount]
    bound: NotRequired[Amount]


class _Seconds(TypedDict):
    startup: Finite
    consensus: Finite


class _Run(TypedDict):
    """result.json."""

    status: str
    method: str
    sampling: str
    seed: Count
    tol: Annotated[float, Meta(gt=0, le=sys.float_info.max)]
    nodes: Count
    edges: Count
    ticks: Count
    messages: Count
    bytes: Count
    relative_error: Amount | None
    true_average: _Value | None
    values: dict[str, _Value]
    columns: Annotated[list[str], Meta(min_length=1)]
    parameters: _Parameters
    seconds: _Seconds
    lost: NotRequired[list[str]]
    reason: NotRequired[str]
    epochs: NotRequired[Count]
    resent: NotRequired[Count]
    dropped: NotRequired[Count]
    fallback: NotRequired[str]
    auto: NotRequired[bool]


class _SweepParameters(TypedDict):
    period: Amount
    radius: Amount


class _SweepRun(TypedDict):
    """What the result.json of a sweep holds besides."""

    parameters: _SweepParameters


class _TraceRow(TypedDict):
    tick: Amount
    seconds: Amount
    relative_error: Amount


def save_files(folder: Path, record: object, trace: Table, values: Table, detail: object) -> None:
    """Write `RUN_FILES`, or raise `InputError`. result.json comes last, so a folder that has one is whole."""
    (folder / "result.json").unlink(missing_ok=True)
    write_table(folder / "values.csv", values)
    write_table(folder / "trace.csv", trace)
    write_atomically(folder / "detail.json", json_text(detail, indent=None))
    write_atomically(folder / "result.json", json_text(record))


def read_trace(path: Path, columns: Sequence[str], parse: Callable[..., Row], declaration: type) -> list[Row]:
    """`parse(*cells)` of each row, which must fit `declaration`. Call it under `reading`."""
    trace = []
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = csv.DictReader(file, restval="missing")
        for row in rows:
            with within(f"line {rows.line_num}"):
                parsed = parse(*(row[name] for name in columns))
                checked(dict(zip(columns, parsed, strict=True)), declaration)
            trace.append(parsed)
    return trace


def save(result: Result, folder: Path) -> None:
    """Write a run, or raise `InputError`."""
    rows = ([name, *(x if isinstance(x, list) else [x])] for name, x in result.values.items())
    trace, values = [TracePoint._fields, *result.trace], [["node", *result.columns], *rows]
    save_files(folder, result.to_dict(), trace, values, result._detail)


def load(folder: Path) -> Result:
    """Read a run back. Only detail.json may be absent. Raises `InputError`, naming a damaged file."""
    with reading(path := folder / "result.json"):
        record = parse_record(path.read_bytes(), FORMAT)
        _check(record)
        result = rebuild(record, [], {})
        with within("'fallback'"):
            method_asked(result)
    with reading(path := folder / "trace.csv"):
        trace = read_trace(path, TracePoint._fields, _point, _TraceRow)
        if trace and trace[-1].tick != result.ticks:
            raise ValueError(f"it ends at tick {trace[-1].tick:,}, and the run at {result.ticks:,}")
        if not trace and result.relative_error is not None:
            raise ValueError("it has no rows")
    with reading(path := folder / "detail.json"):
        detail = parse_record(path.read_bytes()) if path.exists() else {}
    return replace(result, trace=trace, _detail=detail)


def _point(tick: str, seconds: str, error: str) -> TracePoint:
    return TracePoint(int(tick), float(seconds), float(error))


def _check(record: object) -> None:
    run = checked(record, _Run)
    one_of("'status'", run["status"], tuple(EXIT_CODES))
    one_of("'method'", run["method"], METHODS)
    one_of("'sampling'", run["sampling"], SAMPLINGS)
    method = find(run["method"], run["sampling"])
    if method is None:
        raise ValueError(f"its 'method' cannot have the 'sampling' {run['sampling']}")
    if method.fit_sweep:
        checked(record, _SweepRun)
    if run["true_average"] is not None and not run["values"]:
        raise ValueError("'values' is empty, though there is a 'true_average'")
    for name, value in run["values"].items():
        if _width(value) != _width(run["true_average"]):
            raise ValueError(f"'values' has another shape at {name!r} than 'true_average' has")


def _width(value: object) -> int | None:
    return len(value) if isinstance(value, list) else None
