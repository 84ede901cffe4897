"""The update rule against a dense one on the nodes, and each safeguard on the event simulation."""

import logging
import math
import random

import networkx as nx
import numpy as np
import pytest

from accgossip.node.track import pacing, rule, safeguards
from accgossip.node.track.messages import TrackerMessage, TrackerRequest
from benchmarks.tracking_simulation import INTERVAL_S, Simulation


def dense_constants(network):
    """γ and η of continuized gossip for links that fire once a second, from the pseudo-inverse."""
    laplacian = (
        nx.laplacian_matrix(nx.Graph(network.edges.tolist()), range(network.n)).toarray().astype(float)
    )
    inverse, incidence = np.linalg.pinv(laplacian), np.eye(network.n)
    resistance = max((b := incidence[i] - incidence[j]) @ inverse @ b for i, j in network.edges)
    mu = np.linalg.eigvalsh(laplacian)[1] / 2
    return 1 / math.sqrt(mu * resistance), math.sqrt(mu / resistance)


@pytest.mark.parametrize("momentum", [True, False])
@pytest.mark.parametrize("topology", ["cycle:7", "grid:3x4", "barbell:8"])
def test_flows_on_links_give_the_iterates_of_two_registers_on_nodes(topology, momentum, monkeypatch):
    monkeypatch.setattr(rule, "_DRAIN", 0.0)
    pick = np.random.default_rng(1)
    simulation = Simulation(topology, lambda node: np.zeros(2), momentum, delay_s=0.0)
    n, firings = simulation.network.n, []
    gamma, eta = dense_constants(simulation.network) if momentum else (1.0, 0.0)
    simulation.tap = lambda i, j, sent: (
        isinstance(sent, TrackerRequest) and firings.append((simulation.now, i, j))
    )
    x, v, inputs, then = np.zeros((n, 2)), np.zeros((n, 2)), np.zeros((n, 2)), 0.0

    def relax(until):
        """dx = η(v − x)dt and dv = η(x − v)dt."""
        nonlocal x, v, then
        middle, half = (x + v) / 2, (v - x) / 2 * math.exp(-2 * eta / INTERVAL_S * (until - then))
        x, v, then = middle - half, middle + half, until

    for _ in range(12):
        node, change = pick.integers(n), pick.normal(size=2)
        for register in (x, v, inputs):
            register[node] += change
        simulation.states[node].input = inputs[node].copy()
        simulation.run_for(0.07)
        while firings:
            when, i, j = firings.pop(0)
            relax(when)
            h = (x[i] - x[j]) / 2
            x[i], x[j], v[i], v[j] = x[i] - h, x[j] + h, v[i] - gamma * h, v[j] + gamma * h
        relax(simulation.now)
        outflows = [sum(link.flow.read(then) for link in state.links.values()) for state in simulation.states]
        np.testing.assert_allclose(inputs - outflows, x, atol=1e-5)
    assert abs(x - inputs).max() > 0.1


def step_response(topology, **options):
    simulation = Simulation(topology, **options)
    simulation.states[1].input = 1.0
    return simulation, simulation.settle(1e-8, within_s=100)


def fallbacks(simulation):
    return max(state.guard.fallbacks for state in simulation.states)


def test_momentum_saves_exchanges_and_loss_costs_few():
    (_, fast), (_, plain), (_, lossy) = (
        step_response("cycle:20", **options) for options in ({}, {"momentum": False}, {"loss": 0.2})
    )
    assert plain > 2.5 * fast and lossy < 2 * fast


def test_loss_would_cost_more_if_the_channel_acknowledged_a_tracker_late(monkeypatch):
    _, prompt = step_response("cycle:20", loss=0.2)
    monkeypatch.setattr(TrackerMessage, "PROMPT", False)
    assert step_response("cycle:20", loss=0.2)[1] > 1.3 * prompt


@pytest.mark.parametrize("topology", ["star:10", "cycle:12", "grid:3x3"])
@pytest.mark.parametrize("options", [{"delay_s": 0.025}, {"delay_s": 0.2}, {"loss": 0.5}, {"skew": 0.05}])
def test_late_and_overlapping_exchanges_are_stable_without_the_fallback(topology, options):
    simulation, _ = step_response(topology, **options)
    assert fallbacks(simulation) == 0


@pytest.mark.parametrize(
    ("topology", "measure", "removed"), [("star:10", "share", 0.5), ("cycle:12", "period_s", INTERVAL_S / 4)]
)
def test_without_either_measure_against_lateness_the_error_grows(topology, measure, removed, monkeypatch):
    monkeypatch.setattr(pacing.Pacing, measure, max(removed, INTERVAL_S))
    simulation = Simulation(topology, float, delay_s=0.2)
    simulation.run_for(20)
    assert fallbacks(simulation) > 0


def test_a_slow_link_holds_up_only_itself():
    simulation = Simulation("complete:5", float)
    simulation.delays_s[0, 1] = 5.0
    simulation.settle(1e-18, within_s=2.0)
    simulation.run_for(25.0)  # Its first exchange rests on estimates that are long out of date.
    simulation.settle(1e-18, within_s=200.0)


def unstable():
    simulation = Simulation("cycle:8", float)
    for state in simulation.states:
        bold = state.momentum(2)._replace(gamma=6 * state.momentum(2).gamma)
        state.momentum = lambda links, bold=bold: bold
    return simulation


def test_a_growing_error_makes_every_node_fall_back_and_log_it(caplog):
    simulation = unstable()
    with caplog.at_level(logging.WARNING):
        simulation.settle(1e-18, within_s=30)
    assert {line.partition(":")[0] for line in caplog.messages} == set(simulation.network.names)
    assert all("falling back to plain exchanges" in line for line in caplog.messages)


def test_momentum_is_tried_again_after_ever_longer_fallbacks():
    simulation, lengths = unstable(), {}
    guard = simulation.states[0].guard
    while len(lengths) < 3:
        assert simulation.now < 60
        if not guard.plain_s(simulation.now):
            simulation.states[3].input = simulation.now
        simulation.run_for(0.5)
        lengths.setdefault(guard.fallbacks, guard.plain_s(simulation.now)) if guard.fallbacks else None
    assert list(lengths.values()) == pytest.approx([10, 20, 40], abs=0.6)


def test_without_the_guard_that_error_stays(monkeypatch):
    monkeypatch.setattr(safeguards, "_MARGIN", math.inf)
    simulation = unstable()
    simulation.run_for(3)
    assert simulation.squared_error() > 1e6


@pytest.mark.parametrize(
    "signal",
    [
        lambda node, t, pick: 1e6 * (t > 2 and node == 3),
        lambda node, t, pick: t * (node < 5),
        lambda node, t, pick: math.exp(3 * t) * node,
        lambda node, t, pick: pick.gauss(0, 1) * (t > 2),
        lambda node, t, pick: math.sin(4 * t + node),
    ],
    ids=["step", "ramp", "exponential", "noise", "wave"],
)
def test_changing_inputs_are_not_taken_for_growth(signal):
    simulation, pick = Simulation("cycle:10", loss=0.1), random.Random(0)
    for _ in range(200):
        for node, state in enumerate(simulation.states):
            state.input = float(signal(node, simulation.now, pick))
        simulation.run_for(0.02)
    assert fallbacks(simulation) == 0


def error_after_a_spike(size):
    simulation = Simulation("cycle:5", lambda node: node / 10, loss=0.1)
    simulation.states[2].input = size
    simulation.run_for(1)
    simulation.states[2].input = 0.7
    simulation.run_for(6)
    return abs(simulation.errors()).max()


@pytest.mark.parametrize("size", [1e3, 1e9, 1e18, -1e300])
def test_a_huge_input_leaves_no_rounding_error(size):
    assert error_after_a_spike(size) < 1e-12


def test_without_epochs_it_would(monkeypatch):
    monkeypatch.setattr(safeguards, "_LARGEST_FLOW", math.inf)
    assert error_after_a_spike(1e18) > 0.01


def test_a_spike_in_one_component_leaves_the_others_alone():
    simulation = Simulation("cycle:5", lambda node: np.array([node, 1e20 * node, node], dtype=float))
    simulation.states[2].input = np.array([1e18, 2e20, 2.0])
    simulation.run_for(3)
    simulation.states[2].input = np.array([2.0, 2e20, 2.0])
    for _ in range(100):
        simulation.run_for(0.05)
        assert (abs(simulation.errors())[:, 1:] < [1e8, 1e-12]).all()
    assert abs(simulation.errors())[:, 0].max() < 1e-12


def test_flows_through_nodes_that_hold_zero_do_not_end_epochs_for_ever(monkeypatch):
    monkeypatch.setattr(safeguards, "_SCALE_FADE", 0.01)  # As on a far longer path.
    simulation = Simulation("path:9")
    simulation.states[0].input, simulation.states[8].input = 1.0, -1.0
    simulation.settle(1e-24, within_s=20)
    assert {state.epochs.count for state in simulation.states} == {2}


def test_a_relay_with_a_mean_of_zero_ends_no_epoch():
    simulation = Simulation("path:7")
    simulation.states[0].input, simulation.states[6].input = 1.0, -1.0
    simulation.settle(1e-26, within_s=20)
    assert {state.epochs.count for state in simulation.states} == {1}


def test_flows_that_near_overflow_start_again():
    simulation = Simulation("cycle:4", lambda node: 1e300 * (-1) ** node)
    for state in simulation.states:
        state.momentum = lambda links: rule.Momentum(gamma=1e4, eta=1.0)
    simulation.run_for(9)
    assert abs(simulation.errors()).max() < 1e290


def circulation(changes):
    """The mean flow around a triangle, which carries nothing from any node to any other."""
    simulation, pick = Simulation("cycle:3"), random.Random(0)
    for node, state in enumerate(simulation.states):
        state.links[str((node + 1) % 3)].flow.f, state.links[str((node - 1) % 3)].flow.f = 20.0, -20.0
    for _ in range(changes):
        pick.choice(simulation.states).input = pick.gauss(0, 1)
        simulation.run_for(0.03)
    return abs(simulation.states[0].links["1"].flow.f)


def test_flow_around_a_cycle_drains_while_inputs_change(monkeypatch):
    assert circulation(400) < 3
    monkeypatch.setattr(rule, "_DRAIN", 0.0)
    assert circulation(400) > 10
