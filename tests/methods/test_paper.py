"""The mathematics, claim by claim, against a dense implementation and the paper's theorems."""

import functools
import math
from statistics import median

import networkx as nx
import numpy as np
import pytest

import accgossip
from accgossip.methods.plan import make_plan
from accgossip.methods.settings import PAIR_METHODS, Settings
from accgossip.readers import load_network
from accgossip.simulator.simulation import simulate_plan
from tests import dense

every_method = pytest.mark.parametrize("method", PAIR_METHODS)
GRAPHS = {
    "path": nx.path_graph(3),
    "cycle": nx.cycle_graph(24),
    "star": nx.star_graph(8),
    "barbell": nx.barbell_graph(5, 3),
    "complete": nx.complete_graph(6),
}


def replay(function, method, graph, ticks, shape=()):
    """The values that `function` gives for random edges, and those of the dense implementation."""
    random, edges = np.random.default_rng(ticks), list(graph.edges)
    inputs, drawn = random.standard_normal((len(graph), *shape)), random.integers(len(edges), size=ticks)
    result = function(graph, inputs, method, schedule=[edges[e] for e in drawn])
    assert (result.status, result.ticks) == ("completed", ticks)
    expected = dense.iterate(method, dense.incidence(graph), np.zeros(len(edges)), inputs, drawn)
    return [result.values[str(node)] for node in graph], expected


@every_method
@pytest.mark.parametrize("graph", GRAPHS)
@pytest.mark.parametrize(("ticks", "shape"), [(1, ()), (2, ()), (37, (3,)), (300, (9,))])
def test_the_simulator_follows_the_dense_iteration(method, graph, ticks, shape):
    np.testing.assert_allclose(
        *replay(accgossip.simulate, method, GRAPHS[graph], ticks, shape), rtol=0, atol=1e-9
    )


@every_method
def test_idle_ticks_are_exact_across_blocks(method):
    """A long path is still far from its mean after two blocks of 64n ticks."""
    found, expected = replay(accgossip.simulate, method, nx.path_graph(120), 16_000)
    assert np.ptp(expected) > 1e-4
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@every_method
def test_real_processes_follow_the_dense_iteration(method, no_orphans):
    np.testing.assert_allclose(*replay(accgossip.run, method, GRAPHS["barbell"], 200), rtol=0, atol=1e-9)


@every_method
def test_the_sum_is_conserved(method):
    inputs = np.random.default_rng(0).standard_normal(16)
    for ticks in (1, 10, 100, 2000):
        values = accgossip.simulate("barbell:16", inputs, method, ticks=ticks).values
        assert math.fsum(values.values()) == pytest.approx(math.fsum(inputs), abs=1e-12)


@pytest.mark.parametrize(
    ("topology", "expected"),
    [
        ("cycle:32", (20_449, 12_193, 3_873, 3_713)),
        ("cycle:64", (158_593, 96_065, 14_401, 14_273)),
        ("cycle:100", (596_801, 359_601, 34_301, 34_601)),
        ("grid:10x10", (43_501, 26_601, 12_201, 9_901)),
        ("grid:20x20", (680_801, 405_201, 99_601, 78_001)),
        ("complete:16", (369, 657, 625, 369)),
        ("barbell:32", (50_433, 29_505, 13_825, 12_033)),
        ("intel-lab/links.edgelist", (12_741, 7_853, 6_969, 4_005)),
    ],
)
def test_median_ticks_agree_with_a_dense_reference(topology, expected, request):
    """`expected` is a dense implementation's median over 21 seeds, to 1e-12 from Gaussian values."""
    graph = request.getfixturevalue("data") / topology if "/" in topology else topology
    # A barbell's time hangs on the few draws of its bridge: medians of 21 seeds differ by 10% either way.
    tolerance = 0.2 if "barbell" in topology else 0.1
    for method, ticks in zip(PAIR_METHODS, expected, strict=True):
        found = median(accgossip.simulate(graph, method=method, seed=seed).ticks for seed in range(21))
        assert found == pytest.approx(ticks, rel=tolerance), method


@functools.cache
def mean_errors(topology, method):
    """A, the inputs less their mean, and E‖xᵏ − x*‖² by tick k, over 200 seeds."""
    network = load_network(topology, seed=0, notify=print)
    inputs = np.linspace(-1, 1, network.n)  # Mostly the slowest mode, on which the bounds are tightest.
    graph = nx.empty_graph(network.n)
    graph.add_edges_from(network.edges.tolist())
    plans = (make_plan(network, Settings(method, ticks=30 * network.n, seed=seed)) for seed in range(200))
    traces = np.array([simulate_plan(plan, inputs, ["x"]).trace for plan in plans])
    return dense.incidence(graph), inputs, traces[0, 1:, 0], traces[:, 1:, 2].mean(axis=0) * (inputs @ inputs)


bounded_graphs = pytest.mark.parametrize("topology", ["cycle:16", "grid:4x4", "barbell:12"])


@bounded_graphs
def test_theorem_1_bounds_pairwise(topology):
    A, start, k, errors = mean_errors(topology, "pairwise")
    assert (errors <= (1 - dense.constants(A)[0] / len(A)) ** k * (start @ start)).all()


@bounded_graphs
def test_theorem_2_bounds_option_1(topology):
    A, start, k, errors = mean_errors(topology, "acc1")
    lam, _ = dense.constants(A)
    step = math.sqrt(lam) / (2 * len(A))
    norm = start @ np.linalg.pinv(A.T @ A, rtol=1e-12) @ start
    assert (errors <= 4 * lam / ((1 + step) ** k - (1 - step) ** k) ** 2 * norm).all()


@bounded_graphs
def test_theorem_3_bounds_option_2(topology):
    A, start, k, errors = mean_errors(topology, "acc2")
    lam, nu = dense.constants(A)
    mu = lam / len(A)
    psi = start @ np.linalg.pinv(A.T @ A / len(A), rtol=1e-12) @ start + start @ start / mu
    bound = mu * psi * (1 - math.sqrt(mu / nu)) ** k
    assert (errors <= bound).all()
    assert (mean_errors(topology, "pairwise")[3] > bound).any(), "the bound must tell the methods apart"
