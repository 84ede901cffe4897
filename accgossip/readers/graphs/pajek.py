"""Pajek networks.

networkx keys vertices by label, so it merges those that share one, and it cannot read a file that
leaves out the vertex lines or lists neighbours. Hence this reader.
"""

import re

import numpy as np

from accgossip.limits import MAX_EDGES, check_graph_size, check_limit
from accgossip.readers.graphs.attributed import described
from accgossip.readers.graphs.matrices import read_matrix
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.names import is_whole, node_name
from accgossip.readers.source import Reporter
from accgossip.readers.tables.grid import SPACES, Grid, Row, split_line

_LINK_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
# A project file goes on with data about the vertices, under a *Vertices line of its own.
_AFTER_NETWORK = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def read_pajek(text: str, reporter: Reporter) -> RawGraph:
    """Vertices are named by their labels where all differ, and by their numbers otherwise."""
    sections = _sections(text, reporter)
    if not sections or sections[0][0][0].lower() != "*vertices":
        raise reporter.error("not valid Pajek: it must begin with *Vertices and their number")
    (heading, vertices), *others = sections
    if len(heading) < 2 or not is_whole(heading[1]):
        raise reporter.error("not valid Pajek: *Vertices needs the number of vertices")
    n = int(heading[1])
    check_graph_size(n, 0, reporter.name)
    raw = _vertices(vertices, n)
    pairs: list[tuple[int, int]] = []
    for (name, *_), grid in others:
        kind = name.lower()
        if kind not in _LINK_SECTIONS:
            raise reporter.error(f"cannot read the section {name}; the file must hold one network")
        if kind == "*matrix":
            matrix = read_matrix(grid, certain=True)
            if matrix is None or len(matrix.names) != n:
                raise reporter.error(f"the *Matrix must have {n} rows of {n} numbers")
            pairs += map(tuple, matrix.pairs.tolist())
            raw.directed |= matrix.directed
            raw.weighted |= matrix.weighted
            continue
        listed = kind.endswith("list")
        for i, row in enumerate(grid.rows):
            first, *rest = (_vertex(cell, n, grid, i) for cell in (row if listed else [*row, ""][:2]))
            pairs += ((first, other) for other in rest)
            raw.weighted |= not listed and len(row) > 2 and node_name(row[2]) != "1"
            raw.directed |= kind.startswith("*arcs")
    raw.pairs = np.array(pairs, dtype=np.int64).reshape(-1, 2)
    return raw


def _sections(text: str, reporter: Reporter) -> list[tuple[Row, Grid]]:
    check_limit(text.count("\n"), MAX_EDGES, "lines", reporter.name)
    sections: list[tuple[Row, Grid]] = []
    in_network = True
    for number, line in enumerate(text.split("\n"), 1):
        row = split_line(line, SPACES)
        if not row or re.match("[%#]", row[0]):
            continue
        if row[0].lower() in ("*network", *_AFTER_NETWORK):
            in_network = row[0].lower() == "*network"
        elif in_network and row[0].startswith("*"):
            sections.append((row, Grid(reporter, separator=SPACES)))
        elif in_network and sections:
            sections[-1][1].add(number, row)
    return sections


def _vertex(cell: str, n: int, grid: Grid, row: int) -> int:
    name = node_name(cell)
    if not (is_whole(name) and 1 <= int(name) <= n):
        raise grid.reporter.error(f"expected a vertex number from 1 to {n}, not {cell!r}", grid.place(row))
    return int(name) - 1


def _vertices(grid: Grid, n: int) -> RawGraph:
    nodes: list[dict[str, object]] = [{} for _ in range(n)]
    for i, row in enumerate(grid.rows):
        node = nodes[_vertex(row[0], n, grid, i)]
        if node:
            raise grid.reporter.error(f"vertex {row[0]} is repeated", grid.place(i))
        node.update(label=row[1] if len(row) > 1 else None, pos=row[2:4])
    raw = described([str(i + 1) for i in range(n)], nodes, grid.reporter)
    raw.name_by_labels()
    # networkx writes 0 0 for every vertex that has no position.
    if raw.positions is not None and not np.nan_to_num(raw.positions).any():
        raw.positions = None
    return raw
