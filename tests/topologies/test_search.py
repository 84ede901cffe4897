import networkx as nx
import pytest

from accgossip.topologies.search import breadth_first


@pytest.mark.parametrize("seed", range(5))
def test_the_search_finds_the_nodes_and_parents_of_networkx_in_the_same_order(seed):
    graph = nx.gnm_random_graph(40, 45, seed=seed)
    asked = []

    def neighbors_of(node):
        asked.append(node)
        return graph[node]

    start = max(graph, key=graph.degree)
    parents = breadth_first(start, neighbors_of)
    assert list(parents.items()) == [(start, start), *nx.bfs_predecessors(graph, start)]
    assert asked == list(parents)
    assert 1 < len(parents) < len(graph)
