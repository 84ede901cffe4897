"""Tables with a link in each row, perhaps below the counts of their nodes and edges."""

from accgossip.limits import check_graph_size
from accgossip.readers.graphs.edge_checks import (
    check_cells,
    check_is_edge_list,
    check_names,
    check_single_ends,
    report_extras,
)
from accgossip.readers.graphs.edge_head import SETTLE_FIRST_ROW, EdgeLayout, endpoint_columns
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.names import is_whole, node_name
from accgossip.readers.options import GraphOptions
from accgossip.readers.tables.grid import SPACES, Grid
from accgossip.readers.tables.headers import are_default_names, endpoint_pairs
from accgossip.readers.tables.table import without_total
from accgossip.topologies.network import canonical_edges

_FEW_EDGES = 5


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
    check_names(table, raw, first, second)
    if not options.format:
        check_single_ends(table, first, second)
    if not (options.format or options.endpoints or endpoint_pairs(table.header)):
        check_is_edge_list(table, raw)
    check_cells(table, raw, max(a, b))
    report_extras(table, raw, (a, b))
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
