"""From a table to one row of numbers for each node: the header, the ids, then the columns."""

from dataclasses import dataclass

import numpy as np

from accgossip.arrays import Floats
from accgossip.limits import MAX_WIDTH, check_limit
from accgossip.readers.options import NO_IDS, ValueOptions
from accgossip.readers.tables.grid import Grid
from accgossip.readers.tables.headers import is_id_name
from accgossip.readers.tables.numerals import has_decimal_comma
from accgossip.readers.tables.table import (
    Table,
)
from accgossip.readers.values.columns import value_columns
from accgossip.readers.values.ids import id_column
from accgossip.readers.values.layout import Layout
from accgossip.readers.values.matching import Matcher


@dataclass(frozen=True)
class ValueReader:
    matcher: Matcher
    options: ValueOptions

    def read_grid(self, grid: Grid) -> tuple[Floats, tuple[str, ...]]:
        return self.read_table(Layout(self.matcher, self.options).table(grid))

    def read_table(self, table: Table) -> tuple[Floats, tuple[str, ...]]:
        check_limit(table.width - 1, MAX_WIDTH, "values for each node", table.reporter.name)
        chosen = [table.find(name, "--column") for name in self.options.columns]
        ids = id_column(table, self.matcher, self.options.id_column, chosen)
        if ids is None:
            rows = self.matcher.by_position(len(table.rows), table.reporter, self._position_advice(table))
            self._check_unnamed(table)
        else:
            guessed = ids > 0 and not self.options.id_column and not is_id_name(table.title(ids))
            say = table.reporter.notify if guessed else table.reporter.explain
            say(f"node names in column {table.title(ids)!r}" + "; --id-column names another" * guessed)
            self._check_known_rows(table, ids)
            advice = "" if self.options.id_column else self._id_advice(table, ids)
            rows = self.matcher.by_name(table.column(ids), table.reporter, table.place, advice)
        # In the file's order, so that the first fault is the one reported.
        used = table.only(sorted(rows))
        used.check_aligned()
        columns = chosen or value_columns(used, self.matcher, ids, transposed=self.options.transpose)
        check_limit(len(columns), MAX_WIDTH, "values for each node", table.reporter.name)
        table.reporter.explain(f"values in column{'s' * (len(columns) > 1)} {table.titles(columns)}")
        numbers = used.numbers(columns, self.options.decimal)[np.argsort(np.argsort(rows))]
        if not table.header and len(columns) == 1:
            return numbers, ("value",)
        return numbers, tuple(map(table.title, columns))

    def _check_unnamed(self, table: Table) -> None:
        """With no ids to match, only the count of the rows has shown that this is the right reading."""
        if table.width == 1 and self.matcher.coverage(table.column(0)) == self.matcher.n:
            table.reporter.notify("the only column holds the names of the nodes; it is read as their values")
        unsettled = self.options.decimal is None and not (self.options.columns or self.options.transpose)
        split = table.grid.separator == "," and table.width == 2 and not table.header
        if unsettled and split and all(has_decimal_comma(",".join(row)) for row in table.rows):
            fault = f"{','.join(table.rows[0])!r} may be one number or two; give --decimal comma or point"
            raise table.error(0, fault)

    def _check_known_rows(self, table: Table, ids: int) -> None:
        """A shifted row hides its id, and the shift explains more than "no value" would."""
        if ids > 0:
            shifted = [i for i, row in enumerate(table.rows) if len(row) > table.width]
            if shifted:
                table.only(shifted).check_aligned()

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
