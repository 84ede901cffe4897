import math

import networkx as nx
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from accgossip.errors import InputError
from accgossip.readers import load_network
from accgossip.topologies.generators import generate
from tests.readers.reading import links, pairs

SAME = {
    "cycle:7": nx.cycle_graph(7),
    "cycle:2": nx.path_graph(2),
    "path:5": nx.path_graph(5),
    "grid:3x4": nx.grid_2d_graph(3, 4),
    "torus:3x4": nx.grid_2d_graph(3, 4, periodic=True),
    "torus:2x2": nx.grid_2d_graph(2, 2),
    "complete:5": nx.complete_graph(5),
    "star:6": nx.star_graph(5),
    "barbell:8": nx.barbell_graph(4, 0),
    "hypercube:4": nx.hypercube_graph(4),
    "regular:5,4": nx.complete_graph(5),
}


@pytest.mark.parametrize("topology", SAME)
def test_shapes_and_names_are_those_of_networkx(topology):
    expected = nx.convert_node_labels_to_integers(SAME[topology], ordering="sorted")
    network = generate(topology)
    assert network.names == tuple(map(str, range(len(expected))))
    assert links(network) == pairs(expected.edges)


@pytest.mark.parametrize(
    "topology", ["path:1", "cycle:1", "star:1", "complete:1", "grid:1x1", "rgg:1", "hypercube:0"]
)
def test_one_node_has_no_links(topology):
    assert (generate(topology).n, generate(topology).m) == (1, 0)


@pytest.mark.parametrize(("n", "degree"), [(64, 4), (30, 2), (20, 17), (2, 1)])
def test_a_regular_graph_is_regular_and_connected(n, degree):
    network = generate(f"regular:{n},{degree}")
    assert network.degrees().tolist() == [degree] * n
    assert nx.is_connected(nx.Graph(network.edges.tolist()))


@pytest.mark.parametrize("seed", range(5))
def test_rgg_links_the_points_within_its_radius_and_is_connected(seed):
    network = generate("rgg:40", seed)
    near = pdist(network.positions) <= math.sqrt(math.log(40) / 40)
    assert network.edges.tolist() == np.column_stack(np.triu_indices(40, 1))[near].tolist()
    graph = nx.Graph(network.edges.tolist())
    assert len(graph) == 40 and nx.is_connected(graph)


@pytest.mark.parametrize("topology", ["rgg:50", "regular:20,3"])
def test_the_seed_fixes_a_random_graph(topology):
    assert links(generate(topology, 1)) == links(generate(topology, 1)) != links(generate(topology, 2))


@pytest.mark.parametrize(
    ("topology", "message"),
    [
        ("cycle:", "write it like cycle:32"),
        ("cycle:-3", "write it like cycle:32"),
        ("grid:10", "write it like grid:10x10"),
        ("path:0", "no nodes"),
        ("barbell:7", "even number"),
        ("regular:5,3", "does not exist"),
        ("regular:4,4", "does not exist"),
        ("ring:8", "neither a file nor a generated topology"),
    ],
)
def test_a_bad_topology_is_refused(topology, message):
    with pytest.raises(InputError, match=message):
        load_network(topology, notify=pytest.fail)
