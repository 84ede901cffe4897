"""Seeded random connected graphs of many shapes."""

import networkx as nx
import numpy as np
from hypothesis import strategies as st

from accgossip.readers import load_network

SHAPES = {
    "ring": lambda n, seed: nx.cycle_graph(n),
    "path": lambda n, seed: nx.path_graph(n),
    "star": lambda n, seed: nx.star_graph(n - 1),
    "wheel": lambda n, seed: nx.wheel_graph(n),
    "complete": lambda n, seed: nx.complete_graph(n),
    "grid": lambda n, seed: nx.grid_2d_graph(2 + seed % 2, max(2, n // 3)),
    "bipartite": lambda n, seed: nx.complete_bipartite_graph(2, n - 2),
    "tree": lambda n, seed: nx.random_labeled_tree(n, seed=seed),
    "barbell": lambda n, seed: nx.barbell_graph(max(2, n // 2 - 1), seed % 3),
    "lollipop": lambda n, seed: nx.lollipop_graph(max(2, n // 2), n // 2),
    "scale-free": lambda n, seed: nx.barabasi_albert_graph(n, 1 + seed % 2, seed=seed),
    "sparse": lambda n, seed: nx.gnp_random_graph(n, 2 / n, seed=seed),
    "dense": lambda n, seed: nx.gnp_random_graph(n, 0.7, seed=seed),
    "geometric": lambda n, seed: nx.random_geometric_graph(n, 0.4, seed=seed),
}


def shaped(shape, n, seed):
    """A network of about n nodes, with its components joined and its nodes numbered at random."""
    graph = nx.convert_node_labels_to_integers(SHAPES[shape](n, seed))
    nx.add_path(graph, [min(part) for part in nx.connected_components(graph)])
    numbers = np.random.default_rng(seed).permutation(len(graph)).tolist()
    shuffled = nx.empty_graph(len(graph))
    shuffled.add_edges_from((numbers[i], numbers[j]) for i, j in graph.edges)
    return load_network(shuffled, seed=0, notify=print)


def networks(most_nodes):
    return st.builds(shaped, st.sampled_from(sorted(SHAPES)), st.integers(3, most_nodes), st.integers(0, 999))


def as_graph(network):
    graph = nx.empty_graph(network.n)
    graph.add_edges_from(network.edges.tolist())
    return graph
