"""Embedded nodes on a fake network that loses, repeats and reorders, with nodes that err or die."""

import random

import networkx as nx
import numpy as np
import pytest

from accgossip import InputError, NetworkError
from tests.faults.network import LinkFaults
from tests.node.fake import Peers, address

RING = nx.cycle_graph(6)
VALUES = [1.0, 2.0, 3.0, 4.0, 5.0, 9.0]
LOSSY = LinkFaults(drop=0.15, repeat=0.1, jitter_s=0.004, late=0.02, late_s=0.3, burst=4)


def assert_all_fail(outcomes, kind, *words):
    for outcome in outcomes:
        assert isinstance(outcome, kind), outcome
        assert all(word in str(outcome) for word in words), outcome


@pytest.mark.parametrize("seed", range(25))
def test_bad_weather_changes_no_bit_and_closing_strands_no_one(seed):
    chance = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(chance.randint(4, 7), 2, 0.5, seed=seed)
    calls = np.random.default_rng(seed).standard_normal((2, len(graph), *chance.choice([(), (2,)])))
    calm = Peers(graph)
    expected = [calm.average(list(arrays), atol=1e-5) for arrays in calls]

    peers = Peers(graph, seed, LOSSY, start=False)

    def program(place, done=0):
        if done == len(calls):
            peers.close(place)
        else:
            peers.call(place, calls[done][place], atol=1e-5, then=lambda: program(place, done + 1))

    for place in peers.graph:
        started_at = chance.uniform(0, 15)
        peers.network.at(started_at, lambda place=place: peers.start(place))
        peers.network.at(started_at + chance.uniform(0, 15), lambda place=place: program(place))
    for results in expected:
        np.testing.assert_array_equal(peers.collect(within_s=100), results)
    assert peers.network.counts["dropped"]
    assert peers.network.run_until(lambda: not peers.network.machines, within_s=21)


@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"array": np.nan}, ["NaN"]),
        ({"array": np.inf}, ["inf"]),
        ({"array": "warm"}, ["float64"]),
        ({"array": [4.0, 4.0]}, ["shapes differ", "(2,)", "()"]),
        ({"array": 4.0, "weight": 0}, ["weight"]),
        ({"array": 4.0, "atol": 1e-20}, ["atol", "float64"]),
        ({"array": np.float32(4), "atol": 1e-9}, ["atol", "float32"]),
    ],
)
def test_one_bad_call_fails_everywhere_and_the_next_succeeds(bad, words):
    peers = Peers(RING, faults=LOSSY)
    for place, value in enumerate(VALUES):
        peers.call(place, **(bad if place == 3 else {"array": value}))
    assert_all_fail(peers.collect(within_s=20), InputError, *words)
    assert peers.average(VALUES) == pytest.approx([4.0] * 6, abs=1e-9)


def test_a_node_that_errs_and_closes_first_still_tells_those_that_start_later():
    peers = Peers(nx.path_graph(3), start=False)
    peers.start(0)
    peers.call(0, np.nan)
    peers.close(0)
    peers.network.run_for(5)
    for place in (1, 2):
        peers.start(place)
        peers.call(place, 1.0)
    assert_all_fail(peers.collect(within_s=3), InputError, "NaN")


@pytest.mark.parametrize("graph", [RING, nx.path_graph(4)])
def test_a_neighbour_that_only_one_side_lists(graph):
    peers = Peers(graph, start=False)
    for place in graph:
        peers.start(place, around={str(k): k for k in graph[place] if (place, k) != (1, 0)})
    assert_all_fail(peers.average(VALUES[: len(graph)]), InputError, "'0' lists '1'", "does not list")


def test_swapped_addresses():
    peers = Peers(RING, start=False)
    for place in RING:
        peers.start(place, around={"5": 1, "1": 5} if place == 0 else None)
    assert_all_fail(peers.average(VALUES), InputError, "the address that '0' has")


@pytest.mark.parametrize("twin", [1, 3])
def test_two_nodes_with_one_name(twin):
    peers = Peers(RING, names={0: "a", twin: "a"})
    assert_all_fail(peers.average(VALUES), InputError, "two nodes are named 'a'")


@pytest.mark.parametrize("timeout", [1.0, 60.0])
@pytest.mark.parametrize("after_s", [0.0, 0.05])
def test_a_dead_node_is_named_on_every_node(timeout, after_s):
    peers = Peers(nx.path_graph(6))
    peers.average(VALUES)
    for place in range(6):
        peers.call(place, VALUES[place], timeout=timeout + place / 100)
    peers.network.run_for(after_s)
    peers.network.crash(address(4))
    assert_all_fail(peers.collect([0, 1, 2, 3, 5], within_s=min(timeout, 10) + 0.1), NetworkError, "'4'")


def test_a_node_that_never_starts_is_named():
    peers = Peers(RING, start=False)
    for place in range(5):
        peers.start(place)
        peers.call(place, 1.0, timeout=2.0)
    assert_all_fail(peers.collect(range(5), within_s=2.1), NetworkError, "never heard from '5'")


def test_a_late_caller_is_named_and_never_joins_another_call():
    peers = Peers(RING)
    for place in range(5):
        peers.call(place, 100.0, timeout=2.0)
    assert_all_fail(peers.collect(range(5), within_s=2.1), NetworkError, "'5' has not made this call")
    for place in range(5):
        peers.call(place, VALUES[place])
    peers.network.run_for(30)
    peers.call(5, 100.0)
    assert_all_fail(peers.collect([5], within_s=0), NetworkError, "timeout")
    peers.call(5, VALUES[5])
    assert peers.collect() == pytest.approx([4.0] * 6, abs=1e-9)


def test_calls_go_on_once_a_cut_link_is_mended():
    peers = Peers(nx.path_graph(6))
    peers.average(VALUES)
    peers.network.cut(address(2), address(3))
    assert_all_fail(peers.average(VALUES), NetworkError, "silent")
    peers.network.heal()
    assert peers.average(VALUES) == pytest.approx([4.0] * 6, abs=1e-9)


def test_a_closed_node_fails_later_calls_at_once():
    peers = Peers(RING)
    peers.average(VALUES)
    peers.close(2)
    others = [0, 1, 3, 4, 5]
    for _ in range(2):
        for place in others:
            peers.call(place, 1.0)
        assert_all_fail(peers.collect(others, within_s=0.1), NetworkError, "'2' has closed")


def test_a_restarted_node_is_refused():
    peers = Peers(RING)
    peers.average(VALUES)
    peers.start(2)
    assert_all_fail(peers.average(VALUES), InputError, "restarted")


def test_programs_may_begin_a_new_network_on_the_same_addresses_at_their_own_pace():
    peers = Peers(RING)
    peers.average(VALUES)
    for place in RING:
        peers.close(place)
        assert peers.network.run_until(lambda place=place: address(place) not in peers.network.machines, 1)
        peers.start(place)
        peers.network.run_for(2)
    assert peers.average(VALUES) == pytest.approx([4.0] * 6, abs=1e-9)
