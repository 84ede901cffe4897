import os
import subprocess
import sys

import numpy as np
import pytest
import scipy.optimize
from hypothesis import given, settings

from accgossip.topologies import tuning
from accgossip.topologies.spectrum import spectrum
from accgossip.topologies.tuning import tune
from tests.topologies.test_spectrum import by_definition, load, weighted_networks


def gain(network):
    return spectrum(network, tune(network)).rate / spectrum(network).rate


@pytest.mark.parametrize(("topology", "least"), [("barbell:32", 12), ("rgg:100", 1.6), ("grid:8x8", 1.05)])
def test_tuning_raises_the_proven_rate(topology, least):
    assert gain(load(topology)) > least


def test_intel_lab(data):
    network = load(data / "intel-lab" / "links.edgelist")
    assert gain(network) > 1.85


@pytest.mark.parametrize(
    "topology",
    ["path:1", "path:2", "path:3", "cycle:64", "complete:16", "star:16", "torus:6x6", "hypercube:5"],
)
def test_a_graph_whose_edges_are_all_alike_stays_uniform_without_a_search(topology, monkeypatch):
    monkeypatch.delattr(tuning._Weighting, "pull")
    assert tune(load(topology)) is None


@settings(max_examples=40)
@given(weighted_networks())
def test_weights_are_whole_and_never_worse_than_uniform(case):
    network, _ = case
    weights = tune(network)
    if weights is None:
        return
    assert weights.dtype == np.int64
    assert weights.shape == (network.m,)
    assert weights.min() > 0
    reached = spectrum(network, weights).rate / spectrum(network).rate
    assert reached > 1


def test_a_general_optimiser_finds_little_more():
    network = load("barbell:8")

    def loss(logs):
        _, nu, mu = by_definition(network, np.exp(logs))
        return -np.sqrt(mu / nu)

    start = np.log(tune(network))
    best = scipy.optimize.minimize(loss, start, method="Nelder-Mead", options={"maxfev": 1500})
    assert loss(start) / best.fun > 0.97


def test_the_weights_do_not_depend_on_the_number_of_blas_threads():
    script = (
        "from accgossip.readers import load_network\n"
        "from accgossip.topologies.tuning import tune\n"
        "print(tune(load_network('rgg:130', seed=0, notify=len)).tolist())"
    )
    expected = str(tune(load("rgg:130")).tolist())
    for threads in "12":
        env = os.environ | {"OPENBLAS_NUM_THREADS": threads, "OMP_NUM_THREADS": threads}
        assert subprocess.check_output([sys.executable, "-c", script], env=env, text=True).strip() == expected


def test_the_weights_follow_the_edges_when_nodes_are_renumbered():
    network = load("rgg:60")
    order = np.random.default_rng(0).permutation(network.n)
    shuffled = network.subnetwork(order.tolist())
    by_edge = dict(zip(map(frozenset, order[shuffled.edges].tolist()), tune(shuffled), strict=True))
    assert [by_edge[frozenset(edge)] for edge in network.edges.tolist()] == tune(network).tolist()


def test_a_large_graph_keeps_a_guess_only_if_it_pays(monkeypatch):
    monkeypatch.setattr(tuning, "DENSE_NODES", 10)
    geometric = load("rgg:200")
    assert gain(geometric) > 1.2
    assert tune(load("barbell:32")) is None  # The degrees do not show its bridge.


def test_a_very_large_graph_is_left_alone(monkeypatch):
    monkeypatch.delattr(tuning, "spectrum")
    monkeypatch.setattr(tuning, "_TUNABLE_EDGES", 50_000)
    network = load("grid:200x200")
    assert tune(network) is None
