import math
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings
from hypothesis import strategies as st

from accgossip.readers import load_network
from accgossip.topologies import connectivity, resistance
from accgossip.topologies import spectrum as spectrum_module
from accgossip.topologies.network import Network, canonical_edges
from accgossip.topologies.spectrum import Spectrum, spectrum


def load(source, seed=0):
    return load_network(source, seed=seed, notify=lambda _: None)


def from_graph(graph):
    graph = nx.convert_node_labels_to_integers(graph)
    return Network(tuple(map(str, range(len(graph)))), canonical_edges(list(graph.edges)))


def by_definition(network, weights):
    """λ₂, ν and μ from the normalised incidence matrix, as the theorem behind Option 2 states them."""
    A = np.zeros((network.m, network.n))
    np.put_along_axis(A, network.edges, np.array([[1, -1]]) / math.sqrt(2), axis=1)
    p = weights / weights.sum()
    W = A.T @ (p[:, None] * A)
    moment = A.T @ ((p * ((A @ scipy.linalg.pinvh(W, rtol=1e-12)) * A).sum(axis=1))[:, None] * A)
    basis = scipy.linalg.null_space(np.ones((1, network.n)))
    nu = scipy.linalg.eigvalsh(basis.T @ moment @ basis, basis.T @ W @ basis)[-1]
    return scipy.linalg.eigvalsh(2 * A.T @ A)[1], nu, scipy.linalg.eigvalsh(W)[1]


@st.composite
def weighted_networks(draw):
    n = draw(st.integers(2, 14))
    tree = [(i, draw(st.integers(0, i - 1))) for i in range(1, n)]
    more = draw(st.lists(st.tuples(st.integers(0, n - 1), st.integers(0, n - 1)), max_size=40))
    network = Network(tuple(map(str, range(n))), canonical_edges(tree + more))
    return network, np.array(draw(st.lists(st.integers(1, 1000), min_size=network.m, max_size=network.m)))


def as_if_large(network, weights=None):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spectrum_module, "DENSE_NODES", 1)
        return spectrum(network, weights)


@pytest.mark.parametrize(
    ("topology", "lambda2", "nu"),
    [
        ("path:2", 2, 1),
        ("cycle:32", 0.0384294, 31),
        ("cycle:100", 0.00394654, 99),
        ("grid:10x10", 0.097887, 125.59),
        ("grid:20x20", 0.0246233, 530.22),
        ("complete:16", 16, 15),
        ("barbell:32", 0.111806, 241),
    ],
)
def test_known_graphs(topology, lambda2, nu):
    network = load(topology)
    found = spectrum(network)
    assert found.exact
    assert (found.lambda2, found.nu) == pytest.approx((lambda2, nu), rel=5e-5)
    assert found.mu == pytest.approx(found.lambda2 / (2 * network.m), rel=1e-9)


def test_intel_lab(data):
    found = spectrum(load(data / "intel-lab" / "links.edgelist"))
    assert (found.lambda2, found.nu) == pytest.approx((0.443405, 95.038), rel=1e-5)


def test_one_node():
    assert spectrum(Network(("a",), canonical_edges([]))) == Spectrum(0.0, 0.0, 0.0, exact=True)


@settings(max_examples=40)
@given(weighted_networks())
def test_any_sampling_matches_the_definition(case):
    found = spectrum(*case)
    assert (found.lambda2, found.nu, found.mu) == pytest.approx(by_definition(*case), rel=1e-8)


def test_the_order_of_the_nodes_changes_no_digit():
    network = load("rgg:150")
    shuffled = network.subnetwork(np.random.default_rng(0).permutation(network.n).tolist())
    assert spectrum(shuffled) == spectrum(network)


def test_a_small_graph_needs_neither_scipy_nor_networkx():
    script = (
        "import sys, accgossip.linear\n"
        "from accgossip.topologies.network import Network, canonical_edges\n"
        "from accgossip.topologies.tuning import tune\n"
        "tune(Network(tuple('abcd'), canonical_edges([0, 1, 1, 2, 0, 2, 2, 3])))\n"
        "print({'scipy', 'networkx'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


@settings(max_examples=40)
@given(weighted_networks())
def test_bounds_err_on_the_safe_side(case):
    exact, bound = spectrum(*case), as_if_large(*case)
    assert not bound.exact
    assert exact.lambda2 * (1 - 1e-6) < bound.lambda2 <= exact.lambda2
    assert exact.mu * (1 - 1e-6) < bound.mu <= exact.mu
    assert bound.nu >= exact.nu * (1 - 1e-9)


SHAPES = {
    "grid": lambda: load("grid:20x20"),
    "torus": lambda: load("torus:18x18"),
    "geometric": lambda: load("rgg:350"),
    "expander": lambda: load("regular:400,4"),
    "hypercube": lambda: load("hypercube:8"),
    "complete": lambda: load("complete:200"),
    "barbell": lambda: load("barbell:200"),
    "wheel": lambda: from_graph(nx.wheel_graph(400)),
    "tree": lambda: from_graph(nx.random_labeled_tree(400, seed=1)),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_bounds_cost_few_ticks(shape):
    network = SHAPES[shape]()
    exact, bound = spectrum(network), as_if_large(network)
    assert bound.lambda2 <= exact.lambda2
    assert bound.nu >= exact.nu
    assert bound.rate > 0.95 * exact.rate


@pytest.mark.parametrize("topology", ["grid:15x15", "regular:200,4"])
def test_bounds_hold_when_the_work_runs_out(topology, monkeypatch):
    network = load(topology)
    unhurried = as_if_large(network)
    monkeypatch.setattr(resistance, "_WORK_PER_BATCH", 500)
    monkeypatch.setattr(resistance, "_WORK_PER_EDGE", 50)
    monkeypatch.setattr(resistance, "_PATCH_WORK", 1)
    monkeypatch.setattr(resistance, "_PATCH_WORK_PER_NODE", 1)
    assert unhurried.nu < as_if_large(network).nu <= network.m


def test_a_graph_that_defeats_both_solvers_gets_a_bound_from_its_distances(monkeypatch):
    network = from_graph(nx.lollipop_graph(30, 200))
    monkeypatch.setattr(connectivity, "_LEAST_STEPS", 1)
    monkeypatch.setattr(connectivity, "_LANCZOS_WORK", 1)
    assert 0.05 < as_if_large(network).lambda2 / spectrum(network).lambda2 < 0.99


@pytest.mark.parametrize(
    ("topology", "lambda2"),
    [
        ("path:20000", 4 * math.sin(math.pi / 40000) ** 2),
        ("cycle:20000", 4 * math.sin(math.pi / 20000) ** 2),
        ("star:20000", 1),
    ],
)
def test_large_thin_graphs(topology, lambda2):
    network = load(topology)
    found = spectrum(network)
    assert lambda2 * (1 - 1e-7) < found.lambda2 <= lambda2
    assert 19999 <= found.nu <= network.m


def test_the_internet_graph_gives_the_same_numbers_twice(data):
    network = load(data / "other" / "as20000102.txt")
    found = spectrum(network)
    assert found == spectrum(network)
    assert found.lambda2 == pytest.approx(0.0880308, rel=1e-6)
    assert found.nu == network.m  # It has leaves, and a leaf's edge has resistance 1.
