"""Tables with a link in each row."""

from accgossip.readers.graphs.edge_checks import (
    check_cells,
    check_is_edge_list,
    check_names,
    check_single_ends,
    report_extras,
)
from accgossip.readers.graphs.edge_counts import apply_count, without_counts
from accgossip.readers.graphs.edge_head import Head, endpoint_columns
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.options import GraphOptions
from accgossip.readers.tables.grid import Grid
from accgossip.readers.tables.headers import (
    endpoint_pairs,
)
from accgossip.readers.tables.table import without_total


def read_edge_list(grid: Grid, options: GraphOptions) -> RawGraph:
    grid, counts = without_counts(grid, options)
    head = Head(grid, options)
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
        elif head.may_be_title(table.records[0]):
            grid.reporter.notify(f"{table.place(0)} is read as an edge; if it is a title, give --header")
    return raw
