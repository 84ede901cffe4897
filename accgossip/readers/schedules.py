"""A fixed sequence of edges, one for each tick."""

import os
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from accgossip.arrays import Ints
from accgossip.errors import listing
from accgossip.readers.names import NodeIndex
from accgossip.readers.source import Reporter, ignore, open_source
from accgossip.readers.tables.grid import HEAD_ROWS, Row, split_text
from accgossip.readers.tables.headers import endpoint_pairs
from accgossip.readers.tables.numerals import is_number
from accgossip.topologies.network import Network


def load_schedule(source: str | os.PathLike[str] | Iterable[Sequence[object]], network: Network) -> Ints:
    """The row of `network.edges` for each tick, from a file of `a b` lines or from pairs of names.

    Raises InputError, with the place, for an empty schedule or a pair that is no edge of `network`.
    """
    index = NodeIndex(network.names)
    if not isinstance(source, str | os.PathLike):
        reporter = Reporter("the schedule", ignore)
        if not isinstance(source, Iterable):
            raise reporter.error(f"give a path or pairs of node names, not {type(source).__name__}")
        pairs = [
            list(map(str, pair)) if isinstance(pair, Iterable) and not isinstance(pair, str) else [str(pair)]
            for pair in source
        ]
        return _edge_rows(pairs, network, index, reporter, lambda row: f"pair {row + 1}")
    # Every row must be an edge, so no doubt about how the file was read can go unseen.
    reporter = Reporter(os.fspath(source), ignore)

    def load() -> Ints:
        grid = split_text(open_source(reporter.name, reporter).text(), reporter)
        start, pairs = _below_header(grid.rows, index)
        return _edge_rows(pairs, network, index, reporter, lambda row: grid.place(start + row))

    return reporter.within_memory(load)


def _below_header(rows: list[Row], index: NodeIndex) -> tuple[int, list[Row]]:
    """Where the ticks begin, and their ends. Only rows that name no node can be a title or a header."""
    for i, row in enumerate(rows[:HEAD_ROWS]):
        if any(cell in index or is_number(cell) for cell in row[:2]) and not row[0].endswith(":"):
            break
        for ends in endpoint_pairs(row):
            return i + 1, [[tick[end] for end in ends if end < len(tick)] for tick in rows[i + 1 :]]
    return 0, rows


def _edge_rows(
    pairs: list[list[str]],
    network: Network,
    index: NodeIndex,
    reporter: Reporter,
    place: Callable[[int], str],
) -> Ints:
    if not pairs:
        raise reporter.error("there are no edges to replay")
    row_of = {(i, j): row for row, (i, j) in enumerate(network.edges.tolist())}
    rows = np.empty(len(pairs), dtype=np.int64)
    for tick, pair in enumerate(pairs):
        if len(pair) != 2:
            raise reporter.error(f"expected the names of two nodes, not {listing(pair)}", place(tick))
        i, j = index.find(pair[0]), index.find(pair[1])
        if i is None or j is None or (row := row_of.get((i, j) if i < j else (j, i))) is None:
            unknown = "".join(f"; there is no node {name!r}" for name in pair if name not in index)
            raise reporter.error(f"'{pair[0]} {pair[1]}' is not an edge of the graph{unknown}", place(tick))
        rows[tick] = row
    return rows
