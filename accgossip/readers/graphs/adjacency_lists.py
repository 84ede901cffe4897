"""Tables in which each row is a node and then its neighbours."""

import re

from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.names import is_whole
from accgossip.readers.tables.grid import Grid, Row
from accgossip.readers.tables.headers import is_id_name
from accgossip.readers.tables.table import divide


def read_adjacency_list(grid: Grid, header: bool | None) -> RawGraph:
    """The graph of such a table. `header` says whether to skip the first row; None leaves it to the names."""
    grid.reporter.explain("adjacency list")
    rows = grid.rows
    if header is None:
        header = is_id_name(rows[0][0]) and set(rows[0]).isdisjoint(cell for row in rows[1:] for cell in row)
    if header:
        rows = divide(grid, 1, 0).rows
    owners = [row[0].removesuffix(":") for row in rows]
    known, packed = set(owners), grid.separator == ":"
    neighbours = [
        [name for cell in filter(None, row[1:]) for name in _parts(cell, known, packed)] for row in rows
    ]
    first = [owner for owner, names in zip(owners, neighbours, strict=True) for _ in names]
    return RawGraph.from_ends(first, [name for names in neighbours for name in names], owners)


def _parts(cell: str, known: set[str], packed: bool) -> list[str]:
    return _names_in(cell) if cell not in known and (packed or lists_nodes(cell, known)) else [cell]


def _names_in(cell: str) -> list[str]:
    return re.findall(r"[^\s,;|\[\]]+", cell)


def lists_nodes(cell: str, known: set[str]) -> bool:
    """Whether one cell holds several nodes, as `b;c` does."""
    names = _names_in(cell)
    return len(names) > 1 and all(name in known or is_whole(name) for name in names)


def has_colons(grid: Grid) -> bool:
    """Whether the rows are like `a: b c d`."""
    if grid.separator == ":":
        return any(len(row) == 1 or " " in row[1] for row in grid.rows)
    return all(re.match(r"[^:\s]+:(\s|$)", row[0]) for row in grid.rows)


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
