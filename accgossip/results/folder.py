"""The four files that `run` and `track` both save, and how a run is stored in them."""

import csv
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

from accgossip.methods.settings import LARGEST_COUNT, METHODS, SAMPLINGS
from accgossip.results.files import (
    check_fields,
    json_text,
    read_record,
    reading,
    write_atomically,
    write_table,
)
from accgossip.results.result import EXIT_CODES, FORMAT, Result, TracePoint, rebuild

Row = TypeVar("Row", bound=Sequence[object])
Table = Iterable[Sequence[object]]

RUN_FILES = ("result.json", "trace.csv", "values.csv", "detail.json")


def save_files(folder: Path, record: object, trace: Table, values: Table, detail: object) -> None:
    """Write `RUN_FILES`, or raise `InputError`. result.json comes last, so a folder that has one is whole."""
    (folder / "result.json").unlink(missing_ok=True)
    write_table(folder / "values.csv", values)
    write_table(folder / "trace.csv", trace)
    write_atomically(folder / "detail.json", json_text(detail, indent=None))
    write_atomically(folder / "result.json", json_text(record))


def read_trace(
    path: Path, columns: Sequence[str], parse: Callable[..., Row], signed: bool = False
) -> list[Row]:
    """`parse(*cells)` of each row, under `reading`. With `signed`, all but the first may be None or < 0."""
    trace = []
    with path.open(newline="", encoding="utf-8-sig") as file:
        rows = csv.DictReader(file, restval="missing")
        for row in rows:
            try:
                trace.append(parse(*(row[name] for name in columns)))
                if not (
                    is_amount(trace[-1][0]) and all(map(is_optional if signed else is_amount, trace[-1]))
                ):
                    raise ValueError("a number is out of range")
            except ValueError as cause:
                raise ValueError(f"line {rows.line_num}: {cause}") from None
    return trace


def save(result: Result, folder: Path) -> None:
    """Write a run, or raise `InputError`."""
    rows = ([name, *(x if isinstance(x, list) else [x])] for name, x in result.values.items())
    trace, values = [TracePoint._fields, *result.trace], [["node", *result.columns], *rows]
    save_files(folder, result.to_dict(), trace, values, result._detail)


def load(folder: Path) -> Result:
    """Read a run back. Only detail.json may be absent. Raises `InputError`, naming a damaged file."""
    with reading(path := folder / "result.json"):
        result = rebuild(read_record(path, FORMAT), [], {})
        _check(result)
    with reading(path := folder / "trace.csv"):
        trace = read_trace(path, TracePoint._fields, _point)
        if trace and trace[-1].tick != result.ticks:
            raise ValueError(f"it ends at tick {trace[-1].tick:,}, and the run at {result.ticks:,}")
        if not trace and result.relative_error is not None:
            raise ValueError("it has no rows")
    with reading(path := folder / "detail.json"):
        detail = read_record(path) if path.exists() else {}
    return replace(result, trace=trace, _detail=detail)


def _point(tick: str, seconds: str, error: str) -> TracePoint:
    return TracePoint(int(tick), float(seconds), float(error))


def _check(result: Result) -> None:
    width = len(result.true_average) if isinstance(result.true_average, list) else None

    def value(x: Any) -> bool:
        if width is None:
            return is_finite(x)
        return isinstance(x, list) and 0 < len(x) == width and all(map(is_finite, x))

    parameters = ("lambda2", "nu", "rate", *(("period", "radius") if result.sampling == "sweep" else ()))
    parameters += tuple({"planned_rounds", "bound"} & set(result.parameters or ()))
    check_fields(
        vars(result),
        status=lambda x: x in tuple(EXIT_CODES),
        method=lambda x: x in METHODS,
        sampling=lambda x: x in SAMPLINGS,
        **dict.fromkeys(("seed", "nodes", "edges", "ticks", "messages", "bytes"), is_count),
        **dict.fromkeys(("epochs", "resent", "dropped"), is_count),
        tol=lambda x: is_amount(x) and x > 0,
        relative_error=lambda x: x is None or is_amount(x),
        true_average=lambda x: x is None or value(x),
        values=lambda x: (
            isinstance(x, dict) and all(map(value, x.values())) and bool(x or result.true_average is None)
        ),
        columns=lambda x: is_texts(x) and len(x) > 0,
        lost=is_texts,
        auto=lambda x: isinstance(x, bool),
        **dict.fromkeys(("reason", "fallback"), lambda x: isinstance(x, str)),
        parameters=lambda x: isinstance(x, dict) and all(is_amount(x[k]) for k in parameters),
        seconds=lambda x: isinstance(x, dict) and all(is_finite(x[k]) for k in ("startup", "consensus")),
    )


def is_count(x: Any) -> bool:
    """Whether a stored value is a whole number from 0 to 2^62."""
    return type(x) is int and 0 <= x <= LARGEST_COUNT


def is_finite(x: Any) -> bool:
    """Whether a stored value is a finite number."""
    return type(x) in (int, float) and math.isfinite(x)


def is_optional(x: Any) -> bool:
    """Whether a stored value is None or a finite number."""
    return x is None or is_finite(x)


def is_amount(x: Any) -> bool:
    """Whether a stored value is a finite number of 0 or more."""
    return is_finite(x) and x >= 0


def is_texts(x: Any) -> bool:
    """Whether a stored value is a list of strings."""
    return isinstance(x, list) and all(isinstance(item, str) for item in x)
