"""The four files that `run` and `track` both save, and how a run is stored in them."""

import csv
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, NotRequired, TypedDict, TypeVar

from msgspec import Meta, convert, defstruct, structs

from accgossip.methods.rounds import Positive
from accgossip.methods.settings import METHODS, SAMPLINGS, one_of
from accgossip.methods.table import find, method_asked
from accgossip.results.files import (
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
from accgossip.wire.messages import Amount, Counted

Row = TypeVar("Row", bound=tuple[object, ...])
Table = Iterable[Sequence[object]]

RUN_FILES = ("result.json", "trace.csv", "values.csv", "detail.json")

_Value = Finite | Annotated[list[Finite], Meta(min_length=1)]


class _Parameters(TypedDict):
    lambda2: Amount
    nu: Amount
    rate: Amount
    planned_rounds: NotRequired[Amount]
    bound: NotRequired[Amount]
    period: NotRequired[Amount]
    radius: NotRequired[Amount]


class _Seconds(TypedDict):
    startup: Finite
    consensus: Finite


class _Run(TypedDict):
    """result.json. `Result` is public, so its own annotations stay plain."""

    status: str
    method: str
    sampling: str
    seed: Counted
    tol: Positive
    nodes: Counted
    edges: Counted
    ticks: Counted
    messages: Counted
    bytes: Counted
    relative_error: Amount | None
    true_average: _Value | None
    values: dict[str, _Value]
    columns: Annotated[list[str], Meta(min_length=1)]
    parameters: _Parameters
    seconds: _Seconds
    lost: NotRequired[list[str]]
    reason: NotRequired[str]
    epochs: NotRequired[Counted]
    resent: NotRequired[Counted]
    dropped: NotRequired[Counted]
    fallback: NotRequired[str]
    auto: NotRequired[bool]


def save_files(folder: Path, record: object, trace: Table, values: Table, detail: object) -> None:
    """Write `RUN_FILES`, or raise `InputError`. result.json comes last, so a folder that has one is whole."""
    (folder / "result.json").unlink(missing_ok=True)
    write_table(folder / "values.csv", values)
    write_table(folder / "trace.csv", trace)
    write_atomically(folder / "detail.json", json_text(detail, indent=None))
    write_atomically(folder / "result.json", json_text(record))


def read_trace(path: Path, row_type: type[Row]) -> list[Row]:
    """Each row as the NamedTuple `row_type`, whose annotations it must fit. Call it under `reading`."""
    columns = row_type.__annotations__
    # Unlike the tuple, a Struct takes cells by name, so an error names the column.
    declaration = defstruct("Row", list(columns.items()))
    trace = []
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = csv.DictReader(file, restval="missing")
        for row in rows:
            with within(f"line {rows.line_num}"):
                parsed = convert({name: row[name] or None for name in columns}, declaration, strict=False)
            trace.append(row_type(*structs.astuple(parsed)))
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
        trace = read_trace(path, TracePoint)
        if trace and trace[-1].tick != result.ticks:
            raise ValueError(f"it ends at tick {trace[-1].tick:,}, and the run at {result.ticks:,}")
        if not trace and result.relative_error is not None:
            raise ValueError("it has no rows")
    with reading(path := folder / "detail.json"):
        detail = parse_record(path.read_bytes()) if path.exists() else {}
    return replace(result, trace=trace, _detail=detail)


def _check(record: object) -> None:
    run = checked(record, _Run)
    one_of("'status'", run["status"], tuple(EXIT_CODES))
    one_of("'method'", run["method"], METHODS)
    one_of("'sampling'", run["sampling"], SAMPLINGS)
    method = find(run["method"], run["sampling"])
    if method is None:
        raise ValueError(f"its 'method' cannot have the 'sampling' {run['sampling']}")
    for name in ("period", "radius"):
        if method.fit_sweep and name not in run["parameters"]:
            raise ValueError(f"'parameters' lacks the {name!r} of its sweep")
    if run["true_average"] is not None and not run["values"]:
        raise ValueError("'values' is empty, though there is a 'true_average'")
    for name, value in run["values"].items():
        if _width(value) != _width(run["true_average"]):
            raise ValueError(f"'values' has another shape at {name!r} than 'true_average' has")


def _width(value: object) -> int | None:
    return len(value) if isinstance(value, list) else None
