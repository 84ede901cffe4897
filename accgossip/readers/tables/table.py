"""A grid divided into its header and its records. No other row is left out without a notice."""

import math
import shlex
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from accgossip.arrays import Floats
from accgossip.errors import InputError, listing
from accgossip.limits import MAX_CELLS, check_limit
from accgossip.readers.names import is_whole
from accgossip.readers.source import Reporter
from accgossip.readers.tables.grid import HEAD_ROWS, SPACES, Grid, Row
from accgossip.readers.tables.headers import fold
from accgossip.readers.tables.numerals import (
    has_decimal_comma,
    is_gap,
    is_missing,
    is_number,
    parse_numbers,
    two_way_cell,
)

_TOTALS = {"total", "totals", "grandtotal", "sum", "count"}


@dataclass(frozen=True)
class Table:
    grid: Grid
    header: Row
    """Empty where the columns have no names."""
    records: Sequence[int]
    """The indices in the grid of the rows that hold data."""

    @property
    def reporter(self) -> Reporter:
        return self.grid.reporter

    @cached_property
    def rows(self) -> list[Row]:
        return [self.grid.rows[i] for i in self.records]

    @cached_property
    def width(self) -> int:
        return len(self.header) or max(map(len, self.rows))

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]

    def title(self, column: int) -> str:
        """A column's name, or its position where it has none."""
        return (self.header[column] if column < len(self.header) else "") or str(column + 1)

    def titles(self, columns: Sequence[int] | None = None) -> str:
        return listing(map(self.title, range(self.width) if columns is None else columns), most=30)

    def place(self, row: int) -> str:
        return self.grid.place(self.records[row])

    def error(self, row: int, message: str) -> InputError:
        return self.reporter.error(message, self.place(row))

    def only(self, rows: Sequence[int]) -> "Table":
        return Table(self.grid, self.header, [self.records[i] for i in rows])

    def find(self, wanted: str, flag: str) -> int:
        """The column that an option gives by name or by position."""
        found = [i for i, name in enumerate(self.header) if name == wanted] or [
            i for i, name in enumerate(self.header) if fold(name) == fold(wanted) != ""
        ]
        if len(found) > 1:
            positions = " and ".join(str(i + 1) for i in found)
            raise self.reporter.error(
                f"columns {positions} are both named {wanted!r}; give {flag} a position"
            )
        if found:
            return found[0]
        if is_whole(wanted) and 1 <= int(wanted) <= self.width:
            return int(wanted) - 1
        raise self.reporter.error(f"no column {wanted!r} for {flag}; the columns are {self.titles()}")

    def check_aligned(self, width: int = 0) -> None:
        """Refuse a row whose cells may have slid into other columns. By default the table sets the width."""
        width = width or len(self.header) or max(self.grid.width, len(self.rows[0]))
        for i, row in enumerate(self.rows):
            if len(row) > width or (len(row) < width and self.grid.separator == SPACES):
                advice = "; a cell that holds the separator needs quotes" if len(row) > width else ""
                raise self.error(i, f"{len(row)} cells in a table of {width} columns: {listing(row)}{advice}")

    def numbers(
        self,
        columns: Sequence[int],
        decimal: str | None = None,
        *,
        lenient: bool = False,
        gaps: bool = False,
        missing: Sequence[str] = (),
    ) -> Floats:
        """The given columns as an array with a row for each record.

        With `lenient`, 1,234 is a decimal even where nothing else in the table says so. With `gaps`, a
        cell that is empty or says NA gives NaN. So does a cell that is spelled like one of `missing`.
        """
        check_limit(len(self.rows) * len(columns), MAX_CELLS, "cells", self.reporter.name)
        cells = [row[i] if i < len(row) else "" for row in self.rows for i in columns]
        absent = [i for i, cell in enumerate(cells) if is_gap(cell)] if gaps else []
        absent += [i for i, cell in enumerate(cells) if cell in missing] if missing else []
        for i in absent:
            cells[i] = "0"

        def refuse(index: int, fault: str) -> InputError:
            row, column = divmod(index, len(columns))
            word = gaps and len(cells[index]) < 30 and not any(map(str.isdigit, cells[index]))
            advice = f"; if it marks a failed reading, give --missing {shlex.quote(cells[index])}" * word
            if self.grid.across:
                place = f"line {self.grid.across[columns[column]]}, {self.place(row)}"
                return self.reporter.error(fault + advice, place)
            return self.error(row, f"{fault} (column {self.title(columns[column])!r}){advice}")

        if decimal is None and (doubtful := two_way_cell(cells)) is not None:
            cell, semicolons = cells[doubtful], self.grid.separator == ";"
            decimal = "comma" if "," in cell else "point"
            doubt = f"{cell!r} may be a decimal or thousands"
            if not lenient and (not semicolons if decimal == "comma" else self._has_decimal_commas()):
                raise refuse(doubtful, f"{doubt}; give --decimal comma or point")
            if semicolons or decimal == "comma":
                advice = "" if lenient else "; --decimal settles it"
                self.reporter.notify(f"{doubt}, and is read as a decimal{advice}")
        numbers = parse_numbers(cells, refuse, decimal)
        numbers[absent] = math.nan
        return numbers.reshape(-1, len(columns))

    def _has_decimal_commas(self) -> bool:
        """Beside 18,5 in another column, 1.234 may be above a thousand."""
        return any(has_decimal_comma(cell) for row in self.rows[:200] for cell in row)


def find_header(grid: Grid, asked: Sequence[str], usual: Callable[[Row], object]) -> int | None:
    """The first row that holds the column names in `asked`, or where there are none, the `usual` names."""
    wanted = {fold(name) for name in asked if not is_whole(name)}
    for i, row in enumerate(grid.rows[:HEAD_ROWS]):
        if grid.separator == SPACES and len(row) > grid.width:
            continue
        if wanted <= set(map(fold, row)) if wanted else usual(row):
            return i
    return None


def divide(grid: Grid, start: int, header: int | None = None) -> Table:
    """The table whose records begin at row `start`.

    Unless `header` says which row names the columns, it is the last one above that is wide enough, or
    else a comment right above, as numpy.savetxt and SNAP write it.
    """
    if start >= len(grid.rows):
        raise grid.reporter.error(f"no rows of data; the file begins with {listing(grid.rows[0])}")
    if header is None:
        width = max(grid.width, len(grid.rows[start]))
        wide = [i for i in range(start) if fits_columns(grid, grid.rows[i], width)]
        header = max(wide, key=lambda i: (sum(map(_is_plain_name, grid.rows[i])), i), default=None)
    names = _comment_header(grid, start) if header is None else grid.rows[header]
    grid.reporter.explain(f"header {listing(names)}" if names else "no header")
    report_skipped(grid, [i for i in range(start) if i != header], "above the data")
    records: Sequence[int] = range(start, len(grid.rows))
    if header is not None and (again := {i for i in records if grid.rows[i] == names}):
        report_skipped(grid, sorted(again), "as a repeat of the header")
        records = [i for i in records if i not in again]
        if not records:
            raise grid.reporter.error("no rows of data below the header")
    return Table(grid, names, records)


def fits_columns(grid: Grid, row: Row, width: int) -> bool:
    """Whether a row could name the columns. Between spaces, a row with more cells is a sentence."""
    return len(row) == width if grid.separator == SPACES else len(row) >= width


def is_units(row: Row) -> bool:
    """Whether the row right below a header is like `-, m, °C`. A node would have a name or a number."""
    unnamed = not row[0] or is_missing(row[0]) or row[0][0] in "(["
    return unnamed and not any(map(is_number, row))


def _is_plain_name(cell: str) -> bool:
    """Tells the names of columns from the blanks and units in the rows around them."""
    return cell[:1].isalnum()


def comment_names(grid: Grid, start: int) -> Iterator[Row]:
    """The cells of each comment above row `start`, the nearest first, without its mark."""
    for line, (first, *others) in reversed(grid.comments.items()):
        if line < grid.lines[start]:
            yield [name for name in (first.lstrip("#%/ "), *others) if name]


def _comment_header(grid: Grid, start: int) -> Row:
    names = next(comment_names(grid, start), [])
    return names if len(names) == grid.width and not any(map(is_number, names)) else []


def without_total(table: Table) -> Table:
    """Take off a last row that sums up the others, and that would otherwise become a node or a value."""
    *above, last = table.rows
    label = next(filter(None, last))
    if fold(label) not in _TOTALS or not above or any(label in row for row in above):
        return table
    report_skipped(table.grid, table.records[-1:], "as a total")
    return table.only(range(len(above)))


def report_skipped(grid: Grid, rows: Sequence[int], why: str) -> None:
    """Give one notice for rows that are left out, with the reason `why`."""
    if rows:
        texts = listing((" ".join(filter(None, grid.rows[i]))[:60] for i in rows), most=3)
        more = f" and {len(rows) - 1} more" if len(rows) > 1 else ""
        grid.reporter.notify(f"skipped {grid.place(rows[0])}{more} {why}: {texts}")
