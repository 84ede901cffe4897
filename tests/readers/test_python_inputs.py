from fractions import Fraction

import networkx as nx
import numpy as np
import pytest

import accgossip
from accgossip.errors import GossipWarning, InputError
from accgossip.readers import load_values
from accgossip.topologies.generators import generate


def test_an_array_follows_the_order_of_the_graphs_own_nodes():
    result = accgossip.simulate(
        nx.Graph([("z", "b"), ("b", 10)]), [1, 2, 6], schedule=[("z", "b")], method="pairwise"
    )
    assert result.values == {"z": 1.5, "b": 1.5, "10": 6}


def test_a_mapping_goes_by_node_whatever_its_order(read):
    network = read.graph(nx.grid_2d_graph(1, 3))
    values = read.values({(0, 2): [6, 0], (0, 0): np.array([1, 2]), (0, 1): (Fraction(1, 2), 3)}, network)
    assert network.names == ("(0, 0)", "(0, 1)", "(0, 2)")
    assert values.array.tolist() == [[1, 2], [0.5, 3], [6, 0]]


def test_keys_may_be_numbers_of_any_type_or_strings(read):
    assert read.values({np.int64(2): 6, "0": 1, 1.0: 2}, generate("path:3")).array.tolist() == [1, 2, 6]


def test_the_callers_array_is_copied(read):
    given = np.arange(3.0)
    assert not np.shares_memory(read.values(given, generate("path:3")).array, given)


def test_no_values_are_gaussian_from_the_seed():
    first, again, other = (
        load_values(None, generate("path:2000"), seed=s, notify=pytest.fail) for s in (1, 1, 2)
    )
    assert first.array.tolist() == again.array.tolist() != other.array.tolist()
    assert (first.array.mean(), first.array.std()) == pytest.approx((0, 1), abs=0.1)


def test_notices_become_warnings_and_options_are_keywords():
    with pytest.warns(GossipWarning) as caught:
        result = accgossip.simulate(nx.DiGraph([(0, 1), (5, 5)]), {0: 1, 1: 3, 5: 9}, largest_component=True)
    assert result.true_average == 2
    assert ["directed" in str(caught[0].message), "'5'" in str(caught[-1].message)] == [True, True]


@pytest.mark.parametrize(
    ("graph", "values", "message"),
    [
        (nx.Graph(), None, "no nodes"),
        (nx.empty_graph(2), None, "not connected"),
        (nx.Graph([(1, "1")]), None, "repeated: '1'"),
        ([(0, 1)], None, "expected a networkx graph"),
        ("path:3", [1, 2], "2 values with no node ids, for a graph of 3 nodes"),
        ("path:3", {0: 1, 1: 2}, "no value for node '2'"),
        ("path:2", {0: 1, "0": 1, 1: 2}, "node '0' is repeated"),
        ("path:2", [1, float("nan")], "node '1': NaN"),
        ("path:2", {0: 1, 1: None}, "node '1' has None"),
        ("path:2", [1, "2"], "node '1' has '2'"),
        ("path:2", [1, 2j], "node '1' has 2j"),
        ("path:2", [[1, 2], [3]], r"node '1' has shape \(1,\)"),
        ("path:2", np.zeros((2, 2, 2)), "flat vector"),
        ("path:2", np.ma.array([1, 2], mask=[0, 1]), "masked"),
        ("path:2", {1, 2}, "for each node"),
    ],
)
def test_bad_arguments_are_refused(graph, values, message):
    with pytest.raises(InputError, match=message):
        accgossip.simulate(graph, values)
