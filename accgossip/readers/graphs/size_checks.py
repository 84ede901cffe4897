"""Refuses a table with too many nodes while it is being split, before the rest of it is read."""

from dataclasses import dataclass, field

from accgossip.errors import InputError
from accgossip.limits import MAX_NODES, check_running_count
from accgossip.readers.graphs.edge_head import EdgeLayout, endpoint_columns, named_header
from accgossip.readers.names import node_name
from accgossip.readers.options import GraphOptions
from accgossip.readers.tables.grid import Grid
from accgossip.readers.tables.table import HEAD_ROWS


@dataclass
class NodeCounter:
    """Called with a growing grid. Its count is a lower bound, and the exact one is checked at the end."""

    kind: str | None
    options: GraphOptions
    _names: set[str] = field(default_factory=set)
    _counted: int = HEAD_ROWS
    _ends: tuple[int, ...] | None = None

    def __call__(self, grid: Grid) -> None:
        if 2 * len(grid.rows) < MAX_NODES:
            return
        if self._ends is None:
            self._ends = self._node_columns(grid.head(4 * HEAD_ROWS))
        rows, self._counted = grid.rows[self._counted :], len(grid.rows)
        self._names.update(map(node_name, {row[i] for i in self._ends for row in rows if i < len(row)}))
        # The last row may be a total.
        count = len(self._names) - 2 if self._ends else len(grid.rows) - HEAD_ROWS
        check_running_count(count, MAX_NODES, "nodes", grid.reporter.name)

    def _node_columns(self, head: Grid) -> tuple[int, ...]:
        """The ends of an edge list, or no columns where each row is a node."""
        if self.options.by_distance and named_header(head, self.options) is None:
            return ()
        if self.kind not in (None, "edgelist"):
            return (0,)
        head.drop_empty_columns()
        try:
            ends = endpoint_columns(EdgeLayout(head, self.options).table(), self.options)
        except InputError:
            ends = (0, 1)
        kept = [i for i in range(max(ends) + 1 + len(head.empty_columns)) if i not in head.empty_columns]
        return tuple(kept[end] for end in ends)
