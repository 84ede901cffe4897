"""Where a series begins, and which of its columns name the nodes or were given as the time."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count, pairwise, takewhile

import numpy as np

from accgossip.readers.names import is_whole, repeats
from accgossip.readers.options import NO_IDS, SeriesOptions
from accgossip.readers.series.times import SAY_ORDER, mostly_fall
from accgossip.readers.source import Reporter
from accgossip.readers.tables.grid import HEAD_ROWS, Grid, Row
from accgossip.readers.tables.headers import fold, is_id_name, is_time_name
from accgossip.readers.tables.numerals import is_gap, is_number
from accgossip.readers.tables.table import (
    Table,
    comment_names,
    divide,
    fits_columns,
    is_units,
    without_total,
)
from accgossip.readers.values.columns import is_text
from accgossip.readers.values.layout import transposed
from accgossip.readers.values.matching import Matcher

_TIME_LIKE = re.compile(r"\d+(:\d\d|[-/.]\w+[-/.]\d)")
_LONG_NUMBER = re.compile(r"\d{8,}(\.\d+)?$")  # A Unix time, or a date such as 20240301.
_MOST_ROWS_OF_UNITS = 4


@dataclass(frozen=True)
class SeriesLayout:
    """Finds the header and the records in a grid of readings."""

    matcher: Matcher
    options: SeriesOptions

    def table(self, grid: Grid) -> Table:
        return without_total(self._divide(transposed(grid) if self.options.transpose else grid))

    def given_times(self, table: Table) -> list[int]:
        """The columns of --time-column."""
        # Beside a column for the node 1, "--time-column 1" means the first column.
        others = replace(table, header=["" if name in self.matcher else name for name in table.header])
        asked = ((others if is_whole(name) else table, name) for name in self.options.time_columns)
        return list(dict.fromkeys(among.find(name, "--time-column") for among, name in asked))

    def named_times(self, table: Table, columns: Sequence[int]) -> list[int]:
        """Those of the columns that are named like a time, and after them any that holds only AM and PM."""
        named = [i for i in columns if table.header and is_time_name(table.header[i])]
        head = table.only(range(min(HEAD_ROWS, len(table.records))))
        halves = [i for i in columns if {cell.upper() for cell in head.column(i)} <= {"AM", "PM"}]
        return named and list(dict.fromkeys(named + halves))

    def _names_all(self, cells: Row) -> bool:
        return self.matcher.coverage(cells) == self.matcher.n

    def in_any_case(self, names: Row, reporter: Reporter) -> Row | None:
        """The names as the graph writes them, if only their letter case keeps them from naming every node."""
        if self._names_all(names) or not self._names_all(respelled := self.matcher.respelled(names)):
            return None
        reporter.notify("the names are matched to the nodes whatever their letter case")
        return respelled

    def _divide(self, grid: Grid) -> Table:
        """The header is the row that names every node, or else the first full row of names."""
        head = grid.rows[:HEAD_ROWS]
        head = head[: next((i + 1 for i, row in enumerate(head) if self._is_readings(row)), len(head))]
        if not any(map(self._names_all, head)) and not self.options.ignore_ids:
            grid.rows[: len(head)] = head = [self.in_any_case(row, grid.reporter) or row for row in head]
        header = next((i for i, row in enumerate(head) if self._is_header(grid, row)), None)
        full = (
            i for i, row in enumerate(head) if self._is_readings(row) or fits_columns(grid, row, grid.width)
        )
        start = next(full, 0)
        if self.options.ignore_ids and header is None:
            return divide(grid, start + 1, start)
        if self.options.id_column is None:
            for above, names in enumerate(comment_names(grid, 0) if header is None else ()):
                if (not above or len(names) == grid.width) and self._names_all(names):
                    return Table(grid, names, range(len(grid.rows)))
            # Below a header, a row of readings may name every node of a small graph by chance.
            titled = header is not None and not any(_is_heading(c) or c in self.matcher for c in head[header])
            last = len(head) if header is None or titled else header
            naming = (i for i, row in enumerate(head) if self._names_all(row))
            header = next((i for i in naming if i < last or is_time_name(head[i][0])), header)
            if header is None and _is_data_frame(grid.rows[start : start + HEAD_ROWS]):
                header = start
        if header is None:
            return divide(grid, start)
        if self._is_readings(grid.rows[header]):
            grid.reporter.notify(
                f"{grid.place(header)} is read as the names of the nodes; "
                f"if it holds readings, give --id-column {NO_IDS}"
            )
        start, timed = header + 1, grid.rows[header][0] not in self.matcher
        for row in grid.rows[start : start + _MOST_ROWS_OF_UNITS]:
            blank = start == header + 1 and is_units(row) and (timed or not all(map(is_gap, row)))
            if not blank and not self._is_description(row):
                break
            start += 1
        return divide(grid, start, header)

    def _is_readings(self, row: Row) -> bool:
        """Whether a row holds only numbers and gaps, perhaps after its time."""
        cells = row[1:] if _TIME_LIKE.match(row[0]) and any(map(is_number, row[1:])) else row
        return all(is_number(cell) or is_gap(cell) or cell in self.options.missing for cell in cells)

    def _is_description(self, row: Row) -> bool:
        """Whether a row below the header is a logger's, like `TS,RN,Deg C`, and has no time or reading."""
        if any(is_number(cell) or _TIME_LIKE.match(cell) for cell in row):
            return False
        return not self._is_readings([cell for cell in row[1:] if cell not in self.matcher] or [""])

    def _is_header(self, grid: Grid, row: Row) -> bool:
        if not fits_columns(grid, row, grid.width) or all(map(is_gap, row[1:] or row)):
            return False
        asked = set(map(fold, (self.options.id_column or "", *self.options.time_columns))) - {""}
        named = any(_is_heading(cell) or (fold(cell) in asked and not is_number(cell)) for cell in row[:2])
        named |= row[0].isalpha() and all(cell in self.matcher for cell in row[1:])
        plain = not self._is_readings(row) and not any(is_number(c) or is_gap(c) for c in row[1:])
        return not is_number(row[0]) and (named or plain)

    def id_column(self, table: Table, clock: list[int]) -> int | None:
        """The column of node names in a long table, or None for a wide table."""
        if (given := self.options.id_column) is not None:
            return None if given == NO_IDS and given not in table.header else table.find(given, "--id-column")
        if table.header:
            free = {i: name for i, name in enumerate(table.header) if i not in clock}
            named = [i for i, name in free.items() if is_id_name(name) and name not in self.matcher]
            if self._names_all(table.header) or (not named and self.matcher.coverage(table.header)):
                return None
            found = named or [i for i in free if self._names_all(table.column(i))]
            if len(found) > 1 and not named:
                raise table.reporter.error(
                    f"the columns {table.titles(found)} all name nodes; give --id-column"
                )
            return max(found, key=lambda i: self.matcher.coverage(table.column(i)), default=None)
        if table.width != 3 or 1 in clock:
            return None
        middle = table.column(1)
        if is_text(middle):
            return 1 if self.matcher.coverage(middle) else None
        if not self._names_all(middle):
            return None
        if self.matcher.n == 3 - len(clock) and (
            clock or all(is_number(c) or is_gap(c) for c in table.column(0))
        ):
            raise table.reporter.error(
                "each row may be a time, a node and a value, or a reading for each node; "
                f"give --id-column 2 or --id-column {NO_IDS}"
            )
        return 1


def _is_heading(cell: str) -> bool:
    return is_time_name(cell) or is_id_name(cell)


def rises(cells: list[str]) -> bool:
    """Whether the cells are whole numbers, each above the one before."""
    return all(map(is_whole, cells)) and all(int(a) < int(b) for a, b in pairwise(cells))


def _is_data_frame(rows: list[Row]) -> bool:
    """Whether pandas wrote these rows: numbered columns beside an empty corner, above a rising index."""
    (corner, *names), *below = rows
    index = [row[0] for row in below]
    numbered = not corner and len(names) > 1 and all(map(is_whole, names)) and not repeats(names)
    timed = len(index) > 0 and all(map(_TIME_LIKE.match, index))
    return numbered and (timed or (index[:1] == ["0"] and rises(index)) or (len(index) > 2 and rises(index)))


def check_unread_times(played: Table, clock: list[int], unread: list[int]) -> None:
    """Raise InputError if columns that were not read look like times, and fall as the rows are played."""
    head = played.only(range(min(HEAD_ROWS, len(played.records))))
    timed = {i for i in unread if all(_TIME_LIKE.match(c) or _LONG_NUMBER.match(c) for c in head.column(i))}
    coarse = bool(clock) and repeats([" ".join(row[i] for i in clock) for row in head.rows])
    if coarse or all(re.fullmatch(r"(19|20)\d\d", cell) for cell in head.column(0)):
        # The numbers after a year, or after a time that rows share, may be smaller units under any names.
        whole = {i for i in unread if all(map(is_whole, head.column(i)))}
        timed |= set(takewhile({*clock, *whole}.__contains__, count(min(clock, default=0))))
    if timed.issubset(clock):
        return
    # A count of the rows rises whichever way the times go.
    counted = all(is_whole(cell) and len(cell) < 8 for i in clock for cell in head.column(i))
    columns = sorted(timed if counted and not coarse else {*clock, *timed})
    times = [" ".join(parts) for parts in zip(*map(played.column, columns), strict=True)]
    if mostly_fall(times, np.arange(len(times)), np.zeros(len(times), np.int64)):
        raise played.reporter.error(
            f"the rows would be played from {times[0][:60]!r} back to {times[-1][:60]!r} in "
            f"{played.titles(columns)}; name each column of the time with --time-column, or {SAY_ORDER}"
        )


def report_unread_times(table: Table, columns: list[int]) -> None:
    """Where no column is known to hold times, tell of one that counts up or down as times do."""
    for column in columns[:2]:
        cells = table.column(column)[:HEAD_ROWS]
        if table.header:
            likely = len(cells) > 1 and (rises(cells[::-1]) or all(map(_TIME_LIKE.match, cells)))
        else:
            gaps = {int(b) - int(a) for a, b in pairwise(cells)} if len(cells) > 2 and rises(cells) else ()
            likely = len(gaps) == 1 or (bool(gaps) and all(map(_LONG_NUMBER.match, cells)))
        if likely:
            name = table.title(column)
            table.reporter.notify(
                f"column {name!r} looks like times or an index, and is not read as that; "
                f"if it is one, give --time-column {shlex.quote(name)}"
            )
