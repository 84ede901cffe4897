"""Where to draw each node."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from accgossip.arrays import Floats
from accgossip.topologies.network import Network
from accgossip.topologies.search import breadth_first

_RELAXED_NODES = 200
_PIVOTS = 50


class Placement(NamedTuple):
    """A point in the plane for each node."""

    points: Floats
    real: NDArray[np.bool_]
    """Which points are the network's own coordinates."""


def layout(network: Network) -> Placement:
    """The network's own coordinates where it has them, and otherwise points that follow the hop counts."""
    if network.positions is not None:
        real = np.isfinite(network.positions.sum(axis=1))
        if real.sum() > 1:
            return Placement(_completed(network, network.positions.copy(), real), real)
    return Placement(_by_hops(network), np.zeros(network.n, dtype=bool))


def _completed(network: Network, points: Floats, real: NDArray[np.bool_]) -> Floats:
    """Put each node that lacks coordinates among its neighbours, a little aside so as to hide none."""
    placed, neighbors = real.copy(), network.neighbors()
    step = 0.03 * np.ptp(points[real], axis=0).max()
    known = np.flatnonzero(real).tolist()
    # The search starts at -1, which stands for all the nodes with coordinates, and finds those first.
    order = list(breadth_first(-1, lambda node: known if node < 0 else neighbors[node]))[1:]
    for rank, node in enumerate(order[len(known) :], len(known)):
        anchors = [other for other in neighbors[node] if placed[other]]
        turn = 2.4 * rank  # The golden angle never repeats a direction.
        points[node] = points[anchors].mean(axis=0) + step * np.array([np.cos(turn), np.sin(turn)])
        placed[node] = True
    return points


def _by_hops(network: Network) -> Floats:
    """Points whose distances follow the hop counts: scaled from a few pivots, and refined if small."""
    if network.n < 3:
        return np.column_stack([np.arange(network.n), np.zeros(network.n)])
    import networkx as nx

    graph: nx.Graph[int] = nx.empty_graph(network.n)
    graph.add_edges_from(network.edges.tolist())
    rng = np.random.default_rng(0)
    squares = np.zeros((network.n, min(network.n, _PIVOTS)))
    for column, pivot in enumerate(rng.permutation(network.n)[:_PIVOTS].tolist()):
        hops = nx.single_source_shortest_path_length(graph, pivot)
        squares[list(hops), column] = np.square(list(hops.values()))
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    directions, lengths, _ = np.linalg.svd(squares, full_matrices=False)
    points = directions[:, :2] * lengths[:2]
    # Nodes with the same neighbours would coincide.
    points = points / np.abs(points).max() + rng.normal(0, 0.004, points.shape)
    if network.n <= _RELAXED_NODES:
        relaxed = nx.kamada_kawai_layout(graph, pos=dict(enumerate(points)))
        points = np.array([relaxed[node] for node in range(network.n)])
    return np.asarray(points)
