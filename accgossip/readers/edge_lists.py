"""Tables with a link in each row, and adjacency lists.

The first rows are the danger: a header or a count read as an edge adds nodes, and so changes the
average. A name that occurs again further down is a node; the rules below build on that.
"""

import re
from collections import Counter
from functools import cached_property
from itertools import pairwise

from accgossip.errors import InputError, listing
from accgossip.limits import check_graph_size
from accgossip.readers.draft import Draft
from accgossip.readers.grid import SPACES, Grid, Row
from accgossip.readers.headers import coordinate_columns, endpoint_pairs, fold, is_id_name, is_weight_name
from accgossip.readers.names import is_whole, node_name
from accgossip.readers.numerals import is_missing, is_number
from accgossip.readers.options import GraphOptions
from accgossip.readers.table import HEAD_ROWS, Table, divide, fits_columns, without_total
from accgossip.topologies.network import Network, canonical_edges

_SETTLE_FIRST_ROW = "give --header to skip it, or --no-header if it is an edge"
_LETTER_HEADERS = (["u", "v"], ["i", "j"], ["a", "b"], ["s", "t"], ["x", "y"])


def read_edge_list(grid: Grid, options: GraphOptions) -> Draft:
    grid, counts = _without_counts(grid, options)
    head = _Head(grid, options)
    table = head.table()
    a, b = _endpoint_columns(table, options)
    grid.voice.explain(f"edge list with its ends in columns {table.titles([a, b])}")
    table = without_total(table)
    first, second = table.column(a), table.column(b)
    draft = Draft.from_ends(first, second)
    _check_names(table, draft, first, second)
    if not (options.format or options.endpoints or endpoint_pairs(table.header)):
        _check_is_edge_list(table, draft)
    _check_cells(table, draft, max(a, b))
    _report_extras(table, draft, (a, b))
    if counts:
        _apply_count(draft, counts[0], grid)
    if options.header is None and not table.header and not head.recurs(table.records[0]):
        draft.advice = f"If {table.place(0)} is a header, give --header"
    return draft


def read_adjacency_list(grid: Grid) -> Draft:
    """Each row is a node and then its neighbours."""
    grid.voice.explain("adjacency list")
    rows = grid.rows
    if grid.separator == ":":
        rows = [[row[0], *re.findall(r"[^\s,;]+", " ".join(row[1:]))] for row in rows]
    rows = [[row[0].removesuffix(":"), *filter(None, row[1:])] for row in rows]
    first = [row[0] for row in rows for _ in row[1:]]
    return Draft.from_ends(first, [name for row in rows for name in row[1:]], [row[0] for row in rows])


def named_header(grid: Grid, options: GraphOptions) -> int | None:
    """The first row that holds the usual names of a link's ends, or those given by --endpoints."""
    wanted = {fold(name) for name in options.endpoints if not is_whole(name)}
    for i, row in enumerate(grid.rows[:HEAD_ROWS]):
        if grid.separator == SPACES and len(row) > grid.width:
            continue
        if wanted <= set(map(fold, row)) if wanted else endpoint_pairs(row):
            return i
    return None


def _without_counts(grid: Grid, options: GraphOptions) -> tuple[Grid, list[int]]:
    """Take off the leading lines that give the numbers of nodes and of edges."""
    rows = grid.rows
    taken = 0
    while taken < min(2, len(rows) - 1) and len(rows[taken]) == 1 and is_whole(rows[taken][0]):
        taken += 1
    if not taken and options.header is None and _is_count_pair(grid):
        taken = 1
    if not taken:
        return grid, []
    counts = [int(cell) for row in rows[:taken] for cell in row]
    grid.voice.explain(f"{grid.place(0)} is a count, not an edge")
    rest = Grid(grid.voice, rows[taken:], grid.lines[taken:], grid.separator, grid.comments, grid.unit)
    return rest, counts


def _is_count_pair(grid: Grid) -> bool:
    """Whether the first row is `n m` or `n n m`, which only the rest of the file can tell."""
    first, rest = grid.rows[0], grid.rows[1:]
    if not rest or not all(map(is_whole, first)):
        return False
    if len(first) == 3 and first[0] == first[1]:
        return int(first[2]) == len(rest) and (grid.width == 2 or len(rest) > 3)
    if len(first) != 2:
        return False
    n, m = map(int, first)
    names = {node_name(name) for name in {name for row in rest for name in row[:2]}}
    top = max((int(name) for name in names if is_whole(name)), default=0)
    fits_edges, fits_nodes = len(rest) in (m, 2 * m), n == len(names)
    if fits_edges and n >= max(len(names), top):
        if grid.width > 2 or (first[1] not in names and fits_nodes) or m > top + 1:
            grid.voice.notify(f"{grid.place(0)} is read as the counts of nodes and edges, not as an edge")
            return True
        if not fits_nodes:
            return False
    elif not (fits_nodes and m > max(top, n) + 1 and top <= n):
        return False
    raise grid.voice.error(
        f"'{n} {m}' may be an edge or the counts of nodes and edges; {_SETTLE_FIRST_ROW}", grid.place(0)
    )


def _apply_count(draft: Draft, count: int, grid: Grid) -> None:
    """Nodes that the count includes and no edge mentions still belong to the graph."""
    n = len(draft.names)
    if count in (n, len(draft.pairs), len(canonical_edges(draft.pairs))):
        return
    if count > n and all(is_whole(name) and int(name) <= count for name in draft.names):
        check_graph_size(count, 0, grid.voice.name)
        present = set(map(int, draft.names))
        base = 0 if 0 in present else 1
        draft.names = [*draft.names, *(str(i) for i in range(base, base + count) if i not in present)]
        draft.advice = f"The file's first line counts {count} nodes, and its edges join {n}"
    else:
        grid.voice.notify(f"the count {count} at the top fits neither the {n} nodes nor the edges; ignored")


class _Head:
    """Decides where the edges begin."""

    def __init__(self, grid: Grid, options: GraphOptions) -> None:
        self.grid, self.options = grid, options
        self.named = None if options.header is False else named_header(grid, options)
        self.ends: tuple[int, ...] = (0, 1)
        if self.named is not None:
            self.ends = _endpoint_columns(Table(grid, grid.rows[self.named], ()), options)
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
                raise grid.voice.error(
                    f"an edge stands above the header in {grid.place(named or 0)}; move the header to the top",
                    grid.place(above),
                )
        while start < len(grid.rows) and not self._is_edge(start, below_header=named is not None):
            start += 1
        return divide(grid, start, named)

    @cached_property
    def _uses(self) -> Counter[str]:
        """In how many of the ends each name stands, repeats of the header aside."""
        header = None if self.named is None else self.grid.rows[self.named]
        rows = [row for i, row in enumerate(self.grid.rows) if i == self.named or row != header]
        return Counter(row[i] for i in self.ends for row in rows if i < len(row))

    def _names(self, index: int) -> Row:
        row = self.grid.rows[index]
        return [row[i] for i in self.ends] if max(self.ends) < len(row) else []

    def recurs(self, index: int) -> bool:
        return any(self._uses[name] > 1 for name in self._names(index))

    def _is_edge_after_all(self, named: int) -> bool:
        """Nodes may be called node1 and node2, or source and target."""
        names = self._names(named)
        if self.options.endpoints and not all(map(is_whole, self.options.endpoints)):
            return False
        shape = re.sub(r"\d+|(?<=[\W_])\w$", "", names[0])
        others = (name for name in self._uses if name not in names)
        if shape != names[0] and any(name.startswith(shape) for name in others):
            return True
        if not self.recurs(named) or self._heads_numbers(named):
            return False
        if named > 0 or shape != names[0]:
            return True
        raise self.grid.voice.error(
            f"{listing(names)} may be a header, but the edges use such a name too; {_SETTLE_FIRST_ROW}",
            self.grid.place(named),
        )

    def _heads_numbers(self, index: int) -> bool:
        """Whether a row has a word above a further column of numbers, such as the weights."""
        row, below = self.grid.rows[index], self.grid.rows[index + 1 :][-HEAD_ROWS:]
        return bool(below) and any(
            not (is_number(cell) or is_missing(cell))
            and all(i < len(r) and is_number(r[i]) for r in below[-3:])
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
            return not any(cell.isalpha() for cell in row[grid.width :]) and self.recurs(index)
        if any(self._uses[word] > 1 for word in words if word):
            return True
        if len(words) == 1 and self._numbered and not below_header:
            if words[0].endswith(":") or self._blank_line_follows(index):
                return False
            if not is_missing(words[0]) and self.options.header is None:
                raise grid.voice.error(
                    f"{listing(names)} may be a title or an edge; {_SETTLE_FIRST_ROW}", grid.place(index)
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


def _endpoint_columns(table: Table, options: GraphOptions) -> tuple[int, int]:
    if options.endpoints:
        a, b = (table.find(name, "--endpoints") for name in options.endpoints)
        if a == b:
            raise table.voice.error("--endpoints names one column twice")
        return a, b
    header = table.header
    pairs = endpoint_pairs(header)
    if len(pairs) > 1:
        pairs = [pair for pair in pairs if fold(header[pair[0]]).endswith("id")] or pairs
    if len(pairs) == 1:
        return pairs[0]
    axes, geographic = coordinate_columns(header)
    if not options.format and not pairs and axes and (geographic or axes != [0, 1]):
        raise _positions_error(table)
    if len(header) == 3 and not header[0]:
        return 1, 2  # pandas writes its index first, with no name.
    named_in_comment = not table.records or table.records[0] == 0
    if not pairs and (len(header) <= 2 or named_in_comment or all(map(is_weight_name, header[2:]))):
        return 0, 1
    if not pairs and [name.lower() for name in header[:2]] in _LETTER_HEADERS:
        return 0, 1
    raise table.voice.error(
        f"cannot tell which of the columns {table.titles()} are the ends of a link; give --endpoints A,B"
    )


def _positions_error(table: Table) -> InputError:
    return table.voice.error(
        "this looks like positions or values, not links. For positions give --radius R or --nearest K; "
        "if the first two columns do name nodes, give --format edgelist"
    )


def _check_names(table: Table, draft: Draft, first: list[str], second: list[str]) -> None:
    words = [name for name in draft.names if not is_number(name)]
    strays = words if 10 * len(words) <= len(draft.names) or len(words) == 1 < len(draft.names) - 1 else []

    def row_of(name: str) -> int:
        return next(
            i for i, ends in enumerate(zip(first, second, strict=True)) if name in map(node_name, ends)
        )

    for name in words:
        broken = "\n" in name or any(name.count(left) != name.count(right) for left, right in ("()", "[]"))
        if not name or broken or (is_missing(name) and (name in strays or name.lower() in ("nan", "#n/a"))):
            row = row_of(name)
            raise table.error(row, f"an edge needs the names of two nodes, not {listing(table.rows[row])}")
    if strays:
        place = table.place(row_of(strays[0]))
        table.voice.notify(f"most nodes are numbers, but these are nodes too: {listing(strays)} ({place})")
    hashed = {name for name in words if name.startswith(("#", "%"))}
    for line, cells in table.grid.comments.items():
        if cells[0] in hashed or (hashed and len(cells) == table.width and cells[0][1:2].isalnum()):
            raise table.voice.error(
                f"{cells[0]!r} starts a comment, but looks like a node; put such names in quotes",
                f"line {line}",
            )


def _check_is_edge_list(table: Table, draft: Draft) -> None:
    """With no names for its columns, a table of another kind can pass for an edge list."""
    rows, voice = table.rows, table.voice
    if any(is_number(name) and not name.lstrip("+-").isdecimal() for name in draft.names):
        raise _positions_error(table)
    if table.width < 3:
        return
    if len(rows) > 2 and len(draft.names) <= 2:
        raise voice.error(
            f"this looks like an adjacency matrix, but has {len(rows)} rows and {table.width} columns; "
            "if it lists edges, give --format edgelist"
        )
    owners = table.column(0)
    if len(set(owners)) < len(owners) or table.header:
        return
    if is_adjacency_list(rows):
        raise voice.error(
            "each row may be a node and its neighbours, or an edge and its weights; "
            "give --format adjlist or --format edgelist"
        )
    if _first_column_counts_rows(table):
        raise voice.error("the first column may number the edges; give --endpoints 2,3 or --endpoints 1,2")


def is_adjacency_list(rows: list[Row]) -> bool:
    """Whether the cells past the second name nodes, in rows that are ragged or mirror each other."""
    owners = {row[0] for row in rows}
    if len(owners) < len(rows) or all(len(row) < 3 for row in rows):
        return False
    further = {cell for row in rows for cell in row[2:]}
    if len({len(row) for row in rows}) > 1:
        return further <= owners | {row[1] for row in rows if len(row) > 1} or all(map(is_whole, further))
    links = {(row[0], cell) for row in rows for cell in row[1:]}
    return all(a != b and (b, a) in links for a, b in links)


def _first_column_counts_rows(table: Table) -> bool:
    index, a, b = map(table.column, range(3))
    if len(index) < 5 or not all(map(is_whole, index)) or index[1:] == a[:-1] or not set(a) & set(b):
        return False
    if any(int(later) != int(earlier) + 1 for earlier, later in pairwise(index)):
        return False
    other = Draft.from_ends(a, b)
    network = Network(tuple(other.names), canonical_edges(other.pairs))
    return len(set(b)) > 1 and network.m == len(index) and len(network.components()) == 1


def _check_cells(table: Table, draft: Draft, last_end: int) -> None:
    """A name with the separator in it splits in two, and pushes the ends out of their columns."""
    if len(lengths := set(map(len, table.rows))) == 1 and (not table.header or max(lengths) <= table.width):
        return
    usual = len(table.header) or min(lengths)
    if all(map(is_number, draft.names)) and last_end == 1:
        return
    for i, row in enumerate(table.rows):
        pushed = row[last_end + 1 : last_end + 2]
        spilled = len(row) > usual and pushed and not pushed[0].startswith(("#", "{"))
        if spilled and (table.grid.separator == SPACES or table.header) and not is_number(pushed[0]):
            raise table.error(i, f"too many cells in {listing(row)}; a name with the separator needs quotes")


def _report_extras(table: Table, draft: Draft, ends: tuple[int, int]) -> None:
    extra = [i for i in range(max(map(len, table.rows))) if i not in ends]
    kinds = [i for i in extra if fold(table.title(i)) == "type"]
    draft.directed = any(cell.lower() == "directed" for i in kinds for cell in table.column(i))
    if extra and not all(row[2:] == ["{}"] for row in table.rows):
        table.voice.notify(
            f"columns {table.titles(ends)} are read as plain links; weights and other columns are ignored: "
            + table.titles(extra)
        )
    start, names = table.grid.lines[table.records[0]], set(draft.names)
    for line, cells in table.grid.comments.items():
        if line > start and len(cells) > 1 and cells[0][1:2].isalnum() and cells[1] in names:
            table.voice.notify(f"line {line} is skipped as a comment, though it looks like an edge")
            break
