"""The times of a series: which rows they put together, and in what order."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import Any

from accgossip.errors import InputError
from accgossip.readers.options import ValueOptions
from accgossip.readers.tables.numerals import is_number, parse_numbers
from accgossip.readers.tables.table import Table

_CLOCK = re.compile(r"\d?\d:\d\d(:\d\d([.,]\d+)?)?")
_KEEP = "to play the rows as they stand, give --keep-order"


def read_times(table: Table, clock: list[int]) -> list[str]:
    """A date and a time of day may have a column each. A row with no time, such as a total, is refused."""
    times = [" ".join(parts).strip() for parts in zip(*map(table.column, clock), strict=True)]
    if "" in times:
        raise table.error(times.index(""), "the time is empty")
    # The first row shows what a time looks like, since totals come last.
    for fits in (is_number, _date, _CLOCK.fullmatch, re.compile(r"\d").match, re.compile(r"\d").search):
        if fits(times[0]) and (odd := next((time for time in dict.fromkeys(times) if not fits(time)), None)):
            raise table.error(times.index(odd), f"{odd[:60]!r} is not a time like {times[0][:60]!r}")
    return times


def time_keys(
    table: Table, clock: list[int], times: list[str], nodes: Sequence[int], options: ValueOptions
) -> list[Any] | None:
    """A key for each row by which to sort them, or None to keep the order of the file.

    Only dates are sure to have an order. Hours wrap at midnight and `30.01` may be a day, so plain numbers
    are refused where some node's rows go both ways.
    """
    if options.keep_order:
        return None
    parts = [_keys(table, times, options)]
    if parts[0] is None:
        parts = [_keys(table, table.column(i), options) for i in clock]
    columns = sorted(filter(None, parts), key=lambda keys: not isinstance(keys[0], datetime))
    keys = list(zip(*columns, strict=True)) if len(columns) == len(parts) else []
    if keys and all(a <= b for a, b in pairwise(keys)):
        return keys if not isinstance(keys[0][0], str) else None
    if not keys or isinstance(keys[0][0], str) or (len(columns) > 1 and not isinstance(keys[0][0], datetime)):
        table.reporter.notify(
            f"the rows are played in the order of the file, from {times[0][:60]!r} to {times[-1][:60]!r}; "
            "only numbers, and dates such as 2024-03-01T08:00, are sorted"
        )
        return None
    if not isinstance(keys[0][0], datetime):
        _check_one_way(table, keys, nodes)
    table.reporter.notify(f"the rows are not in order of time, so they are sorted by it; {_KEEP}")
    return keys


def _date(time: str) -> datetime | None:
    """A date that begins with its year. A month alone stands for its first day."""
    if not re.match(r"\d{4}([-/]|\d{4}T)", time):
        return None
    time = re.sub(r" (UTC|GMT)$", "Z", time.replace("/", "-"))
    time = re.sub(r"(?<=[- T])\d(?=[-: T]|$)", r"0\g<0>", time)
    try:
        return datetime.fromisoformat(time + "-01" * (len(time) == 7))
    except ValueError:
        return None


def _keys(table: Table, cells: list[str], options: ValueOptions) -> list[Any] | None:
    """Numbers, dates, or times of day as padded text. None for anything else."""
    if all(cell.isdecimal() and len(cell) < 30 for cell in cells):
        return list(map(int, cells))  # Nanoseconds have more digits than a float.
    distinct = set(cells)
    if all(map(is_number, distinct)):
        return list(parse_numbers(cells, table.error, options.decimal).tolist())
    if all(map(_CLOCK.fullmatch, distinct)):
        return ["0" * (cell[1] == ":") + cell for cell in cells]
    dates = {cell: date for cell in distinct if (date := _date(cell))}
    if len(dates) == len(distinct) and len({date.tzinfo is None for date in dates.values()}) == 1:
        return [dates[cell] for cell in cells]
    return None


def _check_one_way(table: Table, keys: list[Any], nodes: Sequence[int]) -> None:
    latest: dict[int, Any] = {}
    ways: defaultdict[int, set[bool]] = defaultdict(set)
    for row, (node, key) in enumerate(zip(nodes, keys, strict=True)):
        if key != latest.setdefault(node, key):
            ways[node].add(key > latest[node])
        if len(ways[node]) > 1:
            raise table.error(row, f"the times both rise and fall; sort the rows by time, or {_KEEP}")
        latest[node] = key


def check_steps(table: Table, ids: int, nodes: list[int], steps: list[int], *, in_file_order: bool) -> None:
    """Raise InputError if a node has two readings at one step, or, `in_file_order`, goes back a step."""

    def error(row: int, message: str) -> InputError:
        return table.error(row, f"node {table.rows[row][ids]!r} {message}")

    rows: dict[tuple[int, int], int] = {}
    latest: dict[int, int] = {}
    for row, (node, step) in enumerate(zip(nodes, steps, strict=True)):
        if (earlier := rows.setdefault((node, step), row)) != row:
            raise error(row, f"has a second reading for one time; the first is in {table.place(earlier)}")
        if in_file_order and step < latest.get(node, 0):
            raise error(row, "goes back in time; sort the rows by time, or write times as 2024-03-01T08:00")
        latest[node] = step
