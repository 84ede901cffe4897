"""METIS and DIMACS, the formats of graph benchmarks. Both state their counts, and number nodes from 1.

Each reader takes a file's text and returns its graph, or raises InputError with the line at fault.
"""

import re
from collections.abc import Iterator

import numpy as np

from accgossip.errors import InputError, listing
from accgossip.limits import check_graph_size
from accgossip.readers.graphs.matrices import from_entries
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.names import is_whole
from accgossip.readers.source import Reporter, Source
from accgossip.readers.tables.grid import Row, words_by_line

_METIS_HEADER = re.compile(r"([0-9]{1,18}) ([0-9]{1,18})(?: ([01]{1,3})(?: ([0-9]{1,4}))?)?")
_ROW = re.compile(r"(?m)^[ \t]*[0-9]")
_METIS_SUFFIXES = (".graph", ".chaco")
_HYPERGRAPH = "this is a hypergraph, whose lines are sets of nodes and not links between two"


def is_metis(text: str, source: Source) -> bool:
    """METIS has no signature, so all of a file must fit it, or uneven rows must fit its name or count."""
    rows = _metis_rows(text[: 2**15], source.reporter)
    header = _METIS_HEADER.fullmatch(" ".join(next((row for _, row in rows if row), [])))
    if header is None:
        return False
    if len({len(row) for _, row in list(rows)[:-1] if row}) > 1 and (
        source.suffix in _METIS_SUFFIXES or len(_ROW.findall(text)) == int(header[1]) + 1
    ):
        return True
    if not 1 < int(header[1]) <= text.count("\n"):
        return False
    try:
        read_metis(text, source.reporter)
    except InputError:
        if source.suffix in _METIS_SUFFIXES:
            source.reporter.notify(
                "not a whole METIS graph, so read as edges; --format metis shows its fault"
            )
        return False
    if source.suffix not in _METIS_SUFFIXES:
        source.reporter.notify("read as a METIS graph; if it lists edges, give --format edgelist")
    return True


def read_metis(text: str, reporter: Reporter) -> RawGraph:
    """After `n m [fmt [ncon]]`, line i lists the neighbours of node i, perhaps among weights."""
    rows = _metis_rows(text, reporter)
    number, first = next(((number, row) for number, row in rows if row), (1, []))
    if not (header := _METIS_HEADER.fullmatch(" ".join(first))):
        raise reporter.error("a METIS graph begins with the counts of its nodes and edges", f"line {number}")
    n, m = int(header[1]), int(header[2])
    check_graph_size(n, m, reporter.name)
    sizes, node_weights, edge_weights = map(int, (header[3] or "").zfill(3))
    skipped = sizes + node_weights * max(int(header[4] or 1), 1)
    owners: list[int] = []
    neighbours: list[int] = []
    for node, (number, row) in enumerate(rows):
        if row and node >= n:
            raise reporter.error(f"the METIS graph counts {n} nodes, but has more lines", f"line {number}")
        cells = row[skipped :: 1 + edge_weights]
        neighbours += (_node(cell, n, number, reporter) for cell in cells)
        owners += [node] * len(cells)
    if len(neighbours) != 2 * m:
        raise reporter.error(
            f"the METIS graph counts {m} edges, but lists {len(neighbours)} neighbours in all"
        )
    raw = from_entries(_numbered(n), np.array(owners, np.int64), np.array(neighbours, np.int64))
    if raw.directed or len(raw.pairs) != m:
        raise reporter.error("a METIS graph lists each edge once at each of its ends, and this one does not")
    raw.weighted = bool(edge_weights)
    return raw


def _metis_rows(text: str, reporter: Reporter) -> Iterator[tuple[int, Row]]:
    """A blank line is a node with no neighbours."""
    return ((number, row) for number, row in words_by_line(text, reporter) if not row or row[0][0] != "%")


def read_dimacs(text: str, reporter: Reporter) -> RawGraph:
    """After `p kind n m`, a line for each edge (`e`) or arc (`a`). PACE's files leave out that letter."""
    rows = ((number, row) for number, row in words_by_line(text, reporter) if row and row[0] != "c")
    stated, problem = next(rows, (1, []))
    # Files for colouring may add a count of colours. Other problems give further numbers other meanings.
    problem = problem[:4] if problem[1:2] in (["edge"], ["col"]) else problem
    if len(problem) != 4 or problem[0] != "p" or not all(map(is_whole, problem[2:])):
        raise reporter.error(
            "a DIMACS graph begins with a line like 'p edge 4 5', which counts its nodes and edges alone",
            f"line {stated}",
        )
    if problem[1] in ("hs", "htd", "hgr"):
        raise reporter.error(_HYPERGRAPH, f"line {stated}")
    if problem[1].endswith("cnf"):
        raise reporter.error("this is a DIMACS formula, not a graph; export its graph as an edge list")
    n, m = int(problem[2]), int(problem[3])
    check_graph_size(n, m, reporter.name)
    raw, ends = RawGraph(_numbered(n), np.empty((0, 2), np.int64)), []
    widths: set[int] = set()
    for number, row in rows:
        if row[0] in ("n", "v", "d", "x"):  # Weights, coordinates and parameters of the nodes.
            continue
        link = row[1:] if row[0] in ("e", "a") else row
        if len(link) < 2:
            raise reporter.error(f"expected an edge like 'e 1 2', not {listing(row)}", f"line {number}")
        widths.add(len(row) if link is row else 0)
        if len(widths - {0}) > 1:
            raise reporter.error(_HYPERGRAPH, f"line {number}")
        ends.append([_node(cell, n, number, reporter) for cell in link[:2]])
        raw.directed |= row[0] == "a"
        raw.weighted |= len(link) > 2
    # Some files list each edge in both directions, and may count it once or twice.
    if len(ends) not in (m, 2 * m, m / 2):
        raise reporter.error(
            f"the DIMACS file counts {m} edges, but lists {len(ends)}; if none is missing, "
            f"write 'p {problem[1]} {n} {len(ends)}'",
            f"line {stated}",
        )
    raw.pairs = np.array(ends, np.int64).reshape(-1, 2)
    return raw


def _numbered(n: int) -> list[str]:
    return [str(i + 1) for i in range(n)]


def _node(cell: str, n: int, line: int, reporter: Reporter) -> int:
    if not (is_whole(cell) and 1 <= int(cell) <= n):
        raise reporter.error(f"expected a node number from 1 to {n}, not {cell[:60]!r}", f"line {line}")
    return int(cell) - 1
