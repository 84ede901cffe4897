"""Readings that change with time, from a wide table (a column per node) or a long one (time, node, value)."""

import os
import re
import shlex
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import listing
from accgossip.limits import MAX_CELLS, check_limit
from accgossip.readers.json_text import parse_json
from accgossip.readers.names import is_whole, natural_order, repeats
from accgossip.readers.options import NO_IDS, SeriesOptions
from accgossip.readers.signatures import recognise
from accgossip.readers.source import Notify, Reporter, Source, open_source
from accgossip.readers.tables.grid import HEAD_ROWS, SPACES, Grid, Row, split_text
from accgossip.readers.tables.headers import fold, is_id_name, is_time_name
from accgossip.readers.tables.json_tables import table_records, to_grid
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
from accgossip.readers.values.missing import without_codes
from accgossip.readers.values.times import check_steps, read_steps
from accgossip.topologies.network import Network

_KINDS_OF_READING = {"variable", "quantity", "measurement", "metric", "field", "parameter", "unit", "units"}
_TIME_LIKE = re.compile(r"\d+(:\d\d|[-/.]\w+[-/.]\d)")
_MOST_ROWS_OF_UNITS = 4


@dataclass(frozen=True)
class Series:
    """Readings by time and node.

    Attributes:
        array: Shape (rows, nodes), in the network's node order. NaN means no new reading.
        times: The time of each row as the file writes it, or None where it has no column of times.
        order: "rising" if the file is in order of time, "sorted" if it had to be sorted, or else "file".
        layout: "wide" for a column for each node, or "long" for a row for each reading.
    """

    array: Floats
    times: tuple[str, ...] | None = None
    order: str = "file"
    layout: str = "wide"


def load_series(
    source: str | os.PathLike[str],
    network: Network,
    *,
    options: SeriesOptions = SeriesOptions(),  # noqa: B008 (frozen)
    notify: Notify,
    explain: Notify | None = None,
) -> Series:
    """Read a table of readings over time.

    Args:
        source: The path of a table as text, xlsx or JSON, or "-" for standard input.
        network: The nodes that need readings.
        options: What the file alone leaves open.
        notify: Receives a line for each thing that is assumed or left out.
        explain: Receives a line for each step of the reading.

    Returns:
        At least one row, with at least one reading for each node.

    Raises:
        InputError: The file cannot be read, has two readings, or has no reading for some node.
    """
    path = os.fspath(source)
    reporter = Reporter("standard input" if path == "-" else path, notify, explain)
    reader = _SeriesReader(Matcher(network), options)
    return reporter.within_memory(lambda: reader.read(open_source(path, reporter)))


@dataclass(frozen=True)
class _SeriesReader:
    matcher: Matcher
    options: SeriesOptions

    def read(self, source: Source) -> Series:
        options, reporter = self.options, source.reporter
        if source.is_workbook:
            from accgossip.readers.tables.workbooks import read_workbook

            return read_workbook(source, self._read_grid, options.sheet, options.decimal)
        if options.sheet is not None:
            raise reporter.error("--sheet applies to an xlsx workbook only")
        text = source.text(options.encoding)
        kind = recognise(text, source)
        if kind == "json" and (records := table_records(parse_json(text, reporter), reporter)):
            return self._read_grid(to_grid(records, reporter))
        if kind is not None:
            raise reporter.error(f"this {kind} file holds no table of readings; save them as CSV or xlsx")
        # Empty cells between tabs must keep their columns, though they look like blanks.
        tabs = {line.count("\t") for line in text.split("\n", HEAD_ROWS)[:HEAD_ROWS] if line.strip("\t ")}
        separator = "\t" if len(tabs) == 1 and tabs != {0} and re.search(r"(?m)^\t|\t$|\t\t", text) else None
        return self._read_grid(split_text(text, reporter, separator))

    def _read_grid(self, grid: Grid) -> Series:
        table = without_total(self._divide(transposed(grid) if self.options.transpose else grid))
        # Beside a column for the node 1, "--time-column 1" means the first column.
        others = replace(table, header=["" if name in self.matcher else name for name in table.header])
        asked = ((others if is_whole(name) else table, name) for name in self.options.time_columns)
        clock = list(dict.fromkeys(among.find(name, "--time-column") for among, name in asked))
        ids = self._id_column(table, clock)
        series = self._wide(table, clock) if ids is None else self._long(table, ids, clock)
        array = without_codes(series.array, self.options.missing, table.reporter, by_column=False)
        if unread := np.flatnonzero(np.isnan(array).all(axis=0)).tolist():
            raise table.reporter.error(
                self.matcher.lacking("reading", unread) + self.matcher.drop_advice(unread)
            )
        return replace(series, array=array)

    def _numbers(self, table: Table, columns: list[int]) -> Floats:
        return table.numbers(columns, self.options.decimal, gaps=True, missing=self.options.missing)

    def _names_all(self, cells: Row) -> bool:
        return self.matcher.coverage(cells) == self.matcher.n

    def _in_any_case(self, names: Row, reporter: Reporter) -> Row | None:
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
            grid.rows[: len(head)] = head = [self._in_any_case(row, grid.reporter) or row for row in head]
        header = next((i for i, row in enumerate(head) if self._is_header(grid, row)), None)
        full = (
            i for i, row in enumerate(head) if self._is_readings(row) or fits_columns(grid, row, grid.width)
        )
        start = next(full, 0)
        if self.options.ignore_ids and header is None:
            return divide(grid, start + 1, start)
        if self.options.id_column is None:
            if header is None and self._names_all(names := comment_names(grid, 0)):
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

    def _id_column(self, table: Table, clock: list[int]) -> int | None:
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

    def _wide(self, table: Table, given: list[int]) -> Series:
        reporter, header = table.reporter, table.header
        if self.options.columns:
            raise reporter.error("--column applies to a long table; here every node has its own column")
        named = [i for i, name in enumerate(header) if is_time_name(name) and name not in self.matcher]
        clock = given or named
        unnamed = not clock and bool(header) and not header[0]
        if header and not clock and header[0] not in self.matcher:
            clock = [0] if unnamed or is_id_name(header[0]) or is_text(table.column(0)) else []
        free = [i for i in range(table.width) if i not in clock + named and (not header or header[i])]
        if header and self.options.id_column is None and not self.options.ignore_ids:
            advice = "If they are other names for the nodes, in the nodes' order, give --ignore-ids"
            names = [header[i] for i in free]
            advice *= self.matcher.could_rename(names)
            order = self.matcher.by_name(
                names, reporter, lambda i: f"column {free[i] + 1}", advice, "reading"
            )
        else:
            self._check_unnamed(table, free)
            order = self.matcher.by_position(len(free), reporter)
        table.check_aligned(table.width)
        array = self._numbers(table, [free[i] for i in order])
        if not clock:
            _report_unread_times(table, sorted(set(free) - {free[i] for i in order}) if header else [0])
            return Series(_with_empty_rows(array, table))
        reporter.explain(f"times in {table.titles(clock)}")
        # Short whole numbers with no name are a data frame's row numbers, and long ones are Unix times.
        numbered = unnamed and all(is_whole(time) and len(time) < 9 for time in table.column(0))
        options = replace(self.options, keep_order=self.options.keep_order or numbered)
        if numbered and not self.options.keep_order and not _rises(table.column(0)):
            reporter.notify("column 1 is read as row numbers; to sort the rows by it, give --time-column 1")
        steps = read_steps(table, clock, np.zeros(len(array), np.int64), options)
        rows = np.arange(len(array))
        if steps.order == "sorted":
            # A file that begins with its newest row has the newest first within one time too.
            newest_first = (np.diff(steps.of_rows) <= 0).all()
            rows = rows[::-1] if newest_first else np.argsort(steps.of_rows, kind="stable")
        return Series(array[rows], tuple(steps.times[i] for i in steps.of_rows[rows].tolist()), steps.order)

    def _check_unnamed(self, table: Table, free: list[int]) -> None:
        n, names = self.matcher.n, self.matcher.all_names
        columns, empty = len(free), table.grid.empty_columns
        short = columns < n and (bool(empty) or columns > 1)
        # With nodes left out, the count may fit although an empty column belongs to a node that is kept.
        if (
            not table.header
            and table.grid.separator != SPACES
            and (short or columns + len(empty) == len(names))
        ):
            filled = set(range(columns + len(empty))) - set(empty)
            unread = [names[node] for i, node in enumerate(natural_order(names)) if i not in filled]
            unread = [name for name in unread if name in self.matcher]
            if unread:
                raise table.reporter.error(
                    f"{columns} columns of readings with no node names, for a graph of {len(names)} nodes. "
                    f"In the natural order of the names, there is no reading for {listing(unread)}"
                    "; --drop NODE leaves a node out"
                )
        if columns not in self.matcher.counts:
            turn = len(table.rows) in (n, n + 1) and not self.options.transpose
            advice = "; for a row per node, give --transpose" if turn else ""
            if columns - 1 in self.matcher.counts:
                advice += f"; if column {free[0] + 1} holds times, give --time-column {free[0] + 1}"
            raise table.reporter.error(
                f"{columns} columns with no node names, for a graph of {n} nodes. Add a header that "
                f"names the nodes{advice}"
            )
        if not table.header:
            self._check_first_row(table, free)

    def _check_first_row(self, table: Table, free: list[int]) -> None:
        """Distinct whole numbers in the first row may be the ids of the sensors, and not their readings."""
        first = [table.rows[0][i] if i < len(table.rows[0]) else "" for i in free]
        if not all(map(is_whole, first)) or repeats(first) or len(table.rows) < 2:
            return
        reporter, place = table.reporter, table.place(0)
        head = table.only(range(1, min(HEAD_ROWS, len(table.rows))))
        later = self._numbers(replace(head, grid=replace(table.grid, reporter=reporter.silenced())), free)
        later = later[~np.isnan(later)]
        if self.options.id_column is None and len(later):
            advice = f"If {place} holds readings and not names, give --id-column {NO_IDS}"
            fractions = bool((later % 1).any())
            if (later[: len(free)] % 1).any() and 2 * self.matcher.coverage(first) > self.matcher.n:
                self.matcher.by_name(first, reporter, lambda i: f"column {i + 1}", advice, "reading")
            gap = max(min(map(int, first)) - later.max(), later.min() - max(map(int, first)))
            if gap > max(np.ptp(later), 1) * (1 if fractions else 100):
                raise reporter.error(
                    f"{listing(first, 3)} are far from the readings below. If they are ids, in the nodes' "
                    f"order, give --ignore-ids. {advice}",
                    place,
                )
        reporter.notify(f"{place} is read as readings; if it holds ids, give --ignore-ids")

    def _long(self, table: Table, ids: int, clock: list[int]) -> Series:
        reporter = table.reporter
        table.check_aligned(table.width)
        clock, value = self._long_columns(table, ids, clock)
        reporter.explain(
            f"long table: nodes in column {table.titles([ids])}, values in {table.titles([value])}"
        )
        reporter.explain(f"times in {table.titles(clock)}")
        names = table.column(ids)
        found = self.matcher.nodes_of(self._in_any_case(names, reporter) or names, reporter)
        kept = [row for row, node in enumerate(found) if node is not None]
        if not kept:
            return Series(np.full((1, self.matcher.n), np.nan))
        table, nodes = table.only(kept), np.array([found[row] for row in kept], np.int64)
        steps = read_steps(table, clock, nodes, self.options)
        check_limit(len(steps.times) * self.matcher.n, MAX_CELLS, "cells of times by nodes", reporter.name)
        check_steps(table, ids, nodes, steps)
        array = np.full((len(steps.times), self.matcher.n), np.nan)
        array[steps.of_rows, nodes] = self._numbers(table, [value])[:, 0]
        return Series(array, tuple(steps.times), steps.order, "long")

    def _long_columns(self, table: Table, ids: int, given: list[int]) -> tuple[list[int], int]:
        """The columns that make up the time, and the column of the values."""
        reporter = table.reporter
        chosen = [table.find(name, "--column") for name in self.options.columns]
        if len(chosen) > 1:
            raise reporter.error("a series has one number for each node and time; give one --column")
        free = [i for i in range(table.width) if i != ids and i not in chosen]
        free = [i for i in free if not table.header or table.header[i]]
        named = [i for i in free if table.header and is_time_name(table.header[i])]
        clock = given or named
        one_each = not repeats(table.column(ids))
        # With one row for each node, a column of numbers is as likely to hold readings as times.
        if (
            not clock
            and len(free) + len(chosen) == 2
            and free
            and (not one_each or repeats(table.column(free[0])))
        ):
            if table.header and not chosen and not _looks_like_time(table, free, ids):
                raise reporter.error(
                    f"either of {table.titles(free)} may be the time; give the readings as --column"
                )
            clock = free[:1]
            reporter.notify(f"column {table.titles(clock)} is read as the time")
        if not clock:
            advice = "; for a row per node, give --transpose" * (one_each and not self.options.transpose)
            raise reporter.error(
                f"no column of times among {table.titles()}; name it with --time-column{advice}"
            )
        others = [i for i in free if i not in clock + named]
        numeric = [i for i in others if not is_text(table.column(i), quantities=True)]
        values = chosen or numeric or others
        if not values:
            raise reporter.error(f"there are no readings, only the columns {table.titles()}")
        if len(values) > 1:
            raise reporter.error(f"choose the values with --column, among {table.titles(values)}")
        for other in (i for i in others if i not in numeric and i not in values):
            _check_one_quantity(table, ids, other)
        return clock, values[0]


def _looks_like_time(table: Table, pair: list[int], ids: int) -> bool:
    """Whether the first of two columns is the time: it is text, or it leads and nodes share its entries."""
    first, second = map(table.column, pair)
    return is_text(first) or (pair[0] < ids and len(set(first)) <= len(set(second)))


def _check_one_quantity(table: Table, ids: int, column: int) -> None:
    """A column of text that varies within one node may say that its rows measure different things."""
    nodes, cells = table.column(ids), table.column(column)
    if len(set(zip(nodes, cells, strict=True))) > len(set(nodes)):
        fact = f"the column {table.titles([column])} holds {listing(dict.fromkeys(cells), most=3)}"
        if table.header and fold(table.header[column]) in _KINDS_OF_READING:
            raise table.reporter.error(f"{fact}; keep the rows of one of these")
        table.reporter.notify(f"{fact}, and is ignored: all rows count as readings of one quantity")


def _is_heading(cell: str) -> bool:
    return is_time_name(cell) or is_id_name(cell)


def _rises(cells: list[str]) -> bool:
    return all(map(is_whole, cells)) and all(int(a) < int(b) for a, b in pairwise(cells))


def _is_data_frame(rows: list[Row]) -> bool:
    """Whether pandas wrote these rows: numbered columns beside an empty corner, above a rising index."""
    (corner, *names), *below = rows
    index = [row[0] for row in below]
    numbered = not corner and len(names) > 1 and all(map(is_whole, names)) and not repeats(names)
    timed = len(index) > 0 and all(map(_TIME_LIKE.match, index))
    return numbered and (
        timed or (index[:1] == ["0"] and _rises(index)) or (len(index) > 2 and _rises(index))
    )


def _report_unread_times(table: Table, columns: list[int]) -> None:
    """Where no column is known to hold times, tell of one that counts up or down as times do."""
    for column in columns[:2]:
        cells = table.column(column)[:HEAD_ROWS]
        if table.header:
            likely = len(cells) > 1 and (_rises(cells[::-1]) or all(map(_TIME_LIKE.match, cells)))
        else:
            likely = (
                len(cells) > 2 and _rises(cells) and len({int(b) - int(a) for a, b in pairwise(cells)}) == 1
            )
        if likely:
            name = table.title(column)
            table.reporter.notify(
                f"column {name!r} looks like times or an index, and is not read as that; "
                f"if it is one, give --time-column {shlex.quote(name)}"
            )


def _with_empty_rows(array: Floats, table: Table) -> Floats:
    """Between rows of readings, a row of separators alone is a step at which no node has a new one."""
    lines = np.array([table.grid.lines[i] for i in table.records])
    empty = [line for line in table.grid.empty_lines if lines[0] < line < lines[-1]]
    if empty:
        table.reporter.notify(
            f"{table.grid.unit} {empty[0]} has only empty cells: a step with no new reading"
        )
    return np.insert(array, np.searchsorted(lines, empty), np.nan, axis=0)
