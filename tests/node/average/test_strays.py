"""Nodes that restart, freeze or give up neither spoil nor fail the others' averages. Time-outs are true."""

import contextlib

import networkx as nx
import pytest

from accgossip import GossipError, InputError, NetworkError
from accgossip.node.calls.cursor import Cursor
from accgossip.node.calls.position import Caller
from tests.faults.network import LinkFaults
from tests.node.fake import address
from tests.node.overlay.conftest import joined  # noqa: F401

RING = nx.cycle_graph(4)


def statistics(nodes, found, before_variance=lambda node: None):
    def program(node):
        x = 10.0 * (int(node.name) + 1)
        for quantity, call in (
            ("mean", lambda: node.average(x)),
            ("variance", lambda: (before_variance(node), node.average((x - 25) ** 2))[1]),
        ):
            try:
                found.append((node.name, quantity, round(call(), 6), len(node.last.members)))
            except InputError as error:
                found.append((node.name, quantity, str(error), 0))

    return program


def restart_between_the_calls(nodes):
    found = []
    program = statistics(nodes, found, lambda node: nodes.sleep(2))
    for place in RING:
        nodes.spawn(place, program)
    nodes.network.run_for(1)
    nodes.start(3)
    nodes.spawn(3, program)
    nodes.network.run_for(20)
    return found[4:]


@pytest.mark.parametrize("on_failure", ["abort", "continue"])
def test_a_restarted_workers_mean_is_not_merged_with_the_others_variance(fake, on_failure):
    (name, quantity, error, _), *variances = restart_between_the_calls(fake(RING, on_failure=on_failure))
    assert (name, quantity) == ("3", "mean") and "another line" in error and "tag" in error
    assert sorted(variances) == [(str(place), "variance", 125, 4) for place in RING]


def test_it_also_holds_if_the_restarted_worker_comes_to_the_line_another_way(fake):
    nodes, found = fake(RING), []
    program = statistics(nodes, found, lambda node: nodes.sleep(2))
    for place in RING:
        nodes.spawn(place, program)
    nodes.network.run_for(1)
    nodes.start(3)
    nodes.spawn(3, lambda node: program(node))
    nodes.network.run_for(20)
    assert "another line" in found[4][2] and {value for _, _, value, _ in found[5:]} == {125}


def test_without_comparing_lines_it_would_be(fake, monkeypatch):
    monkeypatch.setattr(Caller, "strays_from", lambda *callers: False)
    assert ("0", "variance", 78.75, 4) in restart_between_the_calls(fake(RING))


def test_a_worker_that_was_frozen_in_its_mean_does_not_join_the_variance(fake):
    nodes, found = fake(RING, on_failure="continue", failure_timeout=2), []
    nodes.network.run_for(1)
    nodes.pause(3, 4)
    for place in RING:
        nodes.spawn(place, statistics(nodes, found, lambda node: nodes.sleep(0 if node.name == "3" else 1)))
    nodes.network.run_for(3.5)
    assert [each[1:] for each in found[:3]] == [("mean", 20, 3)] * 3
    nodes.network.run_for(20)
    for _, quantity, value, count in found[3:]:
        right = {"mean": {1: 40}, "variance": {1: 225, 3: 91.666667, 4: 125}}[quantity]
        assert "another line" in value if count == 0 else value == right[count]


def test_a_restarted_loop_that_outlasts_the_others_is_not_merged_with_their_last_call(fake):
    nodes, finals, errors = fake(RING, on_failure="continue"), [], []

    def program(node):
        for _ in range(6):
            nodes.sleep(1)
            try:
                assert node.average(1.0) == pytest.approx(1)
            except InputError as error:
                errors.append((node.name, "another line" in str(error)))
        finals.append(node.average(100.0))

    for place in RING:
        nodes.spawn(place, program)
    nodes.network.run_for(2.5)
    nodes.start(3)
    nodes.spawn(3, program)
    nodes.network.run_for(30)
    assert finals == pytest.approx([100] * 4) and errors == [("3", True)] * 2


def test_a_restarted_node_with_a_program_of_its_own_joins_the_present_call(fake):
    nodes, found = fake(nx.path_graph(2)), []
    nodes.spawn(0, lambda node: found.append([node.average(0.0), nodes.sleep(2), node.average(2.0)][2]))
    nodes.call(1, 4.0)
    nodes.network.run_for(1)
    nodes.start(1)
    nodes.call(1, 4.0)
    nodes.network.run_for(5)
    assert found == pytest.approx([3])


def give_up_and_leave(nodes, places, calls=1):
    for place in places:
        nodes.join(place)
    assert nodes.settle()
    for _ in range(calls):
        outcomes = nodes.average(dict.fromkeys(places, 9.0), places=places, timeout=0.1)
        assert all(isinstance(each, NetworkError) for each in outcomes)
    for place in places:
        nodes.nodes[place].close()
    nodes.network.run_for(1)
    assert nodes.settle()


@pytest.mark.parametrize(("groups", "calls"), [([[3], [4]], 1), ([[3, 4]], 2), ([[3]], 20)])
def test_the_failed_calls_of_nodes_that_have_left_concern_nobody(joined, groups, calls):  # noqa: F811
    nodes = joined().grow(range(3))
    assert nodes.average([0, 1, 2], places=range(3)) == pytest.approx([1] * 3)
    for places in groups:
        give_up_and_leave(nodes, places, calls)
    assert nodes.average([1, 2, 3], places=range(3)) == pytest.approx([2] * 3)


def one_member_fails_with_a_node_that_leaves(nodes):
    """What each member gets from its next two calls, of which node 1 has made the first early."""
    nodes.average([0] * 4, places=range(4))
    nodes.call(1, 1.0)
    nodes.call(3, 1.0, timeout=0.1)
    first = nodes.collect([1, 3])[:1]
    nodes.nodes[3].close()
    nodes.network.run_for(1)
    nodes.call(1, 100.0)
    return first + nodes.average([1.0] * 3, places=[0, 2])


def test_a_failure_that_one_member_has_shared_ends_that_call_on_all(joined):  # noqa: F811
    nodes = joined().grow(range(4))
    assert all("'3' had no average" in str(each) for each in one_member_fails_with_a_node_that_leaves(nodes))
    assert [*nodes.average([100.0] * 3, places=[0, 2]), *nodes.collect([1])] == pytest.approx([100] * 3)


def test_without_comparing_the_cursors_the_calls_would_shift(joined, monkeypatch):  # noqa: F811
    monkeypatch.setattr(Cursor, "reached", property(lambda cursor: 0, lambda *_: None), raising=False)
    assert one_member_fails_with_a_node_that_leaves(joined().grow(range(4)))[1] == pytest.approx(34)


def test_a_member_that_gives_up_while_it_passes_over_a_failure_ends_the_others_call(joined):  # noqa: F811
    nodes = joined().grow(range(3))
    nodes.average([0] * 3, places=range(3))
    give_up_and_leave(nodes, [3])
    nodes.call(0, 1.0)
    nodes.call(1, 1.0, timeout=1)
    outcomes = [*nodes.collect([0, 1], within_s=2), *nodes.average([1.0] * 3, places=[2])]
    assert all("'1' had no average" in str(each) for each in outcomes)
    assert nodes.average([1, 2, 3], places=range(3)) == pytest.approx([2] * 3)


@pytest.mark.parametrize("faults", [LinkFaults(delay_s=0.25), LinkFaults(delay_s=0.01, drop=0.2, burst=3)])
@pytest.mark.parametrize("seed", range(3))
def test_a_time_out_blames_the_late_node_and_no_slow_or_lossy_link(fake, faults, seed):
    nodes = fake(nx.path_graph(4), seed, faults)
    nodes.average([0] * 4, method="tree")
    for error in nodes.average([1] * 4, places=range(3), timeout=8):
        assert str(error).endswith(": '3' has not made this call")


def test_a_time_out_still_names_a_frozen_node_behind_a_slow_link(fake):
    nodes = fake(nx.path_graph(3), 0, LinkFaults(delay_s=0.25))
    nodes.average([0] * 3, method="tree")
    nodes.freeze(2)
    assert all(
        "'2' does not answer" in str(each) for each in nodes.average([1] * 3, places=[0, 1], timeout=6)
    )


def test_a_time_out_under_churn_says_that_links_have_changed(fake):
    nodes = fake(nx.complete_graph(4), 0, LinkFaults(delay_s=0.25), on_failure="continue")
    nodes.average([0] * 4, method="tree")

    def toggle(node):
        for _ in range(10):
            with contextlib.suppress(GossipError):
                node.remove_neighbor("3")
                nodes.sleep(0.01)
                node.add_neighbor("3", address(3))
            nodes.sleep(1)

    nodes.spawn(2, toggle)
    assert all("links or members changed" in str(each) for each in nodes.average([1, 2, 3, 4], timeout=5))
