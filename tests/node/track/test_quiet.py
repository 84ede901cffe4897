"""Settled trackers go quiet without freezing an error, and many trackers share a node."""

import math
import random

import networkx as nx
import numpy as np
import pytest

from accgossip.node.track import pacing, state
from accgossip.node.track.messages import TrackerReply, TrackerRequest
from benchmarks.tracking_simulation import INTERVAL_S, Simulation
from tests.faults.network import LinkFaults
from tests.node.fake import address


def bytes_in(nodes, seconds):
    before = nodes.network.counts["bytes"]
    nodes.network.run_for(seconds)
    return nodes.network.counts["bytes"] - before


@pytest.mark.parametrize("place", [0, 2], ids=["asking end", "answering end"])
def test_settled_trackers_cost_no_bytes_and_wake_within_an_interval(nodes_on, place):
    nodes = nodes_on(nx.path_graph(3))
    nodes.network.run_for(1)
    idle = bytes_in(nodes, 4)
    trackers = nodes.open_all([1.0, 2.5, 7.1])
    nodes.network.run_for(4)
    for _ in range(3):
        nodes.update(place, nodes.inputs[place])  # The same reading again is no change.
        assert bytes_in(nodes, 4) < 1.1 * idle and nodes.errors() < 1e-14
        before = trackers[1].estimate
        nodes.update(place, nodes.inputs[place] + 1e-9)
        nodes.network.run_for(INTERVAL_S)
        assert trackers[1].estimate > before + 1e-10
        nodes.network.run_for(4)


def test_quiet_trackers_wake_when_a_distant_node_comes_or_goes(nodes_on):
    nodes = nodes_on(nx.path_graph(4), 0, LinkFaults(drop=0.2, burst=3))
    first, *_ = nodes.open_all([0, 0, 0])
    nodes.network.run_for(2)
    nodes.open(3, 8)
    nodes.network.run_for(6)
    assert first.estimate == pytest.approx(2, abs=1e-13) and nodes.state(0).links["1"].quiet
    nodes.crash(3)
    nodes.network.run_for(8)
    assert first.estimate == pytest.approx(0, abs=1e-13)


@pytest.mark.parametrize("topology", ["path:2", "star:5", "cycle:5"])
@pytest.mark.parametrize("options", [{"loss": 0.3}, {"delay_s": 0.04, "loss": 0.1, "skew": 0.05}])
def test_a_change_at_any_moment_of_going_quiet_is_not_lost(topology, options):
    simulation, pick = Simulation(topology, lambda node: 1.0, **options), random.Random(0)
    for _ in range(12):
        for _ in range(3):  # So small a change settles within a few exchanges.
            pick.choice(simulation.states).input += 1e-12
            simulation.run_for(pick.uniform(0, 1))
        simulation.go_quiet(60)
        assert abs(simulation.errors()).max() < 2e-14


def change_as_the_link_goes_quiet(node, message_is_late):
    """Change an input just as the first reply that offers to go quiet leaves."""
    simulation, offers = Simulation("path:2", lambda node: 1.0), []

    def tap(source, target, message):
        simulation.delays_s[0, 1] = 0.0005
        if isinstance(message, TrackerReply) and message.quiet and not offers:
            offers.append(message)
            simulation.delays_s[0, 1] = 0.004 if message_is_late else 0.0005

    simulation.tap = tap
    while not offers:
        simulation.run_for(0.0001)
    simulation.states[node].input = 3.0
    simulation.go_quiet(10)
    return abs(simulation.errors()).max()


@pytest.mark.parametrize("node", [0, 1])
@pytest.mark.parametrize("message_is_late", [False, True])
def test_a_change_that_crosses_the_last_reply_is_not_lost(node, message_is_late):
    assert change_as_the_link_goes_quiet(node, message_is_late) < 1e-14


def change_that_settles_while_the_last_reply_is_on_its_way():
    """Node 1 holds still again, at another value, before the offer to go quiet comes over a slow link."""
    simulation, offers = Simulation("path:3", lambda node: 1.0, momentum=False), []
    simulation.delays_s[1, 2] = 5.0

    def tap(source, target, message):
        if source == 2 and isinstance(message, TrackerReply) and message.quiet:
            offers.append(message)

    simulation.tap = tap
    while not offers:
        assert simulation.now < 100
        simulation.run_for(0.1)
    simulation.states[1].input = 7.0
    simulation.go_quiet(3000)
    return abs(simulation.errors()).max()


def test_a_link_goes_quiet_only_after_a_whole_exchange_of_holding_still(monkeypatch):
    assert change_that_settles_while_the_last_reply_is_on_its_way() < 1e-13
    monkeypatch.setattr(state, "STILL_EXCHANGES", 1)
    assert change_that_settles_while_the_last_reply_is_on_its_way() > 0.5


def error_after_huge_inputs_everywhere():
    simulation = Simulation("cycle:3", lambda node: 1e200 * (1 + node * 1e-14))
    simulation.go_quiet()
    for node, each in enumerate(simulation.states):
        each.input = float(node)
    simulation.go_quiet()
    return abs(simulation.errors()).max()


def test_no_link_goes_quiet_on_the_rounding_that_huge_inputs_left(monkeypatch):
    assert error_after_huge_inputs_everywhere() < 1e-14
    monkeypatch.setattr(state, "_STEADY_SCALE", math.inf)
    assert error_after_huge_inputs_everywhere() > 0.1


def test_each_component_settles_to_its_own_size_before_the_link_goes_quiet():
    simulation = Simulation("cycle:5", lambda node: np.array([1e9, 1e-9 * node, 0.0]))
    simulation.go_quiet(10)
    assert (abs(simulation.errors()) <= [1e-5, 1e-22, 0]).all()


def most_open_and_requests(nodes, count):
    """Open many trackers towards a neighbour that has paused."""
    links, requests = nodes.nodes[0].thread.peer.links, []
    send = links.send

    def count_requests(name, message, now):
        if isinstance(message, TrackerRequest):
            requests.append(message.to_tracker)
        send(name, message, now)

    links.send = count_requests
    for k in range(count):
        for place in (0, 1):
            nodes.nodes[place].track(place, str(k))
    nodes.network.run_until(lambda: requests, 1)
    nodes.freeze(1)
    nodes.network.run_for(1)
    return len(set(requests)), len(requests)


def test_many_trackers_do_not_flood_a_slow_neighbour(pair):
    trackers, requests = most_open_and_requests(pair, 2 * pacing.MOST_OPEN)
    assert trackers == pacing.MOST_OPEN and requests == trackers


def test_trackers_that_wait_their_turn_settle_with_momentum_beside_an_average(nodes_on, monkeypatch, caplog):
    monkeypatch.setattr(pacing, "MOST_OPEN", 1)
    nodes = nodes_on(nx.path_graph(6), 0, LinkFaults(delay_s=0.002), failure_timeout=10)
    nodes.network.run_for(1)
    trackers = [nodes.nodes[place].track(place, str(k), 0.005) for k in range(6) for place in range(6)]
    nodes.network.run_for(0.2)
    for tracker in trackers[:6]:  # Their turns must pass to the others.
        tracker.close()
    assert nodes.average(range(6)) == pytest.approx([2.5] * 6)
    nodes.network.run_for(0.5)
    assert [tracker.estimate for tracker in trackers[6:]] == pytest.approx([2.5] * 30, abs=1e-2)
    assert not caplog.messages
    link = trackers[6]._tracker.state.links["1"]
    assert link.pacing.period_s > 5 * 0.004, "momentum must count the turns of the four other trackers"


@pytest.mark.parametrize("source", [0, 1])
def test_a_link_that_loses_only_the_trackers_messages_is_dropped(fake, source):
    nodes = fake(nx.cycle_graph(3), failure_timeout=2.0)
    nodes.network.run_for(1.0)
    nodes.network.limit(address(source), address(1 - source), 600)
    trackers = [nodes.nodes[k].track(np.full(20, 30.0 * (k == 0))) for k in range(3)]
    nodes.network.run_for(6.0)
    assert "1" not in nodes.nodes[0].thread.peer.links.up
    nodes.network.run_for(4.0)
    np.testing.assert_allclose([tracker.estimate for tracker in trackers], 10)
