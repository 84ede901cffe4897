"""Tables with a link in each row."""

from accgossip.readers.graphs.edge_checks import (
    check_cells,
    check_is_edge_list,
    check_names,
    check_single_ends,
    report_extras,
)
from accgossip.readers.graphs.edge_counts import apply_count, without_counts
from accgossip.readers.graphs.edge_head import EdgeLayout, endpoint_columns
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.options import GraphOptions
from accgossip.readers.tables.grid import SPACES, Grid
from accgossip.readers.tables.headers import (
    are_default_names,
    endpoint_pairs,
)
from accgossip.readers.tables.table import without_total


def read_edge_list(grid: Grid, options: GraphOptions) -> RawGraph:
    """The graph of a table of links. Raises InputError for a damaged table, or one with two readings."""
    grid, counts = without_counts(grid, options)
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
        apply_count(raw, counts[0], grid)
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
