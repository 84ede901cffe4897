"""`wait_for` among nodes with listed neighbours."""

import networkx as nx
import pytest

from accgossip import InputError, NetworkError
from tests.node.fake import assert_all_fail


@pytest.mark.parametrize("on_failure", ["abort", "continue"])
def test_it_outlasts_a_missing_neighbour_and_names_it_at_the_time_out(job, on_failure):
    nodes = job(nx.path_graph(3), start=False, on_failure=on_failure)
    nodes.start(0), nodes.start(1)
    late = nodes.run(lambda _, node: node.wait_for(3, timeout=30), [1])
    assert_all_fail(late, NetworkError, "2 of 3 members in 30 s: '0', '1'", "never heard from '2'")
    nodes.network.at(50, lambda: nodes.start(2))
    assert nodes.run(lambda _, node: node.wait_for(3), [0, 1]) == [("0", "1", "2")] * 2
    assert nodes.average([1.0, 2.0, 6.0]) == pytest.approx([3.0] * 3)


@pytest.mark.parametrize("count", [0, 1.5, True, "3", None])
def test_it_needs_a_count(job, count):
    outcomes = job(nx.path_graph(1)).run(lambda _, node: node.wait_for(count))
    assert_all_fail(outcomes, InputError, "whole number")
