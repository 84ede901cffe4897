"""From a table to one row of numbers for each node: the header, the ids, then the columns."""

from dataclasses import dataclass

import numpy as np

from accgossip.arrays import Floats
from accgossip.limits import MAX_WIDTH, check_limit
from accgossip.readers.names import is_whole, repeats
from accgossip.readers.options import NO_IDS, ValueOptions
from accgossip.readers.source import printable
from accgossip.readers.tables.grid import Grid
from accgossip.readers.tables.headers import is_id_name, is_time_name
from accgossip.readers.tables.numerals import has_decimal_comma, is_number
from accgossip.readers.tables.table import Table
from accgossip.readers.values.columns import id_column, is_text, value_columns
from accgossip.readers.values.layout import Layout
from accgossip.readers.values.matching import Matcher


@dataclass(frozen=True)
class ValueReader:
    """Gives an array with a row for each node, and the names of its columns; or raises InputError."""

    matcher: Matcher
    options: ValueOptions

    def read_grid(self, grid: Grid) -> tuple[Floats, tuple[str, ...]]:
        return self.read_table(Layout(self.matcher, self.options).table(grid))

    def read_table(self, table: Table) -> tuple[Floats, tuple[str, ...]]:
        check_limit(table.width - 1, MAX_WIDTH, "values for each node", table.reporter.name)
        chosen = [table.find(name, "--column") for name in self.options.columns]
        ids = id_column(table, self.matcher, self.options.id_column, chosen)
        if self.options.ignore_ids and table.width > 1 and self.options.id_column != NO_IDS:
            ids = ids or 0
            table.reporter.explain(f"the ids in column {table.title(ids)!r} are ignored")
            rows = self.matcher.by_position(len(table.rows), table.reporter, self._position_advice(table))
        elif ids is None:
            rows = self.matcher.by_position(len(table.rows), table.reporter, self._position_advice(table))
            self._check_unnamed(table)
        else:
            guessed = ids > 0 and not self.options.id_column and not is_id_name(table.title(ids))
            say = table.reporter.notify if guessed else table.reporter.explain
            say(f"node names in column {table.title(ids)!r}" + "; --id-column names another" * guessed)
            self._check_known_rows(table, ids)
            self._check_not_series(table, ids)
            advice = self._id_advice(table, ids)
            rows = self.matcher.by_name(table.column(ids), table.reporter, table.place, advice)
        # In the file's order, so that the first fault is the one reported.
        used = table.only(sorted(rows))
        used.check_aligned()
        columns = chosen or value_columns(used, self.matcher, ids, transposed=self.options.transpose)
        check_limit(len(columns), MAX_WIDTH, "values for each node", table.reporter.name)
        table.reporter.explain(f"values in column{'s' * (len(columns) > 1)} {table.titles(columns)}")
        numbers = used.numbers(columns, self.options.decimal, missing=self.options.missing)
        numbers = numbers[np.argsort(np.argsort(rows))]
        if not table.header and len(columns) == 1:
            return numbers, ("value",)
        return numbers, tuple(printable(table.title(i)) for i in columns)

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

    def _check_not_series(self, table: Table, ids: int) -> None:
        names = table.column(ids)
        if len(set(names)) == len(names) or table.width < 3:
            return
        timed = any(map(is_time_name, table.header))
        twice = self.matcher.coverage(repeats(names))
        if 2 * twice > self.matcher.n or (timed and twice):
            raise table.reporter.error(
                "nodes are repeated, as in a series of readings over time. Keep the rows of one time, or "
                "follow all of them with the command track and its option --series"
            )

    def _id_advice(self, table: Table, ids: int) -> str:
        """What to try if some node has no row. No advice here may turn the ids into values."""
        matcher, names = self.matcher, table.column(ids)
        advice = [f"The names were taken from column {table.title(ids)!r}"]
        certain = bool(self.options.id_column or (table.header and is_id_name(table.header[ids])))
        across = matcher.coverage(table.header or table.rows[0]) == matcher.n
        other = self._position_advice(table) if across or is_number(names[0]) else ""
        if "--transpose" in other and (across or not certain):
            return f"{advice[0]}. {other}"
        advice.append("" if certain else other)
        if matcher.could_rename(names):
            # With no id column, a column of words is left out, but one of numbers is averaged.
            words = table.width == 2 and is_text(names, quantities=True)
            flag = f"--id-column {NO_IDS}" if words else "--ignore-ids"
            advice.append(f"If they are other names for the nodes, in the nodes' order, give {flag}")
        if not certain and not table.header and is_number(names[0]) and len(names) in matcher.counts:
            advice.append("If they are values, give --column for each column to average")
        if not certain and table.header and table.width > 2 and not self.options.transpose:
            advice.append("If another column names the nodes, give --id-column")
        return ". ".join(filter(None, advice))

    def _position_advice(self, table: Table) -> str:
        counts, first = self.matcher.counts, table.rows[0]
        turned = not counts.isdisjoint((table.width, table.width - 1))
        if turned and len(table.rows) not in counts:
            return (
                "Leave out --transpose"
                if self.options.transpose
                else "For a column per node, give --transpose"
            )
        if table.header or self.options.transpose:
            return ""
        if table.grid.separator == "," and table.width == 2:
            return "For one column with decimal commas, give --decimal comma"
        if table.width in counts and all(map(is_whole, first)) and not repeats(first):
            return "For a column per node, give --transpose"
        return ""
