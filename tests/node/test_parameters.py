"""A view's id and its parameters, on the fake network."""

import networkx as nx
import pytest

from accgossip import InputError
from accgossip.node.network.parameters import Recipe
from tests.node.fake import RING, VALUES, address, assert_all_fail


def break_the_planner(nodes, kind, failures):
    """Have the first member's next computations fail. The list gains an entry for each computation."""
    recipes, tries = nodes.nodes[0].thread.peer.membership._parameters.recipes, []
    make, record = recipes[kind]

    def failing(network):
        tries.append(network)
        if len(tries) <= failures:
            raise MemoryError
        return make(network)

    recipes[kind] = Recipe(failing, record)
    return tries


def ask(nodes, place, kind, began_at=None):
    peer, found = nodes.nodes[place].thread.peer, []
    peer.act(lambda now: found.append(peer.membership.parameters(kind, now, began_at)), nodes.network.now)
    nodes.network.run_for(0.1)
    return found[0]


@pytest.fixture
def settled(fake):
    nodes = fake(RING)
    nodes.network.run_for(1)
    for node in nodes.nodes.values():
        node.thread.peer.membership._parameters.recipes["size"] = Recipe(lambda network: network.n, int)
    return nodes


def test_a_call_hears_of_a_failure_and_the_next_call_tries_again(settled):
    tries, began_at = break_the_planner(settled, "size", 1), settled.network.now
    assert ask(settled, 3, "size", began_at) is None
    for place in RING:
        with pytest.raises(InputError, match="MemoryError"):
            ask(settled, place, "size", began_at)
    assert ask(settled, 2, "size", settled.network.now) is None
    assert [ask(settled, place, "size", began_at) for place in RING] == [6] * 6
    assert len(tries) == 2


def test_without_a_call_a_failure_is_tried_again_after_a_pause(settled):
    tries = break_the_planner(settled, "size", 1)
    assert [ask(settled, 3, "size") for _ in range(20)] == [None] * 20 and len(tries) == 1
    settled.network.run_for(10)
    assert [ask(settled, 3, "size") for _ in range(2)] == [None, 6]


@pytest.mark.parametrize("cut_s", [10.5, 30.0])
def test_a_link_that_comes_back_gives_a_new_view(fake, cut_s):
    nodes = fake(nx.cycle_graph(4), on_failure="continue")
    memberships = [node.thread.peer.membership for node in nodes.nodes.values()]
    nodes.network.run_for(1)
    before = memberships[0].view
    nodes.network.cut(address(2), address(3))
    nodes.network.run_for(cut_s)
    nodes.network.heal()
    nodes.network.run_for(5)
    (after,) = {membership.view.id for membership in memberships}
    assert after != before.id and memberships[0].view.network.neighbors() == before.network.neighbors()


def test_one_failure_of_the_planner_fails_one_average(fake):
    nodes = fake(RING)
    break_the_planner(nodes, "average", 1)
    assert_all_fail(nodes.average(VALUES), InputError, "MemoryError")
    assert nodes.average(VALUES) == pytest.approx([4.0] * 6)
