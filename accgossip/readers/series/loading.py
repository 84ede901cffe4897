"""Readings that change with time, from a wide table (a column per node) or a long one (time, node, value)."""

import os
import re
from dataclasses import dataclass, replace

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import listing
from accgossip.limits import MAX_CELLS, check_limit
from accgossip.readers.json_text import parse_json
from accgossip.readers.names import is_whole, natural_order, repeats
from accgossip.readers.options import NO_IDS, SeriesOptions
from accgossip.readers.series.layout import SeriesLayout, check_unread_times, report_unread_times, rises
from accgossip.readers.series.times import check_steps, read_steps
from accgossip.readers.signatures import recognise
from accgossip.readers.source import Notify, Reporter, Source, open_source
from accgossip.readers.tables.grid import HEAD_ROWS, SPACES, Grid, split_text
from accgossip.readers.tables.headers import fold, is_id_name
from accgossip.readers.tables.json_tables import table_records, to_grid
from accgossip.readers.tables.table import Table
from accgossip.readers.values.columns import is_text
from accgossip.readers.values.matching import Matcher
from accgossip.readers.values.missing import without_codes
from accgossip.topologies.network import Network

_KINDS_OF_READING = {"variable", "quantity", "measurement", "metric", "field", "parameter", "unit", "units"}


@dataclass(frozen=True)
class Series:
    """Readings by time and node.

    Attributes:
        array: Shape (rows, nodes), in the network's node order. NaN means no new reading.
        times: The time of each row as the file writes it, or None where it has no column of times.
        order: "rising" if the file is in order of time, "sorted" if it had to be sorted, "reversed" under
            `newest_first`, or else "file".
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

    @property
    def _layout(self) -> SeriesLayout:
        return SeriesLayout(self.matcher, self.options)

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
        grid = split_text(text, reporter, separator)
        *_, before, last = "", *text.rsplit("\n", 2)
        if grid.separator != SPACES and 0 < last.count(grid.separator) < before.count(grid.separator):
            reporter.notify(f"the file ends in the middle of a row, so {last[-60:]!r} may be cut short")
        return self._read_grid(grid)

    def _read_grid(self, grid: Grid) -> Series:
        table = self._layout.table(grid)
        clock = self._layout.given_times(table)
        ids = self._layout.id_column(table, clock)
        series = self._wide(table, clock) if ids is None else self._long(table, ids, clock)
        array = without_codes(series.array, self.options.missing, table.reporter, by_column=False)
        if unread := np.flatnonzero(np.isnan(array).all(axis=0)).tolist():
            raise table.reporter.error(
                self.matcher.lacking("reading", unread) + self.matcher.drop_advice(unread)
            )
        if self.options.newest_first:
            return Series(array[::-1].copy(), series.times and series.times[::-1], "reversed", series.layout)
        return replace(series, array=array)

    def _numbers(self, table: Table, columns: list[int]) -> Floats:
        return table.numbers(columns, self.options.decimal, gaps=True, missing=self.options.missing)

    def _wide(self, table: Table, given: list[int]) -> Series:
        reporter, header = table.reporter, table.header
        if self.options.columns:
            raise reporter.error("--column applies to a long table; here every node has its own column")
        named = self._layout.named_times(
            table, [i for i, name in enumerate(header) if name not in self.matcher]
        )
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
        unread = sorted(set(free) - {free[i] for i in order})
        settled = bool(given) or self.options.keep_order or self.options.newest_first
        if not clock:
            if not settled:
                check_unread_times(table, clock, unread)
            report_unread_times(table, unread if header else [0])
            return Series(_with_empty_rows(array, table))
        reporter.explain(f"times in {table.titles(clock)}")
        # Short whole numbers with no name are a data frame's row numbers, and long ones are Unix times.
        numbered = unnamed and all(is_whole(time) and len(time) < 9 for time in table.column(0))
        options = replace(self.options, keep_order=True) if numbered and not settled else self.options
        if numbered and not settled and not rises(table.column(0)):
            reporter.notify("column 1 is read as row numbers; to sort the rows by it, give --time-column 1")
        steps = read_steps(table, clock, np.zeros(len(array), np.int64), options)
        rows = np.arange(len(array))
        if steps.order == "sorted":
            # A file that begins with its newest row has the newest first within one time too.
            newest_first = (np.diff(steps.of_rows) <= 0).all()
            rows = rows[::-1] if newest_first else np.argsort(steps.of_rows, kind="stable")
        if not settled:
            check_unread_times(table.only(rows.tolist()), clock, unread)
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
            elif not advice:
                advice = "; if each row is one node's reading, give --time-column, --id-column and --column"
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
        found = self.matcher.nodes_of(self._layout.in_any_case(names, reporter) or names, reporter)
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
        named = self._layout.named_times(table, free)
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
    """A column of text may say that the rows measure different things, above all if one node's differ."""
    nodes, cells = table.column(ids), table.column(column)
    within_node = len(set(zip(nodes, cells, strict=True))) > len(set(nodes))
    named = fold(table.title(column)) in _KINDS_OF_READING
    if within_node or (named and len(set(cells)) > 1):
        fact = f"the column {table.titles([column])} holds {listing(dict.fromkeys(cells), most=3)}"
        if named and within_node:
            raise table.reporter.error(f"{fact}; keep the rows of one of these")
        table.reporter.notify(f"{fact}, and is ignored: all rows count as readings of one quantity")


def _with_empty_rows(array: Floats, table: Table) -> Floats:
    """Between rows of readings, a row of separators alone is a step at which no node has a new one."""
    lines = np.array([table.grid.lines[i] for i in table.records])
    empty = [line for line in table.grid.empty_lines if lines[0] < line < lines[-1]]
    if empty:
        table.reporter.notify(
            f"{table.grid.unit} {empty[0]} has only empty cells: a step with no new reading"
        )
    return np.insert(array, np.searchsorted(lines, empty), np.nan, axis=0)
