"""The constants of `mix`, against a dense matrix that is built here."""

import numpy as np
import pytest
from hypothesis import given, settings
from msgspec.structs import astuple

from accgossip.node.mix import constants
from accgossip.node.mix.constants import MARGIN, PLAIN, plan_mixing
from accgossip.topologies.generators import generate
from tests.methods.graphs import networks
from tests.node.mix.dense import round_matrix


def radius(network, colors, alpha, gamma):
    centre = np.kron(np.eye(2), np.eye(network.n) - 1 / network.n)
    return np.abs(np.linalg.eigvals(centre @ round_matrix(network, colors, alpha, gamma))).max()


@settings(max_examples=25)
@given(networks(24))
def test_the_constants_are_stable_with_a_margin_and_never_slower_than_none(network):
    plan = plan_mixing(network)
    colors, alpha, gamma = plan.colors, plan.alpha, plan.gamma
    assert radius(network, colors, alpha, gamma) <= radius(network, colors, *PLAIN) < 1
    assert radius(network, colors, alpha, gamma * MARGIN) < 1


def test_a_ring_gets_momentum_and_a_hypercube_needs_none():
    ring = generate("cycle:32")
    plan = plan_mixing(ring)
    assert radius(ring, *astuple(plan)) < radius(ring, plan.colors, *PLAIN) ** 2.5
    assert plan_mixing(generate("hypercube:3")).gamma == 1


def test_unstable_constants_are_refused_even_if_the_trial_prefers_them(monkeypatch):
    monkeypatch.setattr(constants, "_disagreement", lambda period, choices, rounds: -choices.prod(axis=1))
    ring = generate("cycle:16")
    assert radius(ring, *astuple(plan_mixing(ring))) < 1


@pytest.mark.parametrize("topology", ["cycle:16", "grid:4x4", "barbell:10"])
def test_the_constants_stay_stable_while_a_node_skips_its_steps(topology):
    network = generate(topology)
    plan = plan_mixing(network)
    rest = network.subnetwork(range(1, network.n))
    colors = np.array(plan.colors)[(network.edges != 0).all(axis=1)]
    assert radius(rest, colors, plan.alpha, plan.gamma) < 1
