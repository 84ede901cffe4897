"""Refuses a table with too many nodes before it is split into rows, which takes ten times as long."""

import re
from collections.abc import Iterable

from accgossip.errors import InputError
from accgossip.limits import MAX_NODES, check_running_count
from accgossip.readers.graphs.edge_head import EdgeLayout, endpoint_columns, named_header
from accgossip.readers.names import node_name
from accgossip.readers.options import GraphOptions
from accgossip.readers.source import Reporter
from accgossip.readers.tables.grid import HEAD_ROWS, SPACES, Grid, check_row_count, split_text, text_blocks


def check_node_count(text: str, reporter: Reporter, kind: str | None, options: GraphOptions) -> None:
    """Raise InputError once the blocks read so far name too many nodes. The exact count is checked later."""
    if 2 * text.count("\n") < MAX_NODES:
        return
    blocks = text_blocks(text)
    try:
        head = split_text(next(blocks), reporter.silenced())
        ends = _node_columns(head, kind, options)
    except InputError:
        return
    if not ends:
        check_row_count(text, MAX_NODES, "nodes", reporter)
        return
    names = {node_name(row[i]) for row in head.rows[HEAD_ROWS:] for i in ends if i < len(row)}
    for block in blocks:
        names.update(map(node_name, set(_cells(block, head, ends))))
        # A repeated header or a row of totals adds names that are no nodes.
        check_running_count(len(names) - 4, MAX_NODES, "nodes", reporter.name)


def _node_columns(head: Grid, kind: str | None, options: GraphOptions) -> tuple[int, ...]:
    """The columns that name nodes, or none in a table of positions, where each row is a node."""
    if options.by_distance and named_header(head, options) is None:
        return ()
    if kind not in (None, "edgelist"):
        return (0,)
    return endpoint_columns(EdgeLayout(head, options).table(), options)


def _cells(block: str, head: Grid, columns: tuple[int, ...]) -> Iterable[str]:
    separator, width = head.separator, head.width
    if not head.empty_columns and not re.search(r'["#%/({]', block):
        cells = block.split() if separator == SPACES else block.replace("\n", separator).split(separator)
        if len(cells) == width * (block.count("\n") + 1):
            return (cell for i in columns for cell in cells[i::width])
    try:
        grid = split_text(block, head.reporter, None if separator == SPACES else separator)
    except InputError:
        return ()
    rows = grid.rows if grid.empty_columns == head.empty_columns else []
    return (row[i] for row in rows for i in columns if i < len(row))
