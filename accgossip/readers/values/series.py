"""Readings that change with time, from a wide table (a column per node) or a long one (time, node, value)."""

import os
import re
from dataclasses import dataclass

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import listing
from accgossip.limits import MAX_CELLS, check_limit
from accgossip.readers.json_text import parse_json
from accgossip.readers.names import is_whole, natural_order, node_name, repeats
from accgossip.readers.options import NO_IDS, ValueOptions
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
from accgossip.readers.values.times import check_steps, read_times, time_keys
from accgossip.topologies.network import Network

_KINDS_OF_READING = {"variable", "quantity", "measurement", "metric", "field", "parameter", "unit", "units"}


@dataclass(frozen=True)
class Series:
    """Readings by time and node.

    Attributes:
        array: Shape (rows, nodes), in the network's node order. NaN means no new reading.
        times: The time of each row as the file writes it, or None where it has no column of times.
    """

    array: Floats
    times: tuple[str, ...] | None


def load_series(
    source: str | os.PathLike[str],
    network: Network,
    *,
    options: ValueOptions = ValueOptions(),  # noqa: B008 (frozen)
    notify: Notify,
    explain: Notify | None = None,
) -> Series:
    """Read a table of readings over time.

    Args:
        source: The path of a table as text, xlsx or JSON, or "-" for standard input.
        network: The nodes that need readings.
        options: `id_column` and `columns` choose the nodes and the values of a long table.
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
    options: ValueOptions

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
        ids = self._id_column(table)
        series = self._wide(table) if ids is None else self._long(table, ids)
        if len(unread := np.flatnonzero(np.isnan(series.array).all(axis=0))):
            names = listing(self.matcher.network.names[node] for node in unread)
            raise table.reporter.error(f"no reading for node{'s' * (len(unread) > 1)} {names}")
        return series

    def _names_all(self, cells: Row) -> bool:
        return self.matcher.coverage(cells) == self.matcher.n

    def _divide(self, grid: Grid) -> Table:
        """The header is the row that names every node, or else the first full row of names."""
        head = grid.rows[:HEAD_ROWS]
        head = head[: next((i + 1 for i, row in enumerate(head) if _is_readings(row)), len(head))]
        header = next((i for i, row in enumerate(head) if self._is_header(grid, row)), None)
        if self.options.ignore_ids and header is None:
            return divide(grid, len(head), len(head) - 1)
        if self.options.id_column is None:
            if header is None and self._names_all(names := comment_names(grid, 0)):
                return Table(grid, names, range(len(grid.rows)))
            # Below a header, a row of readings may name every node of a small graph by chance.
            titled = header is not None and not any(_is_heading(c) or c in self.matcher for c in head[header])
            last = len(head) if header is None or titled else header
            header = next((i for i, row in enumerate(head[:last]) if self._names_all(row)), header)
        if header is None:
            full = (
                i for i, row in enumerate(head) if _is_readings(row) or fits_columns(grid, row, grid.width)
            )
            return divide(grid, next(full, 0))
        if _is_readings(grid.rows[header]):
            grid.reporter.notify(
                f"{grid.place(header)} is read as the names of the nodes; "
                f"if it holds readings, give --id-column {NO_IDS}"
            )
        below = grid.rows[header + 1 : header + 2]
        timed = grid.rows[header][0] not in self.matcher
        units = any(is_units(row) and (timed or not all(map(is_gap, row))) for row in below)
        return divide(grid, header + 1 + units, header)

    def _is_header(self, grid: Grid, row: Row) -> bool:
        if not fits_columns(grid, row, grid.width) or all(map(is_gap, row[1:] or row)):
            return False
        asked = fold(self.options.id_column or "")
        named = any(
            _is_heading(cell) or (fold(cell) == asked != "" and not is_number(cell)) for cell in row[:2]
        )
        named |= row[0].isalpha() and all(cell in self.matcher for cell in row[1:])
        return not is_number(row[0]) and (named or not any(is_number(c) or is_gap(c) for c in row[1:]))

    def _id_column(self, table: Table) -> int | None:
        """The column of node names in a long table, or None for a wide table."""
        if (given := self.options.id_column) is not None:
            return None if given == NO_IDS and given not in table.header else table.find(given, "--id-column")
        if table.header:
            named = [
                i for i, name in enumerate(table.header) if is_id_name(name) and name not in self.matcher
            ]
            if self._names_all(table.header) or (not named and self.matcher.coverage(table.header)):
                return None
            found = named or [i for i in range(table.width) if self._names_all(table.column(i))]
            if len(found) > 1 and not named:
                raise table.reporter.error(
                    f"the columns {table.titles(found)} all name nodes; give --id-column"
                )
            return max(found, key=lambda i: self.matcher.coverage(table.column(i)), default=None)
        if table.width != 3:
            return None
        middle = table.column(1)
        if is_text(middle):
            return 1 if self.matcher.coverage(middle) else None
        if not self._names_all(middle):
            return None
        if self.matcher.n == 3 and all(map(_is_readings, table.rows)):
            raise table.reporter.error(
                "each row may be a time, a node and a value, or a reading for each node; "
                f"give --id-column 2 or --id-column {NO_IDS}"
            )
        return 1

    def _wide(self, table: Table) -> Series:
        reporter, header = table.reporter, table.header
        if self.options.columns:
            raise reporter.error("--column applies to a long table; here every node has its own column")
        clock = [i for i, name in enumerate(header) if is_time_name(name) and name not in self.matcher]
        unnamed = not clock and bool(header) and not header[0]
        if header and not clock and header[0] not in self.matcher:
            clock = [0] if unnamed or is_id_name(header[0]) or is_text(table.column(0)) else []
        free = [i for i in range(table.width) if i not in clock and (not header or header[i])]
        if header and self.options.id_column is None and not self.options.ignore_ids:
            advice = "If they are other names for the nodes, in the nodes' order, give --ignore-ids"
            names = [header[i] for i in free]
            advice *= self.matcher.could_rename(names)
            order = self.matcher.by_name(names, reporter, lambda i: f"column {free[i] + 1}", advice)
        else:
            self._check_unnamed(table, len(free))
            order = self.matcher.by_position(len(free), reporter)
        table.check_aligned(table.width)
        array = table.numbers([free[i] for i in order], self.options.decimal, gaps=True)
        if not clock:
            return Series(_with_empty_rows(array, table), None)
        times = read_times(table, clock)
        # Short whole numbers with no name are a data frame's row numbers, and long ones are Unix times.
        numbered = unnamed and all(is_whole(time) and len(time) < 9 for time in times)
        keys = None if numbered else time_keys(table, clock, times, [0] * len(times), self.options)
        if keys is None:
            return Series(array, tuple(times))
        rows = sorted(range(len(keys)), key=keys.__getitem__)
        return Series(array[rows], tuple(times[i] for i in rows))

    def _check_unnamed(self, table: Table, columns: int) -> None:
        n, (first, *later) = self.matcher.n, table.rows
        empty = table.grid.empty_columns
        if not table.header and columns < n and table.grid.separator != SPACES and (empty or columns > 1):
            names = self.matcher.network.names
            filled = set(range(columns + len(empty))) - set(empty)
            unread = [names[node] for i, node in enumerate(natural_order(names)) if i not in filled]
            raise table.reporter.error(
                f"{columns} columns of readings with no node names, for a graph of {n} nodes. In the natural "
                f"order of the names, there is no reading for {listing(unread)}"
            )
        if columns not in self.matcher.counts:
            turn = len(table.rows) in (n, n + 1) and not self.options.transpose
            advice = "; for a row per node, give --transpose" if turn else ""
            raise table.reporter.error(
                f"{columns} columns with no node names, for a graph of {n} nodes. Add a header that "
                f"names the nodes, and 'time' for a column of times{advice}"
            )
        ids = all(map(is_whole, first)) and not repeats(first) and 2 * self.matcher.coverage(first) > n
        fractions = any(
            not is_whole(node_name(cell).lstrip("-")) for row in later[:1] for cell in row if cell
        )
        if ids and fractions and self.options.id_column is None and not table.header:
            advice = f"If {table.place(0)} holds readings and not names, give --id-column {NO_IDS}"
            self.matcher.by_name(first, table.reporter, lambda i: f"column {i + 1}", advice)
        elif all(map(is_whole, first)) and not repeats(first) and later and not table.header:
            table.reporter.notify(f"{table.place(0)} is read as readings; if it holds ids, give --ignore-ids")

    def _long(self, table: Table, ids: int) -> Series:
        reporter = table.reporter
        table.check_aligned(table.width)
        clock, value = self._long_columns(table, ids)
        reporter.explain(
            f"long table: nodes in column {table.titles([ids])}, values in {table.titles([value])}"
        )
        nodes = self.matcher.nodes_of(table.column(ids), reporter)
        kept = [row for row, node in enumerate(nodes) if node is not None]
        if not kept:
            return Series(np.full((1, self.matcher.n), np.nan), None)
        table, column = table.only(kept), np.array([nodes[row] for row in kept])
        times = read_times(table, clock)
        spellings: dict[str, str] = {}
        times = [spellings.setdefault(node_name(time), time) for time in times]  # 1 and 1.0 are one time.
        distinct = list(spellings.values())
        if (keys := time_keys(table, clock, times, column.tolist(), self.options)) is not None:
            distinct.sort(key=dict(zip(times, keys, strict=True)).__getitem__)
        check_limit(len(distinct) * self.matcher.n, MAX_CELLS, "cells of times by nodes", reporter.name)
        step = {time: i for i, time in enumerate(distinct)}
        steps = [step[time] for time in times]
        check_steps(table, ids, column.tolist(), steps, in_file_order=keys is None)
        array = np.full((len(distinct), self.matcher.n), np.nan)
        array[steps, column] = table.numbers([value], self.options.decimal, gaps=True)[:, 0]
        return Series(array, tuple(distinct))

    def _long_columns(self, table: Table, ids: int) -> tuple[list[int], int]:
        """The columns that make up the time, and the column of the values."""
        reporter = table.reporter
        chosen = [table.find(name, "--column") for name in self.options.columns]
        if len(chosen) > 1:
            raise reporter.error("a series has one number for each node and time; give one --column")
        free = [i for i in range(table.width) if i != ids and i not in chosen]
        free = [i for i in free if not table.header or table.header[i]]
        clock = [i for i in free if table.header and is_time_name(table.header[i])]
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
            advice = (
                "; for a row per node, give --transpose" if one_each and not self.options.transpose else ""
            )
            raise reporter.error(f"no column of times among {table.titles()}; name it 'time'{advice}")
        others = [i for i in free if i not in clock]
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


def _is_readings(row: Row) -> bool:
    return all(is_number(cell) or is_gap(cell) for cell in row)


def _with_empty_rows(array: Floats, table: Table) -> Floats:
    """Between rows of readings, a row of separators alone is a step at which no node has a new one."""
    lines = np.array([table.grid.lines[i] for i in table.records])
    empty = [line for line in table.grid.empty_lines if lines[0] < line < lines[-1]]
    if empty:
        table.reporter.notify(
            f"{table.grid.unit} {empty[0]} has only empty cells: a step with no new reading"
        )
    return np.insert(array, np.searchsorted(lines, empty), np.nan, axis=0)
