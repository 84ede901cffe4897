"""Where a table of values begins, and which row names its columns."""

from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

from accgossip.limits import MAX_CELLS, check_limit
from accgossip.readers.names import is_whole
from accgossip.readers.options import NO_IDS, ValueOptions
from accgossip.readers.tables.grid import HEAD_ROWS, SPACES, Grid, Row
from accgossip.readers.tables.headers import are_default_names, fold, is_counter, is_id_name
from accgossip.readers.tables.numerals import is_missing, is_number
from accgossip.readers.tables.table import (
    Table,
    divide,
    fits_columns,
    report_skipped,
    without_total,
)
from accgossip.readers.values.columns import LEADING_COLUMNS, QUANTITY
from accgossip.readers.values.matching import Matcher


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
    check_limit(table.width * len(table.rows), MAX_CELLS, "cells", grid.reporter.name)
    turned = Grid(grid.reporter, separator=grid.separator, unit="column", across=grid.lines[start:])
    for number, cells in enumerate(zip_longest(*table.rows, fillvalue=""), 1):
        turned.add(number, list(cells))
    return turned


@dataclass(frozen=True)
class Layout:
    """Finds the header and the records in a grid of values."""

    matcher: Matcher
    options: ValueOptions

    def table(self, grid: Grid) -> Table:
        # One row of n numbers has no other reading.
        one_row = (
            len(grid.rows) == 1
            and self.matcher.n > 1
            and grid.width in self.matcher.counts
            and grid.width == sum(map(is_number, grid.rows[0]))
        )
        return self._divide(transposed(grid) if self.options.transpose or one_row else grid)

    @cached_property
    def _asked(self) -> set[str]:
        names = (*self.options.columns, self.options.id_column or NO_IDS)
        return {fold(name) for name in names if name != NO_IDS and not is_whole(name)} - {""}

    def _is_heading(self, cell: str) -> bool:
        return (is_id_name(cell) or fold(cell) in self._asked) and cell not in self.matcher

    def _is_record(self, grid: Grid, row: Row) -> bool:
        cells = row[:LEADING_COLUMNS]
        if cells[0] in self.matcher:
            return len(row) > 1 or grid.width == 1 or grid.separator != SPACES
        if len(row) < grid.width or not fits_columns(grid, row, grid.width):
            return all(is_number(cell) for cell in cells if cell) and len(row) > 1
        if grid.width == 1:
            return is_missing(row[0]) or bool(QUANTITY.fullmatch(row[0])) or is_number(row[0])
        return any(is_number(cell) or cell in self.matcher for cell in cells)

    def _divide(self, grid: Grid) -> Table:
        if grid.width == 1 and grid.separator == SPACES:
            # In a single column, `18 °C` is one cell.
            grid.rows = [row if all(map(is_number, row)) else [" ".join(row)] for row in grid.rows]
        rows = grid.rows
        self._complete_short_header(grid)
        header = self._header(grid)
        start = 0 if header is None else header + 1
        while start < len(rows) and not self._is_record(grid, rows[start]):
            start += 1
        if start == len(rows) > (header or 0) + 1:
            start = (header or 0) + 1  # Nothing looks like data; the later checks say what is wrong.
        count = max(count for count in self.matcher.counts if count < len(rows) or count == self.matcher.n)
        if grid.width == 1 and 0 < len(rows) - count < start and len(rows) - start not in self.matcher.counts:
            start = len(rows) - count  # The first value is damaged, and is not a title.
        if header is None and start and grid.separator == "," and 1 < len(rows[start - 1]) < grid.width:
            header = start - 1  # Too short a header is a sign of decimal commas, not a title.
        return divide(grid, start, header)

    def _complete_short_header(self, grid: Grid) -> None:
        """With no cell above the row names, the heading of the ids stands one column to their left."""
        header, rows = grid.rows[0], grid.rows[1:]
        if header[0] and len(header) + 1 == grid.width:
            for i in (i for i, name in enumerate(header[:LEADING_COLUMNS]) if self._is_heading(name)):
                ids = [row[i + 1] for row in rows if len(row) == grid.width]
                if self.matcher.coverage(ids) == self.matcher.n and is_counter([row[0] for row in rows]):
                    grid.rows[0] = ["", *header]

    def _header(self, grid: Grid) -> int | None:
        """The row that names the columns, where its words or its place show that it does."""
        found = None
        for i, row in enumerate(grid.rows[:HEAD_ROWS]):
            cells = row[:LEADING_COLUMNS]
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
        if corner == "0" and are_default_names(row) and "0" in (ids := [other[0] for other in below]):
            return i if self.matcher.coverage(ids) == self.matcher.n else None
        if len(row) < 2 or not below or corner in self.matcher or is_number(corner):
            return None
        if not fits_columns(grid, row, grid.width) or not any(map(is_number, row[:LEADING_COLUMNS])):
            return None
        if self._is_heading(corner) or not corner or self.options.transpose:
            return i
        return i if all(is_number(other[0]) for other in below) else None
