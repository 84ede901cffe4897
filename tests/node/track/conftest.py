import networkx as nx
import pytest

from tests.node.track.fake import TrackingNodes


@pytest.fixture
def nodes_on():
    made = []

    def make(graph, *arguments, **options):
        made.append(TrackingNodes(graph, *arguments, **{"failure_timeout": 2.0, **options}))
        return made[-1]

    yield make
    for nodes in made:
        nodes.stop()


@pytest.fixture
def pair(nodes_on):
    return nodes_on(nx.path_graph(2))
