import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from accgossip.errors import InputError
from accgossip.methods import polynomial
from accgossip.methods.error import ErrorMetric
from accgossip.methods.plan import Plan, make_plan
from accgossip.methods.polynomial import NoRounds, chebyshev_rounds, fitted_rounds
from accgossip.methods.rounds import neighbor_weights, run_rounds
from accgossip.methods.rule import RoundRegisters, disagreement
from accgossip.methods.settings import ROUND_METHODS, Settings
from accgossip.methods.table import TABLE
from accgossip.readers import load_network
from tests import dense
from tests.methods.graphs import as_graph, networks, shaped

methods = st.sampled_from(ROUND_METHODS)


def plan_rounds(network, method, *arguments, **keywords):
    return TABLE[method].plan_rounds(network, *arguments, **keywords)


def network_of(graph):
    return load_network(graph, seed=0, notify=lambda notice: None)


def dense_laplacian(network, weighted):
    graph = as_graph(network)
    for i, j in graph.edges:
        graph.edges[i, j]["weight"] = 1 / max(graph.degree[i], graph.degree[j]) if weighted else 1
    return nx.laplacian_matrix(graph).toarray().astype(float)


def iterates(network, rounds, inputs, count=None):
    return run_rounds(network, rounds.weighted, rounds.coefficients(0, count or len(rounds)), inputs)


def hard_inputs(network, weighted):
    """Every eigenvector, a 1 at each node in turn, and Gaussian values."""
    vectors = np.linalg.eigh(dense_laplacian(network, weighted))[1][:, 1:]
    return np.hstack([vectors, np.eye(network.n), np.random.default_rng(0).normal(size=(network.n, 4))])


def assert_within_bounds(network, rounds, precision="float64"):
    inputs = hard_inputs(network, rounds.weighted)
    inputs = (inputs - inputs.mean(axis=0)).astype(precision)
    mean = inputs.astype(float).mean(axis=0)
    for x, bound in zip(iterates(network, rounds, inputs), rounds.bounds[1:], strict=True):
        assert x.dtype == precision
        assert (np.square(x - mean).sum(axis=0) <= bound * np.square(inputs - mean).sum(axis=0)).all()


@settings(max_examples=60)
@given(networks(60), methods, st.sampled_from([("float64", 1e-18), ("float32", 1e-3)]))
def test_no_input_exceeds_the_bound_in_any_round(network, method, limits):
    precision, reached = limits
    rounds, _ = plan_rounds(network, method, precision=precision)
    assert rounds.bounds[-1] < reached
    assert_within_bounds(network, rounds, precision)


@settings(max_examples=40)
@given(networks(60), methods, st.sampled_from([1e6, -1e9, 1e12]))
def test_an_offset_costs_only_the_rounding_of_the_result(network, method, offset):
    rounds, _ = plan_rounds(network, method, 1e-12)
    inputs = offset + np.random.default_rng(0).normal(size=(network.n, 1))
    *_, x = iterates(network, rounds, inputs)
    metric = ErrorMetric(inputs)
    assert metric.errors(x[None])[0] ** 0.5 <= 1e-6 + metric.resolution**0.5


@settings(max_examples=30)
@given(networks(12), methods)
def test_the_rounds_are_the_recurrence_on_whole_vectors(network, method):
    rounds, _ = plan_rounds(network, method, 1e-12)
    inputs, count = np.random.default_rng(1).normal(size=(network.n, 2)), 2 * len(rounds)
    expected = dense.rounds(dense_laplacian(network, rounds.weighted), rounds.coefficients(0, count), inputs)
    np.testing.assert_allclose(list(iterates(network, rounds, inputs, count)), list(expected), atol=1e-8)


@settings(max_examples=30)
@given(networks(30))
def test_the_fit_is_the_least_squares_polynomial_and_never_slower_than_chebyshev(network):
    (rounds, fallback), (chebyshev, _) = fitted_rounds(network, 1e-12), chebyshev_rounds(network, 1e-12)
    assert rounds.needed(1e-12, typical=True) <= len(chebyshev)
    matrix = dense_laplacian(network, rounds.weighted)
    for degree in range(1, 1 if fallback else min(len(rounds), 6)):
        assert rounds.typical[degree] == pytest.approx(dense.least_squares(matrix, degree), 1e-6, 1e-12)


@settings(max_examples=30)
@given(networks(16))
def test_chebyshev_has_the_errors_of_the_chebyshev_polynomial(network):
    inputs = np.random.default_rng(0).normal(size=(network.n, 1))
    rounds, _ = chebyshev_rounds(network, 1e-12)
    errors = ErrorMetric(inputs).errors(np.array([inputs, *iterates(network, rounds, inputs)]))
    if 2 * network.m == network.n * (network.n - 1):
        assert len(rounds) == 1
    else:
        for error, expected in zip(
            errors, dense.chebyshev_errors(as_graph(network), inputs[:, 0]), strict=False
        ):
            assert error == pytest.approx(expected, rel=1e-5, abs=1e-20)


@pytest.mark.parametrize(("topology", "diameter"), [("cycle:32", 16), ("star:16", 2), ("barbell:32", 3)])
def test_a_network_with_few_distinct_eigenvalues_needs_only_its_diameter(topology, diameter):
    assert fitted_rounds(network_of(topology))[0].needed(1e-12) == diameter


@pytest.mark.parametrize("width", [1, 3, 300])
def test_the_whole_network_gets_the_bits_of_each_node_on_its_own(width):
    network = shaped("geometric", 14, 1)
    rounds, _ = fitted_rounds(network, tol=1e-12)
    inputs = np.random.default_rng(0).normal(size=(network.n, width))
    nodes = [RoundRegisters(row if width > 1 else float(row[0])) for row in inputs]
    links = list(zip(nodes, network.neighbors(), neighbor_weights(network, True), strict=True))
    coefficients = rounds.coefficients(0, len(rounds) + 2)
    for x, (step, momentum) in zip(
        run_rounds(network, True, coefficients, inputs), coefficients, strict=True
    ):
        y = [node.offer(momentum) for node in nodes]
        for own, (node, around, weights) in zip(y, links, strict=True):
            node.update(disagreement(own, [y[j] for j in around], weights), step, momentum)
        assert np.array_equal(x, np.reshape([node.x for node in nodes], x.shape))


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_the_check_refuses_a_fit_that_rounding_would_make_explode(monkeypatch, precision):
    network = network_of(nx.les_miserables_graph())
    rounds, fallback = fitted_rounds(network, precision=precision)
    assert fallback is None
    assert_within_bounds(network, rounds, precision)
    # The exact polynomial has a root at each eigenvalue, and is huge just beside them.
    monkeypatch.setattr(polynomial, "_least_squares", lambda points: ((1 / x, 0.0) for x in points[::9]))
    rounds, fallback = fitted_rounds(network, precision=precision)
    assert "both stable and faster" in fallback
    assert_within_bounds(network, rounds, precision)


def test_a_large_network_gets_chebyshev_from_bounds_on_its_spectrum(monkeypatch):
    tree = shaped("tree", 30, 0)
    exact, _ = chebyshev_rounds(tree, 1e-12)
    monkeypatch.setattr(polynomial, "DENSE_NODES", 10)
    monkeypatch.setattr(polynomial, "_WORK", 2000)
    plan = make_plan(tree, Settings("polynomial"))
    assert (plan.method, plan.sampling) == ("chebyshev", "uniform") and "more than 10 nodes" in plan.fallback
    assert len(exact) < len(plan.rounds) < 1.5 * len(exact)
    assert_within_bounds(tree, plan.rounds)


def test_a_network_that_rounding_defeats_is_refused(monkeypatch):
    monkeypatch.setattr(polynomial, "_ROUNDING_MARGIN", 1e8)
    with pytest.raises(NoRounds, match="too weakly connected for rounds in float32"):
        fitted_rounds(shaped("path", 9, 0), precision="float32")


def test_the_rounds_that_a_tolerance_needs_go_on_past_the_plan():
    rounds, _ = chebyshev_rounds(shaped("tree", 20, 0), 1e-4)

    def bound(count):
        repeats, rest = divmod(count, len(rounds))
        return rounds.bounds[-1] ** repeats * rounds.bounds[rest]

    for tol in (2.0, 1e-2, 1e-4, 1e-9, 1e-30):
        needed = rounds.needed(tol)
        assert bound(needed) <= tol < min(map(bound, range(needed)), default=3)


def test_a_plan_survives_json_bit_for_bit_and_a_damaged_one_is_refused():
    plan = make_plan(shaped("geometric", 20, 0), Settings("polynomial"))
    assert Plan.from_json(plan.to_json()).rounds == plan.rounds
    record, count = json.loads(plan.to_json()), len(plan.rounds)
    for damage, cause in (
        ({"steps": []}, r"length >= 1 - at `\$.rounds.steps`"),
        ({"steps": [-1.0] * count}, r"> 0.0 - at `\$.rounds.steps\[0\]`"),
        ({"steps": [1.0] * (count + 1)}, "differ in length"),
        ({"momenta": [0.0] * count}, "rounds are out of range"),
        ({"momenta": [0.5] * count}, "rounds are out of range"),
        ({"bounds": [1.0] * (count + 1)}, "rounds are out of range"),
        ({"typical": [float("nan")] * (count + 1)}, r"\$.rounds.typical\[0\]"),
        ({"weighted": 1}, r"`bool`, got `int` - at `\$.rounds.weighted`"),
    ):
        with pytest.raises(InputError, match=cause):
            Plan.from_json(json.dumps(record | {"rounds": record["rounds"] | damage}))
    del record["rounds"]
    with pytest.raises(InputError, match="its rounds do not match its method"):
        Plan.from_json(json.dumps(record))
