"""Tables with a link in each row, perhaps below the counts of their nodes and edges."""

from itertools import pairwise

from accgossip.errors import listing
from accgossip.limits import check_graph_size
from accgossip.readers.graphs.adjacency_lists import is_adjacency_list, lists_nodes
from accgossip.readers.graphs.edge_head import SETTLE_FIRST_ROW, EdgeLayout, endpoint_columns, positions_error
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.names import is_whole, node_name, repeats
from accgossip.readers.options import GraphOptions
from accgossip.readers.tables.grid import SPACES, Grid
from accgossip.readers.tables.headers import are_default_names, endpoint_pairs, fold
from accgossip.readers.tables.numerals import UNCALCULATED, UNCALCULATED_FAULT, is_missing, is_number
from accgossip.readers.tables.table import Table, without_total
from accgossip.topologies.network import Network, canonical_edges

_FEW_EDGES = 5
_NEIGHBOURS_OR_WEIGHTS = (
    "each row may be a node and its neighbours, or an edge and its weights; "
    "give --format adjlist or --format edgelist"
)


def read_edge_list(grid: Grid, options: GraphOptions) -> RawGraph:
    """The graph of a table of links. Raises InputError for a damaged table, or one with two readings."""
    grid, counts = _without_counts(grid, options)
    head = EdgeLayout(grid, options)
    table = head.table()
    a, b = endpoint_columns(table, options)
    grid.reporter.explain(f"edge list with its ends in columns {table.titles([a, b])}")
    table = without_total(table)
    first, second = table.column(a), table.column(b)
    raw = RawGraph.from_ends(first, second)
    _check_names(table, raw, first, second)
    if not options.format:
        _check_single_ends(table, first, second)
    if not (options.format or options.endpoints or endpoint_pairs(table.header)):
        _check_is_edge_list(table, raw)
    _check_cells(table, raw, max(a, b))
    _report_extras(table, raw, (a, b))
    if counts:
        _apply_count(raw, counts[0], grid)
    if options.header is None and not table.header:
        if not head.recurs(table.records[0]):
            raw.advice = f"If {table.place(0)} is a header, give --header"
        if are_default_names(table.rows[0]) and grid.separator != SPACES:
            grid.reporter.notify(
                f"{table.place(0)} is read as an edge, but {','.join(table.rows[0])!r} may be the header "
                "that pandas writes; --header skips it, and --no-header keeps it"
            )
        elif head.recurs(table.records[0]) and head.may_be_title(table.records[0]):
            grid.reporter.notify(f"{table.place(0)} is read as an edge; if it is a title, give --header")
    return raw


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
    grid.reporter.explain(f"{grid.place(0)} is a count, not an edge")
    rest = Grid(grid.reporter, rows[taken:], grid.lines[taken:], grid.separator, grid.comments, grid.unit)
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
    counted = top == (n - 1 if "0" in names else n)
    if fits_edges and fits_nodes and top > n:
        # The ids do not run from 1 to n. In a short list, both counts can fit by chance.
        if first[1] not in names and len(rest) >= _FEW_EDGES:
            return _as_counts(grid)
    elif fits_edges and n >= max(len(names), top):
        # With nodes 1 to n and that very link listed below, both readings give one graph.
        listed = any(sorted(row[:2]) == sorted(first) for row in rest) or (n == m == top)
        if grid.width > 2 or m > top + 1 or (fits_nodes and (listed or (counted and first[1] not in names))):
            return _as_counts(grid)
        if not fits_nodes:
            return _as_edge(grid, names)
    elif not (fits_nodes and m > max(top, n) + 1 and top <= n):
        return _as_edge(grid, names)
    raise grid.reporter.error(
        f"'{n} {m}' may be an edge or the counts of nodes and edges; {SETTLE_FIRST_ROW}", grid.place(0)
    )


def _as_counts(grid: Grid) -> bool:
    grid.reporter.notify(
        f"{grid.place(0)} is read as the counts of nodes and edges; if it is an edge, give --no-header"
    )
    return True


def _as_edge(grid: Grid, names: set[str]) -> bool:
    first, edges = grid.rows[0], len(grid.rows) - 1
    if edges >= _FEW_EDGES and not names.issuperset(first) and {str(len(names)), str(edges)} & set(first):
        grid.reporter.notify(f"{grid.place(0)} is read as an edge; if it holds counts, give --header")
    return False


def _apply_count(raw: RawGraph, count: int, grid: Grid) -> None:
    """Nodes that the count includes and no edge mentions still belong to the graph."""
    n = len(raw.names)
    if count in (n, len(raw.pairs), len(canonical_edges(raw.pairs))):
        return
    if count > n and all(is_whole(name) and int(name) <= count for name in raw.names):
        check_graph_size(count, 0, grid.reporter.name)
        present = set(map(int, raw.names))
        base = 0 if 0 in present else 1
        raw.names = [*raw.names, *(str(i) for i in range(base, base + count) if i not in present)]
        raw.advice = f"The file's first line counts {count} nodes, and its edges join {n}"
    else:
        grid.reporter.notify(
            f"the count {count} at the top fits neither the {n} nodes nor the edges; ignored"
        )


# Signs that a table is damaged, or is no edge list at all.


def _check_names(table: Table, raw: RawGraph, first: list[str], second: list[str]) -> None:
    """Refuse a name that is the trace of a damaged row, and point out those that may be slips."""
    words = [name for name in raw.names if not is_number(name)]
    strays = words if 10 * len(words) <= len(raw.names) or len(words) == 1 < len(raw.names) - 1 else []

    def row_of(name: str) -> int:
        return next(
            i for i, ends in enumerate(zip(first, second, strict=True)) if name in map(node_name, ends)
        )

    for name in words:
        broken = "\n" in name or any(name.count(left) != name.count(right) for left, right in ("()", "[]"))
        broken |= name in strays and name.endswith(":")  # A footer such as `Edges: 7`.
        if name == UNCALCULATED:
            raise table.error(row_of(name), UNCALCULATED_FAULT)
        # Among words, Nan and NA are names. Only programs write NaN and #N/A.
        if not name or broken or (is_missing(name) and (name in strays or name == "NaN" or name[0] == "#")):
            row = row_of(name)
            raise table.error(row, f"an edge needs the names of two nodes, not {listing(table.rows[row])}")
        if is_missing(name) and not name.istitle():
            table.reporter.notify(
                f"{name!r} is read as a node, not as a missing one ({table.place(row_of(name))})"
            )
    if strays:
        place = table.place(row_of(strays[0]))
        table.reporter.notify(f"most nodes are numbers, but these are nodes too: {listing(strays)} ({place})")
    if alike := repeats(name.casefold().lstrip("0") for name in raw.names):
        twins = [name for name in raw.names if name.casefold().lstrip("0") == alike[0]]
        table.reporter.notify(f"{listing(twins)} are different nodes, though they look alike")
    hashed = {name for name in words if name.startswith(("#", "%"))}
    for line, cells in table.grid.comments.items():
        if cells[0] in hashed or (hashed and len(cells) == table.width and cells[0][1:2].isalnum()):
            raise table.reporter.error(
                f"{cells[0]!r} starts a comment, but looks like a node; put such names in quotes",
                f"line {line}",
            )


def _check_single_ends(table: Table, first: list[str], second: list[str]) -> None:
    """A cell such as `b;c` would become a node of that name."""
    owners = set(first)
    for cell in dict.fromkeys(second):
        if not cell.isalnum() and cell not in owners and lists_nodes(cell, owners):
            raise table.error(
                second.index(cell),
                f"{cell[:60]!r} may be one node or several; give --format adjlist or --format edgelist",
            )


def _check_is_edge_list(table: Table, raw: RawGraph) -> None:
    """With no names for its columns, a table of another kind can pass for an edge list."""
    rows, reporter = table.rows, table.reporter
    if any(is_number(name) and ("." in name or "," in name) for name in raw.names):
        raise positions_error(table)
    if table.width < 3:
        return
    if len(rows) > 2 and len(raw.names) <= 2:
        raise reporter.error(
            f"this looks like an adjacency matrix, but has {len(rows)} rows and {table.width} columns; "
            "if it lists edges, give --format edgelist"
        )
    owners, lengths = table.column(0), set(map(len, rows))
    tags = set(owners)
    tagged = 1 < len(tags) < len(owners) and not table.header and not any(map(is_number, tags))
    if tagged and len(lengths) > 1 and all(is_number(row[1]) for row in rows):
        raise reporter.error(
            f"the lines are of several kinds, marked {listing(sorted(tags), 5)}; "
            "keep only the ends of the links, a pair in each line"
        )
    if len(lengths) > 2 and not table.header and all(is_whole(cell) for row in rows for cell in row):
        raise reporter.error(_NEIGHBOURS_OR_WEIGHTS)
    if not table.header and (ends := _likelier_ends(table)):
        raise reporter.error(
            f"columns 1 and 2 share no node, so the ends of a link may be in columns {ends}; "
            f"give --endpoints {ends} or --endpoints 1,2"
        )
    if len(tags) < len(owners) or table.header:
        return
    if is_adjacency_list(rows):
        raise reporter.error(_NEIGHBOURS_OR_WEIGHTS)
    if _first_column_counts_rows(table):
        raise reporter.error("the first column may number the edges; give --endpoints 2,3 or --endpoints 1,2")


def _likelier_ends(table: Table) -> str | None:
    """Rows like `e 1 2`, `time a b` or `a knows b` have one end in the third column."""
    first, second, third = (set(table.column(i)) - {""} for i in range(3))
    if len(table.rows) < 2 or first & second:
        return None
    for ends, side, other in (("2,3", second, first), ("1,3", first, second)):
        # A star with weights has its centre alone in one column, and no more in common than chance.
        tagged = all(map(is_number, side)) != all(map(is_number, other)) or not any(map(is_number, third))
        shared = len(side & third)
        if len(third) > 1 and shared and (tagged or (len(other) > 1 and 2 * shared >= len(side) > 2)):
            return ends
    return None


def _first_column_counts_rows(table: Table) -> bool:
    index, a, b = map(table.column, range(3))
    if len(index) < 5 or not all(map(is_whole, index)) or index[1:] == a[:-1] or not set(a) & set(b):
        return False
    if any(int(later) != int(earlier) + 1 for earlier, later in pairwise(index)):
        return False
    other = RawGraph.from_ends(a, b)
    network = Network(tuple(other.names), canonical_edges(other.pairs))
    return len(set(b)) > 1 and network.m == len(index) and len(network.components()) == 1


def _check_cells(table: Table, raw: RawGraph, last_end: int) -> None:
    """A name with the separator in it splits in two, and pushes the ends out of their columns."""
    if len(lengths := set(map(len, table.rows))) == 1 and (not table.header or max(lengths) <= table.width):
        return
    usual = len(table.header) or min(lengths)
    if all(map(is_number, raw.names)) and last_end == 1:
        return
    for i, row in enumerate(table.rows):
        pushed = row[last_end + 1 : last_end + 2]
        spilled = len(row) > usual and pushed and not pushed[0].startswith(("#", "{"))
        if spilled and (table.grid.separator == SPACES or table.header) and not is_number(pushed[0]):
            raise table.error(i, f"too many cells in {listing(row)}; a name with the separator needs quotes")


def _report_extras(table: Table, raw: RawGraph, ends: tuple[int, int]) -> None:
    """Give a notice for the columns and the comment lines that are not read."""
    extra = [i for i in range(max(map(len, table.rows))) if i not in ends]
    if table.header[:1] == [""] and extra[:1] == [0]:
        del extra[0]  # The row names of pandas or R.
    kinds = [i for i in extra if fold(table.title(i)) == "type"]
    raw.directed = any(cell.lower() == "directed" for i in kinds for cell in table.column(i))
    if extra and not all(row[2:] == ["{}"] for row in table.rows):
        table.reporter.notify(
            f"columns {table.titles(ends)} are read as plain links; weights and other columns are ignored: "
            + table.titles(extra)
        )
    start, names = table.grid.lines[table.records[0]], set(raw.names)
    for line, cells in table.grid.comments.items():
        if line > start and len(cells) > 1 and cells[0][1:2].isalnum() and cells[1] in names:
            table.reporter.notify(f"line {line} is skipped as a comment, though it looks like an edge")
            break
