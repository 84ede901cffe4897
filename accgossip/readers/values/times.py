"""The times of a series: which rows they put together, and in what order."""

from datetime import datetime
from typing import Any

from accgossip.errors import InputError
from accgossip.readers.source import Reporter
from accgossip.readers.tables.numerals import is_number
from accgossip.readers.tables.table import Table


def read_times(table: Table, clock: list[int]) -> list[str]:
    """A date and a time of day may have a column each. A word among times, such as "Mean", is refused."""
    times = [" ".join(parts).strip() for parts in zip(*map(table.column, clock), strict=True)]
    words = [row for row, time in enumerate(times) if time and not any(map(str.isdigit, time))]
    if 0 < 2 * len(words) < len(times):
        raise table.error(words[0], f"{times[words[0]][:60]!r} is not a time; remove the row")
    return times


def sort_keys(times: list[str]) -> list[Any] | None:
    """Numbers and ISO dates have an order. Times of day wrap at midnight, so they have none."""
    try:
        if all(map(is_number, times)):
            return [float(time.replace(",", ".")) for time in times]
        moments = [datetime.fromisoformat(time) for time in times]
    except ValueError:
        return None
    return moments if len({moment.tzinfo is None for moment in moments}) == 1 else None


def time_order(keys: list[Any], reporter: Reporter) -> list[int]:
    """The indices that sort the keys, with a notice if the file was in another order."""
    order = sorted(range(len(keys)), key=keys.__getitem__)
    if order != list(range(len(keys))):
        reporter.notify("the rows are not in order of time, so they are sorted by it")
    return order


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
