"""From a table to one row of numbers for each node: the header, the ids, then the columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np

from accgossip.arrays import Floats
from accgossip.limits import MAX_CELLS, MAX_WIDTH, check_limit
from accgossip.readers.names import is_whole, node_name
from accgossip.readers.options import NO_IDS, ValueOptions
from accgossip.readers.tables.grid import SPACES, Grid, Row
from accgossip.readers.tables.headers import coordinate_columns, fold, is_id_name
from accgossip.readers.tables.numerals import is_missing, is_number
from accgossip.readers.tables.table import (
    HEAD_ROWS,
    Table,
    divide,
    fits_columns,
    report_skipped,
    without_total,
)
from accgossip.readers.values.matching import Matcher

# Past these, the columns of a wide table are the parts of a vector, not names or notes.
_LEADING_COLUMNS = 64
_QUANTITY = re.compile(r"[-+−($€£<>~ ]*\d[\d.,]*\D{0,8}")


def transposed(grid: Grid) -> Grid:
    """The grid with a row for each column, less any titles above it."""
    start = next(i for i, row in enumerate(grid.rows) if len(row) >= grid.width or all(map(is_number, row)))
    while start + 1 < len(grid.rows) and not fits_columns(grid, grid.rows[start], grid.width):
        if any(map(is_number, grid.rows[start][:1])):
            break
        start += 1
    report_skipped(grid, range(start), "above the data")
    table = without_total(Table(grid, grid.rows[start], range(start, len(grid.rows))))
    table.check_aligned()
    check_limit(table.width * len(table.rows), MAX_CELLS, "cells", grid.voice.name)
    turned = Grid(grid.voice, separator=grid.separator, unit="column", across=grid.lines[start:])
    for number, cells in enumerate(zip_longest(*table.rows, fillvalue=""), 1):
        turned.add(number, list(cells))
    return turned


@dataclass(frozen=True)
class ValueReader:
    matcher: Matcher
    options: ValueOptions

    def read_grid(self, grid: Grid) -> tuple[Floats, tuple[str, ...]]:
        return self.read_table(self._divide(transposed(grid) if self.options.transpose else grid))

    def read_table(self, table: Table) -> tuple[Floats, tuple[str, ...]]:
        check_limit(table.width - 1, MAX_WIDTH, "values for each node", table.voice.name)
        chosen = [table.find(name, "--column") for name in self.options.columns]
        ids = self._id_column(table, chosen)
        if ids is None:
            self._check_not_names(table)
            rows = self.matcher.by_position(len(table.rows), table.voice, self._position_advice(table))
        else:
            guessed = ids > 0 and not self.options.id_column and not is_id_name(table.title(ids))
            say = table.voice.notify if guessed else table.voice.explain
            say(f"node names in column {table.title(ids)!r}" + "; --id-column names another" * guessed)
            self._check_known_rows(table, ids)
            advice = "" if self.options.id_column else self._id_advice(table, ids)
            rows = self.matcher.by_name(table.column(ids), table.voice, table.place, advice)
        # In the file's order, so that the first fault is the one reported.
        used = table.only(sorted(rows))
        used.check_aligned()
        columns = chosen or self._value_columns(used, ids)
        check_limit(len(columns), MAX_WIDTH, "values for each node", table.voice.name)
        table.voice.explain(f"values in column{'s' * (len(columns) > 1)} {table.titles(columns)}")
        numbers = used.numbers(columns, self.options.decimal)[np.argsort(np.argsort(rows))]
        if not table.header and len(columns) == 1:
            return numbers, ("value",)
        return numbers, tuple(map(table.title, columns))

    def _check_not_names(self, table: Table) -> None:
        """A table that has lost its values still has numbers: the ids."""
        if table.width == 1 and self.matcher.coverage(table.column(0)) == self.matcher.n == len(table.rows):
            table.voice.notify("the only column holds the names of the nodes; it is read as their values")

    def _check_known_rows(self, table: Table, ids: int) -> None:
        """A shifted row hides its id, and the shift explains more than "no value" would."""
        if ids > 0:
            shifted = [i for i, row in enumerate(table.rows) if len(row) > table.width]
            if shifted:
                table.only(shifted).check_aligned()

    @cached_property
    def _asked(self) -> set[str]:
        names = (*self.options.columns, self.options.id_column or NO_IDS)
        return {fold(name) for name in names if name != NO_IDS and not is_whole(name)} - {""}

    def _is_heading(self, cell: str) -> bool:
        return (is_id_name(cell) or fold(cell) in self._asked) and cell not in self.matcher

    def _is_record(self, grid: Grid, row: Row) -> bool:
        cells = row[:_LEADING_COLUMNS]
        if cells[0] in self.matcher:
            return len(row) > 1 or grid.width == 1 or grid.separator != SPACES
        if len(row) < grid.width or not fits_columns(grid, row, grid.width):
            return all(is_number(cell) for cell in cells if cell) and len(row) > 1
        if grid.width == 1:
            return is_missing(row[0]) or bool(_QUANTITY.fullmatch(row[0])) or is_number(row[0])
        return any(is_number(cell) or cell in self.matcher for cell in cells)

    def _divide(self, grid: Grid) -> Table:
        rows = grid.rows
        header = self._header(grid)
        start = 0 if header is None else header + 1
        while start < len(rows) and not self._is_record(grid, rows[start]):
            start += 1
        if start == len(rows) > (header or 0) + 1:
            start = (header or 0) + 1  # Nothing looks like data; the later checks say what is wrong.
        if header is None and start and grid.separator == "," and 1 < len(rows[start - 1]) < grid.width:
            header = start - 1  # Too short a header is a sign of decimal commas, not a title.
        return divide(grid, start, header)

    def _header(self, grid: Grid) -> int | None:
        """The row that names the columns, where its words or its place show that it does."""
        found = None
        for i, row in enumerate(grid.rows[:HEAD_ROWS]):
            cells = row[:_LEADING_COLUMNS]
            if not any(is_number(cell) or cell in self.matcher for cell in cells):
                wide = fits_columns(grid, row, grid.width) or (grid.separator != SPACES and len(row) > 1)
                if wide and any(map(self._is_heading, cells)) and not (found is not None and row[0] == ""):
                    found = i
            elif found is not None and self._is_record(grid, row) and not row[0].endswith(":"):
                break
        if found is not None:
            return found
        # Columns may have numbers for names: years, time steps, or the 0, 1, 2 of pandas.
        i, row = next((i, row) for i, row in enumerate(grid.rows) if len(row) >= grid.width)
        corner, below = row[0], grid.rows[i + 1 :]
        if len(row) < 2 or not below or corner in self.matcher or is_number(corner):
            return None
        if not fits_columns(grid, row, grid.width) or not any(map(is_number, row[:_LEADING_COLUMNS])):
            return None
        if self._is_heading(corner) or not corner or self.options.transpose:
            return i
        return i if all(is_number(other[0]) for other in below) else None

    def _id_column(self, table: Table, chosen: Sequence[int]) -> int | None:
        given = self.options.id_column
        if given is not None:
            return None if given == NO_IDS and given not in table.header else table.find(given, "--id-column")
        if table.width == 1:
            if table.header and is_id_name(table.header[0]) and not chosen:
                raise table.voice.error(f"there are no values, only the column {table.titles()}")
            return None
        free = [i for i in range(min(table.width, _LEADING_COLUMNS)) if i not in chosen]
        cells = {i: table.column(i) for i in free}
        hits = {i: self.matcher.coverage(cells[i]) for i in free}
        texts = [i for i in free if _is_text(cells[i])]
        named = [i for i in free if table.header and is_id_name(table.header[i])]
        # A column of numbers with another name may hold the node numbers by chance, so it comes last.
        if likely := named + [i for i in texts if hits[i] and i not in named]:
            best = max(likely, key=hits.__getitem__)
            rivals = [i for i in free if i not in likely and hits[i] == self.matcher.n]
            if not hits[best] and best in texts and rivals[:1] == [0]:
                return 0
            self._check_one_reading(table, [i for i in likely if hits[i] == self.matcher.n])
            return best
        complete = [i for i in free if hits[i] == self.matcher.n]
        if 0 in free and self._names_rows(table, cells[0], hits[0]) and not (0 in texts and complete):
            return 0
        return complete[0] if complete else None

    def _names_rows(self, table: Table, cells: list[str], hits: int) -> bool:
        """Whether an unnamed first column is meant as ids, even if they are not this graph's."""
        distinct = set(map(node_name, cells))
        if _is_text(cells):
            return len(distinct) == len(cells) > 1
        if table.header and not table.header[0]:
            return hits > 0
        if not all(is_whole(name.lstrip("-")) or not is_number(name) for name in distinct):
            return hits == self.matcher.n
        return 2 * hits >= min(len(cells), self.matcher.n) or (
            not table.header and len(distinct) == len(cells)
        )

    def _check_one_reading(self, table: Table, columns: list[int]) -> None:
        selections = {tuple(cell in self.matcher for cell in table.column(i)) for i in columns}
        if len(selections) > 1:
            raise table.voice.error(f"the columns {table.titles(columns)} all name nodes; give --id-column")

    def _id_advice(self, table: Table, ids: int) -> str:
        advice = f"The names were taken from column {table.title(ids)!r}"
        if table.header and is_id_name(table.header[ids]):
            return advice
        advice += f"; give --id-column for another, or --id-column {NO_IDS} if the rows are in node order"
        return advice + self._shape_advice(table)

    def _position_advice(self, table: Table) -> str:
        return self._shape_advice(table).removeprefix(". ")

    def _shape_advice(self, table: Table) -> str:
        if self.matcher.n in (table.width, table.width - 1) and len(table.rows) != self.matcher.n:
            return (
                ". Leave out --transpose"
                if self.options.transpose
                else ". For a column per node, give --transpose"
            )
        if table.grid.separator == "," and table.width == 2 and not table.header:
            return ". For one column with decimal commas, give --decimal comma"
        return ""

    def _value_columns(self, table: Table, ids: int | None) -> list[int]:
        others = [i for i in range(table.width) if i != ids]
        leading = {i: table.column(i) for i in others[:_LEADING_COLUMNS]}
        aside = {i for i, cells in leading.items() if self._is_bookkeeping(table, i, cells)}
        axes = self._coordinates(table)
        texts = [i for i, cells in leading.items() if i not in aside and _is_text(cells, quantities=True)]
        numeric = [i for i in others if i not in aside and i not in texts]
        if len(numeric) > len(axes) and set(axes) <= set(numeric):
            numeric = [i for i in numeric if i not in axes]
        if not numeric and len(texts) == 1:
            return texts  # Reading it names the first cell that is no number.
        if not numeric:
            raise table.voice.error(f"no column of values among {table.titles()}; name one with --column")
        if texts and len(numeric) > 1:
            raise table.voice.error(
                f"choose the values with --column. Columns of numbers: {table.titles(numeric)}. "
                f"Columns of text: {table.titles(texts)}"
            )
        if left := sorted(set(others) - set(numeric)):
            table.voice.notify(
                f"averaging {table.titles(numeric)} and not {table.titles(left)}; choose with --column"
            )
        elif len(numeric) > 1 and not self.options.transpose:
            table.voice.notify(f"the columns {table.titles(numeric)} make a vector; choose with --column")
        return numeric

    def _is_bookkeeping(self, table: Table, column: int, cells: list[str]) -> bool:
        """Whether a column is a second id, or the unnamed index that pandas and R write first."""
        if not table.header:
            return False
        name = table.header[column]
        return is_id_name(name) or (
            column == 0 and fold(name) in ("", "index", "unnamed0") and all(map(is_whole, cells))
        )

    def _coordinates(self, table: Table) -> list[int]:
        """The columns that say where the nodes are. An x and a y may also be readings."""
        axes, geographic = coordinate_columns(table.header[:_LEADING_COLUMNS])
        known = self.matcher.network.positions
        if geographic or not axes:
            return axes
        if known is None or not all(is_number(cell) for i in axes for cell in table.column(i)):
            return []
        given = table.numbers(axes[:2], lenient=True)
        return axes if np.array_equal(np.sort(given, axis=0), np.sort(known, axis=0)) else []


def _is_text(cells: Sequence[str], *, quantities: bool = False) -> bool:
    """Whether a column holds words. With `quantities`, one cell like `18 °C` makes it a column of values."""
    sample = cells[:500]
    if quantities:
        failed = any(sample) and all(map(is_missing, sample))
        return not failed and not any(is_number(cell) or _QUANTITY.fullmatch(cell) for cell in sample)
    return 2 * sum(not is_number(cell) and not is_missing(cell) for cell in sample) > len(sample)
