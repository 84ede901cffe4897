"""Joining, repair and merging on the fake network."""

import networkx as nx
import numpy as np
import pytest

from accgossip import InputError, NetworkError
from accgossip.node.network import departures, joining
from accgossip.node.network.departures import MOST_REMEMBERED
from tests.faults.network import LinkFaults
from tests.node.fake import address, assert_all_fail
from tests.node.overlay import scenario
from tests.node.overlay.fake import TIMEOUT_S

VALUES = [float(k * k) for k in range(100)]


def assert_mean_of(nodes, places, **options):
    means = nodes.average(VALUES, places=places, method="tree", **options)
    assert means == pytest.approx([np.mean([VALUES[k] for k in places])] * len(places), abs=1e-9)
    assert {nodes.nodes[k].last.members for k in places} == {tuple(sorted(map(nodes.name, places)))}


def outcome(nodes, place, program, within_s=61.0):
    return nodes.run(lambda _, node: program(node), [place], within_s)[0]


def most_links(nodes):
    return max(degree for _, degree in nodes.links().degree)


def test_nodes_join_through_one_address_and_choose_a_few_links_each(joined):
    nodes = joined().grow(range(20))
    assert most_links(nodes) <= 6 and nx.algebraic_connectivity(nodes.links(), seed=0) > 1
    assert nodes.average(VALUES, places=range(20)) == pytest.approx([np.mean(VALUES[:20])] * 20, abs=1e-9)
    view = nodes.membership(0).view
    nodes.network.run_for(5 * TIMEOUT_S)
    assert nodes.membership(0).view is view


def test_any_member_lets_a_node_in_after_the_first_has_died(joined):
    nodes = joined().grow(range(4))
    nodes.crash(0)
    nodes.join(4, through=[0, 3])
    assert_mean_of(nodes, [1, 2, 3, 4], within_s=1.5 * TIMEOUT_S)


def test_two_nodes_may_join_each_other(joined):
    nodes = joined()
    nodes.join(0, through=[1]), nodes.join(1, through=[0])
    assert_mean_of(nodes, [0, 1], within_s=1)


@pytest.mark.parametrize("verb", ["average", "mix", "exchange", "catch_up", "wait_for"])
def test_a_node_that_has_not_joined_waits_and_names_what_it_tried(joined, verb):
    nodes = joined()
    nodes.join(1, through=[0, "tcp://nowhere:1"])
    nodes.network.names["tcp://nowhere:1"] = []
    error = outcome(nodes, 1, lambda node: getattr(node, verb)(1, timeout=3 * TIMEOUT_S))
    assert_all_fail([error], NetworkError, f"nothing answers at {address(0)}", "nowhere:1 has no address")
    assert nodes.network.now >= 3 * TIMEOUT_S and nodes.nodes[1].members == ()


def test_nor_do_the_nodes_that_joined_such_a_node_average_without_the_rest(joined):
    nodes = joined()
    nodes.join(1), nodes.join(2, through=[1])
    first, second = nodes.average(VALUES, places=[1, 2], timeout=2 * TIMEOUT_S)
    assert address(0) in str(first) and "have not joined a network: '1'" in str(second)
    nodes.grow([0])
    assert nodes.nodes[2].members == ("0", "1", "2")


def test_a_node_that_is_given_its_own_address_starts_a_network(joined):
    nodes = joined()
    nodes.join(0)
    assert_mean_of(nodes, [0], within_s=0.2)


def test_with_other_addresses_beside_its_own_it_first_gives_those_a_time_out(joined):
    nodes = joined()
    nodes.join(0, through=[0, 1, 2])
    nodes.network.at(0.7 * TIMEOUT_S, lambda: (nodes.join(1, through=[0, 1, 2]), nodes.call(1, 4.0)))
    assert nodes.average([2.0], places=[0]) == [3.0]
    nodes.join(5, through=[5, 6])
    assert_mean_of(nodes, [5], within_s=1.3 * TIMEOUT_S)


def test_a_name_stands_for_all_its_addresses_and_is_looked_up_again(joined):
    nodes, service = joined(), "tcp://service:1"
    for places in ([0, 1], [2, 3]):  # At first each half sees only itself.
        nodes.network.names[service] = [address(k) for k in places]
        for place in places:
            nodes.join(place, through=[service])
        assert nodes.settle(places)
    nodes.network.names[service] = [address(k) for k in range(4)]
    assert nodes.settle(within_s=1.5 * TIMEOUT_S)


def test_wait_for_returns_when_there_is_company(joined):
    nodes = joined().grow([0])
    nodes.network.at(5, lambda: nodes.join(1))
    nodes.network.at(9, lambda: nodes.join(2))
    assert outcome(nodes, 0, lambda node: node.wait_for(3)) == ("0", "1", "2") and 9 < nodes.network.now < 10
    error = outcome(nodes, 0, lambda node: node.wait_for(4, timeout=2))
    assert_all_fail([error], NetworkError, "3 of 4", "'0', '1', '2'")


@pytest.mark.parametrize("seed", range(3))
def test_survivors_with_no_link_left_between_them_find_each_other(joined, seed):
    nodes = joined(seed).grow(range(24))
    apart = [
        int(name)
        for name in nx.maximal_independent_set(nodes.links().subgraph(map(str, range(1, 24))), seed=seed)
    ]
    for place in set(range(24)) - set(apart):
        nodes.crash(place)
    assert_mean_of(nodes, apart, within_s=2 * TIMEOUT_S)


def test_two_survivors_find_each_other_among_more_members_than_they_remember(joined, monkeypatch):
    monkeypatch.setattr(departures, "MOST_REMEMBERED", 0)
    monkeypatch.setattr(joining, "_SEARCHED_AT_ONCE", 4)
    nodes = joined().grow(range(20))
    apart = sorted(map(int, max(map(sorted, nx.non_edges(nodes.links())))))
    for place in set(range(20)) - set(apart):
        nodes.crash(place)
    asked = [nodes.nodes[place].thread.peer.links.contacts._asked for place in apart]
    assert not nodes.network.run_until(lambda: max(map(len, asked)) > 4 + 2, TIMEOUT_S + 1)
    assert_mean_of(nodes, apart, within_s=2 * TIMEOUT_S)


def test_a_node_that_has_found_company_does_not_hold_it_up_with_the_rest_of_its_search(joined, monkeypatch):
    monkeypatch.setattr(joining, "_SEARCHED_AT_ONCE", 1)
    nodes = joined().grow(range(20))
    apart = [0, min(map(int, nx.non_neighbors(nodes.links(), "0")))]
    for place in set(range(20)) - set(apart):
        nodes.crash(place)
    assert_mean_of(nodes, apart, within_s=TIMEOUT_S + 2.5)


def test_the_sides_of_a_long_partition_merge_with_no_join_address_left(joined):
    nodes, left, right = joined().grow(range(6)), [1, 2], [3, 4, 5]
    nodes.crash(0)
    nodes.partition(left)
    assert_mean_of(nodes, left), assert_mean_of(nodes, right)
    nodes.network.run_for(40 * TIMEOUT_S)
    nodes.network.heal()
    assert nodes.settle(within_s=TIMEOUT_S)
    assert_mean_of(nodes, left + right)


def test_a_lost_members_address_does_not_lead_into_another_network(joined):
    nodes = joined().grow(range(3))
    nodes.names[2] = "stranger"
    nodes.join(2, through=[2])
    nodes.network.run_for(4 * TIMEOUT_S)
    assert nodes.agree([0, 1]) and nodes.agree([2])


def test_a_pair_that_cannot_connect_is_replaced_until_it_can(joined):
    nodes = joined().grow(range(16))
    before = nodes.links()
    for other in before["5"]:
        nodes.network.cut(address(5), address(int(other)))
    nodes.network.run_for(5 * TIMEOUT_S)
    assert nodes.agree() and nodes.links().degree["5"] >= 3
    nodes.network.heal()
    nodes.network.run_for(20 * TIMEOUT_S)
    assert nx.utils.graphs_equal(nodes.links(), before)


@pytest.mark.parametrize("delay_s", [0.005, 0.02, 0.05])
def test_a_link_that_is_dropped_as_soon_as_it_is_up_stays_down(joined, delay_s):
    nodes = joined(0, LinkFaults(delay_s=delay_s)).grow(range(9))
    nodes.network.run_for(TIMEOUT_S)
    before, peer = nodes.links(), nodes.nodes[1].thread.peer
    for other in nx.non_neighbors(before, "1"):
        peer.act(lambda now, other=other: peer.links.choose(other, address(other), now), nodes.network.now)
    nodes.network.run_for(TIMEOUT_S / 2)
    view = nodes.membership(0).view
    nodes.network.run_for(TIMEOUT_S / 2)
    assert view and nodes.membership(0).view is view and nx.utils.graphs_equal(nodes.links(), before)


def test_the_only_link_between_two_groups_is_kept(joined):
    nodes = joined()
    nodes.network.partition(map(address, range(5)), map(address, range(5, 10)))
    nodes.network.mend(address(0), address(5))
    for place in range(10):
        nodes.join(place, through=[0 if place <= 5 else 5])
    assert nodes.settle()
    for _ in range(30):
        nodes.network.run_for(TIMEOUT_S / 3)
        assert nodes.links().has_edge("0", "5")


@pytest.mark.parametrize("hidden", [False, True])
def test_nodes_that_cannot_be_reached_take_full_part_and_outlive_their_links(joined, hidden):
    nodes = joined().grow(range(5))
    nodes.network.hidden |= {address(5), address(6)} if hidden else set()
    nodes.grow([5, 6], listens=hidden)
    assert_mean_of(nodes, range(7))
    for place in (0, 1, 2, 3):
        nodes.crash(place)
    assert_mean_of(nodes, [4, 5, 6], within_s=3 * TIMEOUT_S)


@pytest.mark.parametrize("place", [0, 3])
def test_a_node_that_restarts_at_once_is_no_namesake(joined, place):
    nodes = joined().grow(range(10))
    nodes.join(place, through=[place and 1, 2])
    assert_mean_of(nodes, range(10), within_s=2 * TIMEOUT_S)


def test_a_second_node_of_one_name_is_refused_and_the_members_carry_on(joined, caplog):
    nodes = joined().grow(range(4))
    nodes.names[4] = "2"
    nodes.join(4)
    nodes.call(4, 100.0)
    assert_mean_of(nodes, range(4), within_s=1)
    nodes.network.run_for(1)
    assert caplog.text.count("two nodes are named '2'. This one waits 8 s") == 1
    assert_all_fail(nodes.collect([4], 3 * TIMEOUT_S), InputError, "two nodes are named '2'")


def test_a_node_that_was_replaced_while_it_was_away_does_not_stop_the_network(joined):
    nodes = joined().grow(range(10))
    nodes.partition([3])
    nodes.network.run_for(2 * TIMEOUT_S)
    nodes.names[10] = "3"
    nodes.network.cut(address(3), address(10))
    nodes.join(10)
    members = [k for k in range(11) if k != 3]
    assert nodes.settle(members)
    nodes.network.heal()
    nodes.network.run_for(2 * TIMEOUT_S)
    assert_mean_of(nodes, members, within_s=1)
    assert_all_fail(nodes.average(VALUES, places=[3]), InputError, "two nodes are named '3'")


def test_namesakes_that_meet_in_a_merge_fail_every_call(joined):
    nodes = joined()
    nodes.names = {1: "twin", 3: "twin"}
    nodes.network.partition(map(address, [0, 1]), map(address, [2, 3]))
    for place, through in enumerate([[0], [0], [2, 0], [2]]):
        nodes.join(place, through)
    assert nodes.settle([0, 1]) and nodes.settle([2, 3])
    nodes.network.heal()
    nodes.network.run_for(TIMEOUT_S)
    assert_all_fail(nodes.average(VALUES, places=range(4)), InputError, "two nodes are named 'twin'")


@pytest.mark.parametrize("through", [[0], [0, 1]])
def test_a_wrong_key_is_named_and_its_node_does_not_go_on_alone(joined, through):
    nodes = joined()
    nodes.network.keys = {address(0): "one", address(1): "another"}
    nodes.grow([0]).join(1, through)
    nodes.network.run_for(2 * TIMEOUT_S)
    assert_all_fail(nodes.average(VALUES, places=[1], within_s=3), InputError, "another cluster key")


def test_joining_nodes_and_those_with_listed_neighbours_refuse_each_other(joined):
    nodes = joined()
    nodes.start(0, around={}, accept_new=True)
    nodes.join(1)
    assert_all_fail(nodes.average(VALUES, places=[1], within_s=3), InputError, "'0' has listed neighbours")
    nodes.join(2, through=[2])
    nodes.start(3, around={"2": 2})
    assert_all_fail(nodes.average(VALUES, places=[3], within_s=3), InputError, "join")
    assert_mean_of(nodes, [2])


def test_a_full_network_refuses_until_there_is_room(joined, monkeypatch):
    monkeypatch.setattr(joining, "MOST_MEMBERS", 4)
    nodes = joined().grow([0])
    for place in range(1, 7):
        nodes.join(place)
    nodes.network.run_for(TIMEOUT_S)
    inside = [int(name) for name in nodes.nodes[0].members]
    outside = sorted(set(range(7)) - set(inside))
    assert len(inside) == 4
    assert_all_fail(nodes.average(VALUES, places=outside), InputError, "at most 4 members")
    nodes.nodes[inside[-1]].close()
    nodes.network.run_for(TIMEOUT_S)
    assert len(set(nodes.nodes[0].members) & set(map(str, outside))) == 1


def test_with_abort_a_failed_member_is_needed_and_one_that_closed_is_not(joined):
    nodes = joined(on_failure="abort").grow(range(10))
    nodes.nodes[9].close()
    assert_mean_of(nodes, range(9), within_s=1)
    nodes.crash(8)
    assert_all_fail(nodes.average(VALUES, places=range(8)), NetworkError, "'8' failed")
    assert_all_fail([outcome(nodes, 1, lambda node: node.mix(1.0))], NetworkError, "'8' failed")
    nodes.grow([8])
    assert_mean_of(nodes, range(9), within_s=1)


def test_what_is_kept_of_departed_members_is_bounded(joined):
    nodes = joined().grow(range(2))
    for place in range(2, MOST_REMEMBERED + 30):
        nodes.grow([place]).nodes[place].close()
        nodes.network.run_for(0.1)
        nodes.forget(place)
    membership = nodes.membership(0)
    assert len(membership.departures.remembered) == MOST_REMEMBERED
    assert len(membership._records) <= MOST_REMEMBERED + 2


@pytest.mark.parametrize(("seed", "on_failure"), [(0, "continue"), (1, "abort")])
def test_mix_keeps_the_sum_while_joins_change_the_links(joined, seed, on_failure):
    nodes = joined(seed, LinkFaults(delay_s=0.02, jitter_s=0.01), on_failure=on_failure).grow(range(5))
    ends_at = nodes.network.now + 2.5

    def program(place, node):
        x = VALUES[place]
        while nodes.network.now < ends_at:
            x = node.mix(x)
        node.close()
        return x

    for place in range(10):
        if place >= 5:
            nodes.network.run_for(0.13)
            nodes.join(place)
        nodes.begin(place, program)
    nodes.network.run_for(ends_at - nodes.network.now)
    assert most_links(nodes) <= 6  # So links to the first node have been dropped.
    assert sum(nodes.collect(range(10))) == pytest.approx(sum(VALUES[:10]), abs=1e-9)


def test_trackers_follow_the_members(joined):
    nodes, trackers = joined(), {}

    def track(place):
        nodes.join(place, listens=place != 3)
        trackers[place] = outcome(nodes, place, lambda node: node.track(VALUES[place], interval=0.1))

    track(1)
    nodes.network.run_for(2 * TIMEOUT_S)
    assert trackers[1].members == ("1",) and trackers[1].disagreement == np.inf
    for place in (0, *range(2, 9)):
        track(place)
    assert nodes.settle()
    nodes.crash(0)
    nodes.network.run_for(3 * TIMEOUT_S)
    for place in range(1, 9):
        assert trackers[place].estimate == pytest.approx(np.mean(VALUES[1:9]), abs=1e-6)
        assert trackers[place].members == tuple("12345678")


@pytest.mark.parametrize("seed", [*range(5), 332])
def test_seeded_faults(seed):
    assert scenario.play(seed).endswith("healed")
