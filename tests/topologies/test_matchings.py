import networkx as nx
import numpy as np
from hypothesis import given

from accgossip.topologies.matchings import edge_colors
from accgossip.topologies.network import Network, canonical_edges
from tests.methods.graphs import as_graph, networks


def matchings(network):
    colors = edge_colors(network)
    return [np.flatnonzero(colors == color) for color in np.unique(colors)]


@given(networks(30))
def test_each_edge_is_in_one_matching_and_there_are_as_few_as_the_theorems_promise(network):
    found, graph = matchings(network), as_graph(network)
    assert sorted(np.concatenate(found).tolist()) == list(range(network.m))
    assert all(nx.is_matching(graph, set(map(tuple, network.edges[rows].tolist()))) for rows in found)
    assert len(found) <= network.degrees().max() + (not nx.is_bipartite(graph))


def test_a_lone_node_has_none():
    assert matchings(Network(("a",), canonical_edges([]))) == []
