"""Where the edges of a table begin, and which columns hold their ends.

A header or a count that is read as an edge adds nodes, and so changes the average.
A name that occurs again further down is a node; the rules below build on that.
"""

import re
from collections import Counter
from functools import cached_property

from accgossip.errors import InputError, listing
from accgossip.readers.names import is_whole
from accgossip.readers.options import GraphOptions
from accgossip.readers.tables.grid import HEAD_ROWS, SPACES, Grid, Row
from accgossip.readers.tables.headers import (
    are_default_names,
    coordinate_columns,
    endpoint_pairs,
    fold,
    is_id_name,
    is_weight_name,
)
from accgossip.readers.tables.numerals import is_missing, is_number
from accgossip.readers.tables.table import Table, divide, find_header, fits_columns, is_units

SETTLE_FIRST_ROW = "give --header to skip it, or --no-header if it is an edge"
_TITLE_WORDS = ("network", "graph", "topology", "edges", "links", "cluster", "table")
_LETTER_HEADERS = (["u", "v"], ["i", "j"], ["a", "b"], ["s", "t"], ["x", "y"])


def named_header(grid: Grid, options: GraphOptions) -> int | None:
    """The first row that holds the usual names of a link's ends, or those given by --endpoints."""
    return find_header(grid, options.endpoints, lambda row: endpoint_pairs(row) or _is_default_header(row))


def _is_default_header(row: Row) -> bool:
    """With no blank above an index, the 0, 1 of pandas is as likely to be an edge."""
    return are_default_names(row[1:]) if not row[0] else row[0] != "0" and are_default_names(row)


class EdgeLayout:
    """Decides where the edges begin."""

    def __init__(self, grid: Grid, options: GraphOptions) -> None:
        self.grid, self.options = grid, options
        self.named = None if options.header is False else named_header(grid, options)
        self.ends: tuple[int, ...] = (0, 1)
        if self.named is not None:
            self._check_header_width(self.named)
            self.ends = endpoint_columns(Table(grid, grid.rows[self.named], ()), options)
        elif options.endpoints and all(map(is_whole, options.endpoints)):
            self.ends = tuple(max(int(position) - 1, 0) for position in options.endpoints)

    def table(self) -> Table:
        grid, named = self.grid, self.named
        if self.options.header is False:
            return divide(grid, 0)
        if named is not None and not self.options.header and self._is_edge_after_all(named):
            named, self.ends = None, (0, 1)
        start = named + 1 if named is not None else 1 if self.options.header else 0
        for above in range(named or 0):
            if self._names(above) and all(is_number(n) or self._uses[n] > 1 for n in self._names(above)):
                raise grid.reporter.error(
                    f"an edge stands above the header in {grid.place(named or 0)}; put the header first",
                    grid.place(above),
                )
        if named is not None and start < len(grid.rows) and self._is_units(start):
            start += 1
        while start < len(grid.rows) and not self._is_edge(start, below_header=named is not None):
            start += 1
        return divide(grid, start, named)

    def _check_header_width(self, named: int) -> None:
        """A header that is one cell short may lack a name for the first column, or for the last."""
        header, rows = self.grid.rows[named], self.grid.rows[named + 1 :]
        if not header[0] or not rows or any(len(row) != len(header) + 1 for row in rows):
            return
        if self.options.endpoints and all(map(is_whole, self.options.endpoints)):
            self.grid.rows[named] = [f"column {i + 1}" for i in range(len(header) + 1)]
        elif len({row[0] for row in rows}) == len(rows) > 1 and not self._recurs_below(named):
            a, b = endpoint_columns(Table(self.grid, header, ()), self.options)
            raise self.grid.reporter.error(
                f"the header is one cell short; give --endpoints {a + 2},{b + 2} if the first column holds "
                f"row names, or --endpoints {a + 1},{b + 1} if the last column has no name",
                self.grid.place(named),
            )

    def _recurs_below(self, named: int) -> bool:
        header = self.grid.rows[named]
        return any(cell in header for row in self.grid.rows[named + 1 :] for cell in row)

    @cached_property
    def _uses(self) -> Counter[str]:
        """In how many of the ends each name stands, repeats of the header aside."""
        header = None if self.named is None else self.grid.rows[self.named]
        rows = [row for i, row in enumerate(self.grid.rows) if i == self.named or row != header]
        return Counter(row[i] for i in self.ends for row in rows if i < len(row))

    def _names(self, index: int) -> Row:
        row = self.grid.rows[index]
        return [row[i] for i in self.ends] if max(self.ends) < len(row) else []

    def _is_units(self, index: int) -> bool:
        return is_units(self.grid.rows[index]) and not any(name[:1].isalnum() for name in self._names(index))

    def recurs(self, index: int) -> bool:
        return any(self._uses[name] > 1 for name in self._names(index))

    def may_be_title(self, index: int) -> bool:
        """`Site A` above the edges of a node A reads as well one way as the other."""
        lone = [name for name in self._names(index) if self._uses[name] == 1 and not is_number(name)]
        titled = any(name.isalpha() and (is_id_name(name) or fold(name) in _TITLE_WORDS) for name in lone)
        return titled or (bool(lone) and self._blank_line_follows(index))

    def _is_edge_after_all(self, named: int) -> bool:
        """Nodes may be called node1 and node2, or source and target."""
        names = self._names(named)
        if self.options.endpoints and not all(map(is_whole, self.options.endpoints)):
            return False
        if not self.grid.rows[named][0] and _is_default_header(self.grid.rows[named]):
            return False
        shape = re.sub(r"\d+|(?<=[\W_])\w$", "", names[0])
        others = (name for name in self._uses if name not in names)
        if shape not in ("", names[0]) and any(name.startswith(shape) for name in others):
            return True
        if not self.recurs(named) or self._heads_numbers(named):
            return False
        if named > 0 or shape != names[0]:
            return True
        raise self.grid.reporter.error(
            f"{listing(names)} may be a header, but the edges use such a name too; {SETTLE_FIRST_ROW}",
            self.grid.place(named),
        )

    def _heads_numbers(self, index: int) -> bool:
        """Whether a row has a word above a further column of numbers, such as the weights."""
        rows = self.grid.rows
        row, below = rows[index], rows[max(index + 1, len(rows) - 3) :]
        return bool(below) and any(
            not (is_number(cell) or is_missing(cell)) and all(i < len(r) and is_number(r[i]) for r in below)
            for i, cell in enumerate(row)
            if i not in self.ends
        )

    @cached_property
    def _numbered(self) -> bool:
        """Whether the nodes have numbers for names, going by the end of the file."""
        count = len(self.grid.rows)
        last = range(max(count // 2, count - HEAD_ROWS), count)
        names = [name for i in last for name in self._names(i)]
        return 4 * sum(map(is_number, names)) > 3 * len(names)

    def _is_edge(self, index: int, *, below_header: bool) -> bool:
        grid, names = self.grid, self._names(index)
        row = grid.rows[index]
        if not names:
            # A damaged edge counts as one, so that it is refused rather than skipped as a title.
            words = re.findall(r"[^\s,;|]+", " ".join(row))
            return all(is_number(word) or self._uses[word] > (word in row) for word in words)
        words = [name for name in names if not is_number(name)]
        if not words:
            return True
        if grid.separator == SPACES and len(row) > grid.width and not all(self._uses[w] > 1 for w in words):
            prose = any(cell.isalpha() and not self._uses[cell] for cell in row[grid.width :])
            if prose or not self.recurs(index):
                return False
        if any(self._uses[word] > 1 for word in words if word):
            return True
        if len(words) == 1 and self._numbered and not below_header:
            if words[0].endswith(":") or self._blank_line_follows(index):
                return False
            if not is_missing(words[0]) and self.options.header is None:
                raise grid.reporter.error(
                    f"{listing(names)} may be a title or an edge; {SETTLE_FIRST_ROW}", grid.place(index)
                )
        if len(words) == 1:
            return True
        if self._numbered or self._heads_numbers(index):
            return False
        return below_header or not self._is_plain_header(index, names)

    def _is_plain_header(self, index: int, names: Row) -> bool:
        """Among nodes with words for names, only the usual column names mark a header."""
        if index + 1 == len(self.grid.rows):
            return False
        if [name.lower() for name in names] in _LETTER_HEADERS:
            return all(len(name) > 1 for name in self._uses if name not in names)
        return is_id_name(names[0]) or not fits_columns(self.grid, self.grid.rows[index], self.grid.width)

    def _blank_line_follows(self, index: int) -> bool:
        lines = self.grid.lines
        return (
            index + 2 < len(lines) and lines[index + 1] - lines[index] > lines[index + 2] - lines[index + 1]
        )


def endpoint_columns(table: Table, options: GraphOptions) -> tuple[int, int]:
    """The two columns that hold the ends of a link. Raises InputError if the header leaves that open."""
    if options.endpoints:
        a, b = (table.find(name, "--endpoints") for name in options.endpoints)
        if a == b:
            raise table.reporter.error("--endpoints names one column twice")
        return a, b
    header = table.header
    pairs = endpoint_pairs(header)
    if len(pairs) > 1:
        pairs = [pair for pair in pairs if fold(header[pair[0]]).endswith("id")] or pairs
    if len(pairs) == 1:
        return pairs[0]
    axes, geographic = coordinate_columns(header)
    if not options.format and not pairs and axes and (geographic or axes != [0, 1]):
        raise positions_error(table)
    if (
        len(header) > 2
        and not header[0]
        and (_is_default_header(header) or all(map(is_weight_name, header[3:])))
    ):
        return 1, 2  # pandas and R write their index first, with no name.
    if are_default_names(header):
        return 0, 1
    named_in_comment = not table.records or table.records[0] == 0
    if not pairs and (len(header) <= 2 or named_in_comment or all(map(is_weight_name, header[2:]))):
        return 0, 1
    if not pairs and [name.lower() for name in header[:2]] in _LETTER_HEADERS:
        return 0, 1
    raise table.reporter.error(
        f"cannot tell which of the columns {table.titles()} are the ends of a link; give --endpoints A,B"
    )


def positions_error(table: Table) -> InputError:
    """The error for a table of coordinates that was given as a list of edges."""
    return table.reporter.error(
        "this looks like positions or values, not links. For positions give --radius R or --nearest K; "
        "if the first two columns do name nodes, give --format edgelist"
    )
