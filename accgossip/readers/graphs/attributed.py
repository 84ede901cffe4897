"""Graphs whose nodes carry attributes: labels and coordinates are kept, under their usual names."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from accgossip.errors import listing
from accgossip.limits import check_graph_size
from accgossip.readers.graphs.raw_graph import RawGraph
from accgossip.readers.names import node_name, repeats
from accgossip.readers.source import Reporter
from accgossip.readers.tables.headers import coordinate_columns, fold

Attributes = Mapping[Any, Any]

_UNKNOWN = (math.nan, math.nan)
# Where GML, GEXF and networkx put a node's place in a drawing.
_HOLDERS = ("pos", "position", "graphics", "viz", "coordinates")


def from_networkx(graph: Any, reporter: Reporter, spelling: Callable[[str], str] = node_name) -> RawGraph:
    """A networkx graph. A node's name is the `spelling` of its text, by default as for any file."""
    if not all(hasattr(graph, name) for name in ("nodes", "edges", "is_directed")):
        raise reporter.error(f"expected a networkx graph, a topology or a path, not {type(graph).__name__}")
    names = [spelling(str(node)) for node in graph]
    check_graph_size(len(graph), graph.number_of_edges(), reporter.name)
    index = {node: i for i, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    raw = described(names, [data for _, data in graph.nodes(data=True)], reporter)
    raw.pairs = np.array([(index[a], index[b]) for a, b, _ in edges], dtype=np.int64).reshape(-1, 2)
    raw.directed = graph.is_directed()
    raw.weighted = has_weights(data for _, _, data in edges)
    return raw


def described(names: list[str], nodes: Sequence[Attributes], reporter: Reporter) -> RawGraph:
    """The given nodes with their labels and positions, and no links yet."""
    check_distinct(names, reporter)
    raw = RawGraph(names, np.empty((0, 2), dtype=np.int64))
    for key in ("label", "Label", "name", "Name"):
        if any(node.get(key) is not None for node in nodes):
            raw.labels = ["" if node.get(key) is None else str(node[key]).strip() for node in nodes]
            break
    places = [_place(node) for node in nodes]
    # Degrees and the coordinates of a drawing cannot share one map.
    raw.geographic = any(geographic for _, geographic in places)
    points = np.array([point if geographic == raw.geographic else _UNKNOWN for point, geographic in places])
    raw.positions = points if np.isfinite(points).any() else None
    return raw


def check_distinct(names: Iterable[str], reporter: Reporter) -> None:
    """Raise InputError if two nodes have one name."""
    if twice := repeats(names):
        raise reporter.error(f"node names must differ, but these are repeated: {listing(twice)}")


def has_weights(edges: Iterable[Attributes]) -> bool:
    """Whether some edge has a weight other than 1."""
    weights = (edge.get(key) for edge in edges for key in ("weight", "Weight", "value") if key in edge)
    return any(str(weight) not in ("1", "1.0") for weight in weights)


@lru_cache(maxsize=64)
def _axes(keys: tuple[Any, ...]) -> tuple[list[int], bool]:
    return coordinate_columns([str(key) for key in keys])


def _place(node: Attributes) -> tuple[tuple[float, float], bool]:
    """A node's point, and whether it is in degrees. It only serves drawings, so a bad one is unknown."""
    keys = tuple(node)
    axes, geographic = _axes(keys)
    if axes:
        point = _point([node[keys[i]] for i in axes])
        return point, geographic and point is not _UNKNOWN
    for key in keys:
        if isinstance(key, str) and fold(key) in _HOLDERS:
            holder = node[key]
            return _place(holder) if isinstance(holder, Mapping) else (_point(holder), False)
    return _UNKNOWN, False


def _point(coordinates: Any) -> tuple[float, float]:
    try:
        x, y, *_ = map(float, coordinates.split(",") if isinstance(coordinates, str) else coordinates)
    except (TypeError, ValueError, OverflowError):
        return _UNKNOWN
    return (x, y) if math.isfinite(x) and math.isfinite(y) else _UNKNOWN
