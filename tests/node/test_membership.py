"""Links and membership on the fake network: who is in a mean, who is turned away, and how it heals."""

import networkx as nx
import numpy as np
import pytest

from accgossip import InputError, NetworkError
from tests.faults.network import NO_FAULTS, LinkFaults
from tests.node.fake import RING, VALUES, address, assert_all_fail

TIMEOUT_S = 10.0
PAIR = nx.path_graph(2)


def assert_mean_of(nodes, places, values=VALUES, **options):
    mean = np.mean([values[place] for place in places])
    assert nodes.average(values, places=places, **options) == pytest.approx([mean] * len(places), abs=1e-9)
    assert {nodes.nodes[place].last.members for place in places} == {tuple(sorted(map(nodes.name, places)))}


def test_a_stranger_is_told_why_and_the_members_carry_on(fake):
    nodes = fake(RING)
    nodes.start(6, around={"1": 1}, on_failure="continue")
    nodes.call(6, 100.0)
    assert_mean_of(nodes, RING)
    assert_all_fail(nodes.collect([6], within_s=5), InputError, "'6' lists '1'", "does not list")
    assert_mean_of(nodes, RING)


def test_a_link_that_only_one_end_lists_is_left_out(fake):
    nodes = fake(RING, start=False)
    for place in RING:
        nodes.start(place, around={str(k): k for k in RING[place] if (place, k) != (1, 0)})
    assert_mean_of(nodes, RING, within_s=3)


def test_swapped_addresses(fake):
    nodes = fake(RING, start=False)
    for place in RING:
        nodes.start(place, around={"5": 1, "1": 5} if place == 0 else None)
    assert_all_fail(nodes.average(VALUES), InputError, "the address that '0' has")


def test_an_address_that_nobody_answers_at_is_named_at_both_ends(fake):
    nodes = fake(PAIR, start=False)
    nodes.start(0, around={"1": 9})
    nodes.start(1)
    assert_all_fail(nodes.average(VALUES, timeout=3), NetworkError, address(9))


def test_two_members_with_one_name(fake):
    assert_all_fail(fake(RING, names={0: "a", 3: "a"}).average(VALUES), InputError, "two nodes are named 'a'")


@pytest.mark.parametrize("copied", [1, 3])
def test_a_newcomer_with_a_members_name_is_turned_away(fake, copied):
    nodes = fake(RING, names={6: str(copied)}, accept_new=True)
    assert_mean_of(nodes, RING)
    nodes.start(6, around={"0": 0})
    assert_all_fail(nodes.average({6: 100.0}, places=[6]), InputError, f"two nodes are named '{copied}'")
    assert_mean_of(nodes, RING)


def test_a_key_that_differs_is_named_and_the_right_one_connects(fake):
    nodes = fake(PAIR, start=False, on_failure="continue")
    nodes.network.keys = {address(0): "one", address(1): "another"}
    nodes.start(0), nodes.start(1)
    assert_all_fail(nodes.average(VALUES, timeout=15), NetworkError, "key")
    nodes.network.keys[address(1)] = "one"
    nodes.start(1)
    assert_mean_of(nodes, [0, 1])


@pytest.mark.parametrize("timeout", [1.0, 60.0])
@pytest.mark.parametrize("after_s", [0.0, 0.008])
def test_a_dead_node_is_named_on_every_node(fake, timeout, after_s):
    nodes = fake(nx.path_graph(6))
    nodes.average(VALUES)
    for place in range(6):
        nodes.call(place, VALUES[place], timeout=timeout + place / 100)
    nodes.network.run_for(after_s)
    nodes.crash(4)
    assert_all_fail(nodes.collect([0, 1, 2, 3, 5], min(timeout, TIMEOUT_S) + 0.2), NetworkError, "'4'")


def test_a_node_that_never_starts_is_named(fake):
    nodes = fake(RING, start=False)
    for place in range(5):
        nodes.start(place)
    outcomes = nodes.average(VALUES, places=range(5), timeout=25.0, within_s=25.1)
    assert_all_fail(outcomes, NetworkError, "never heard from '5'")


def test_calls_go_on_once_a_cut_link_is_mended(fake):
    nodes = fake(nx.path_graph(6))
    nodes.average(VALUES)
    nodes.network.cut(address(2), address(3))
    assert_all_fail(nodes.average(VALUES), NetworkError, "silent")
    nodes.network.heal()
    assert_mean_of(nodes, range(6))


@pytest.mark.parametrize("both_ways", [True, False])
def test_a_cut_link_fails_no_call_while_all_are_connected(fake, both_ways):
    nodes = fake(RING)
    nodes.average(VALUES)
    nodes.network.cut(address(0), address(1), both_ways)
    assert_mean_of(nodes, RING, within_s=2.2 * TIMEOUT_S)


def test_a_closed_node_fails_later_calls_soon_until_it_is_back(fake):
    nodes = fake(RING)
    nodes.average(VALUES)
    nodes.nodes[2].close()
    for _ in range(2):
        assert_all_fail(
            nodes.average(VALUES, places=[0, 1, 3, 4, 5], within_s=2), NetworkError, "'2' has closed"
        )
    nodes.start(2)
    assert_mean_of(nodes, RING)


@pytest.mark.parametrize("on_failure", ["abort", "continue"])
@pytest.mark.parametrize("place", [0, 3])
def test_the_next_right_mean_comes_within_three_time_outs_of_a_kill_or_a_rejoin(fake, place, on_failure):
    ring, values = nx.cycle_graph(8), [k * k for k in range(8)]
    nodes, others = fake(ring, on_failure=on_failure), [k for k in ring if k != place]
    assert_mean_of(nodes, ring, values)
    nodes.start(place)  # At once, before anyone has noticed.
    nodes.network.run_for(0.5)
    assert_mean_of(nodes, ring, values, within_s=1)
    nodes.crash(place)
    if on_failure == "continue":
        assert_mean_of(nodes, others, values, within_s=1.1 * TIMEOUT_S)
    else:
        assert_all_fail(nodes.average(values, places=others, within_s=1.1 * TIMEOUT_S), NetworkError)
    nodes.start(place)
    nodes.network.run_for(0.5)
    assert_mean_of(nodes, ring, values, within_s=1)


def test_a_restarted_node_never_averages_alone_before_it_has_found_its_neighbours(fake):
    nodes = fake(RING, faults=LinkFaults(delay_s=0.2), on_failure="continue")
    assert_mean_of(nodes, RING, method="tree")
    nodes.start(2)
    assert_mean_of(nodes, RING, method="tree")


def test_one_node_that_needs_everyone_is_never_given_less(fake):
    nodes = fake(RING, on_failure="continue")
    nodes.start(0, on_failure="abort")
    nodes.average(VALUES)
    nodes.crash(3)
    assert_all_fail(nodes.average(VALUES, places=[0, 1, 2, 4, 5]), NetworkError, "'3'")


@pytest.mark.parametrize("apart_s", [0.0, 150.0])
def test_each_side_of_a_partition_goes_on_and_they_merge(fake, apart_s):
    nodes, left, right = fake(RING, on_failure="continue"), [0, 1], [2, 3, 4, 5]
    nodes.average(VALUES)
    nodes.network.partition(map(address, left), map(address, right))
    for side in (left, right, left, left):
        assert_mean_of(nodes, side)
    assert nodes.nodes[0].members == ("0", "1")
    nodes.network.run_for(apart_s)  # Long enough, the other side's records are dropped.
    nodes.network.heal()
    nodes.network.run_for(1)
    assert_mean_of(nodes, RING, within_s=1)


def test_a_network_grows_and_shrinks(fake):
    nodes = fake(PAIR)
    assert_mean_of(nodes, [0, 1])
    nodes.start(2, around={"1": 1}, accept_new=True)
    nodes.network.run_for(5)  # It is refused until it is listed.
    nodes.nodes[1].add_neighbor("2", address(2))
    assert_mean_of(nodes, [0, 1, 2])
    for place in (3, 4):
        nodes.start(place, around={"2": 2})
    nodes.network.run_for(1)
    assert_mean_of(nodes, [0, 1, 2, 3, 4])
    nodes.nodes[3].close()  # Nobody's program has listed it, so nobody misses it.
    nodes.nodes[2].remove_neighbor("4")
    nodes.crash(0)
    nodes.nodes[1].remove_neighbor("0")
    nodes.network.run_for(2)
    assert_mean_of(nodes, [1, 2], within_s=1)
    assert_all_fail(nodes.average(VALUES, places=[4]), InputError, "does not list")
    with pytest.raises(InputError, match="no neighbour '0'"):
        nodes.nodes[1].remove_neighbor("0")
    with pytest.raises(InputError, match="same address"):
        nodes.nodes[1].add_neighbor("7", address(2))


def test_a_newcomer_that_cannot_be_reached_holds_nobody_up(fake):
    nodes = fake(PAIR, accept_new=True)
    assert_mean_of(nodes, [0, 1])
    nodes.network.cut(address(0), address(2), both_ways=False)
    nodes.start(2, around={"0": 0})
    for _ in range(3):
        nodes.network.run_for(0.6 * TIMEOUT_S)
        assert_mean_of(nodes, [0, 1], within_s=1)


def test_an_accepted_node_that_fails_is_forgotten_and_its_address_is_free(fake):
    nodes = fake(PAIR, accept_new=True, on_failure="continue")
    for name in ("first", "second"):
        nodes.names[2] = name
        nodes.start(2, around={"0": 0})
        nodes.network.run_for(2)
        assert_mean_of(nodes, [0, 1, 2])
        nodes.crash(2)
        assert_mean_of(nodes, [0, 1])


def test_programs_may_begin_a_new_network_on_the_same_addresses_at_their_own_pace(fake):
    nodes = fake(RING)
    nodes.average([100.0] * 6)
    for place in RING:
        nodes.nodes[place].close()
        nodes.network.run_for(3)
        assert address(place) not in nodes.network.machines
        nodes.start(place)
        nodes.call(place, VALUES[place])
        nodes.network.run_for(0.5)
    assert nodes.collect() == pytest.approx([4.0] * 6, abs=1e-9)


@pytest.mark.parametrize(("blocked", "members"), [(True, 3), (False, 2)])
def test_a_busy_neighbour_is_late_and_a_stopped_one_is_lost(fake, blocked, members):
    nodes = fake(nx.path_graph(3), on_failure="continue")
    nodes.average(VALUES)
    nodes.freeze(2, blocked)
    nodes.network.at(nodes.network.now + 4 * TIMEOUT_S, lambda: nodes.thaw(2))
    nodes.call(2, 1.0)
    nodes.average(VALUES, places=[0, 1])
    assert len(nodes.nodes[0].last.members) == members


def test_a_neighbour_with_a_longer_time_out_is_not_lost(fake, monkeypatch):
    monkeypatch.setattr("tests.faults.network.FakeTransport.alive_at", lambda *_: -np.inf)
    nodes = fake(PAIR, start=False)
    nodes.start(0, failure_timeout=0.5), nodes.start(1, failure_timeout=100)
    nodes.average(VALUES)
    view = nodes.nodes[0].thread.peer.membership.view
    nodes.network.run_for(30)
    assert nodes.nodes[0].thread.peer.membership.view is view


@pytest.mark.parametrize(("size", "bytes_per_s"), [(125_000, 1e6), (125_000, 5e4)])
def test_a_slow_link_carries_what_a_fast_one_does(fake, size, bytes_per_s):
    carried = []
    for faults in (NO_FAULTS, LinkFaults(bytes_per_s=bytes_per_s)):
        nodes = fake(PAIR, faults=faults)
        for _ in range(2):
            assert nodes.average([np.zeros(size), np.ones(size)], timeout=500, within_s=500)[1][
                -1
            ] == pytest.approx(0.5)
        carried.append(nodes.network.counts["bytes"])
    assert carried[1] <= 1.1 * carried[0]


def test_with_continue_a_second_node_of_one_name_does_not_average_alone(fake):
    nodes = fake(nx.path_graph(2), names={2: "1"}, on_failure="continue", failure_timeout=1.0)
    nodes.start(2, around={"0": 0})
    *means, refused = nodes.average([0.0, 1.0, 2.0], places=range(3))
    assert means == pytest.approx([0.5, 0.5]) and "two nodes are named '1'" in str(refused)


def test_a_record_that_came_before_a_link_did_still_crosses_it(fake):
    nodes = fake(nx.path_graph(3))
    nodes.average([1.0, 2.0, 3.0])
    nodes.network.cut(address(0), address(1))
    nodes.start(1)
    nodes.network.run_for(1.0)
    nodes.network.heal()
    assert nodes.average([1.0, 2.0, 3.0], within_s=10) == pytest.approx([2.0] * 3)


@pytest.mark.parametrize("forgotten_by", ["a restart", "a pause"])
def test_an_accepted_node_that_was_forgotten_calls_again(fake, forgotten_by):
    nodes = fake(nx.path_graph(2), start=False, on_failure="continue")
    nodes.start(0, around={}, accept_new=True)
    nodes.start(1)
    assert nodes.average([1.0, 3.0]) == pytest.approx([2.0, 2.0])
    if forgotten_by == "a restart":
        nodes.start(0, around={}, accept_new=True)
    else:
        nodes.freeze(1)
        nodes.network.run_for(15)
        nodes.thaw(1)
    nodes.network.run_for(5)
    assert nodes.average([3.0, 5.0], within_s=1) == [4.0, 4.0]
