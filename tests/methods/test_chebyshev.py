import numpy as np
from hypothesis import given, settings

from accgossip.methods import chebyshev
from accgossip.methods.chebyshev import Chebyshev
from accgossip.topologies.spectrum import spectrum
from tests import dense
from tests.methods.graphs import as_graph, networks, shaped


def rounds(network, inputs, tol=1e-12, **limit):
    return Chebyshev(network, spectrum(network).lambda2).rounds(inputs, tol, **limit)


@settings(max_examples=40)
@given(networks(16))
def test_it_takes_the_rounds_of_the_chebyshev_polynomial(network):
    inputs = np.random.default_rng(0).normal(size=network.n)
    expected = 1
    if 2 * network.m < network.n * (network.n - 1):
        errors = dense.chebyshev_errors(as_graph(network), inputs)
        expected = next(k for k, error in enumerate(errors) if error <= 1e-12)
    assert rounds(network, inputs) == rounds(network, np.column_stack([inputs, 5 - inputs])) == expected


def test_it_ends_where_rounding_or_the_limit_stops_it():
    ring, inputs = shaped("ring", 9, 0), np.random.default_rng(0).normal(size=9)
    needed = rounds(ring, inputs)
    assert rounds(ring, inputs, max_exchanges=9 * needed) == needed
    assert rounds(ring, inputs, max_exchanges=9 * needed - 1) is None
    assert rounds(ring, 1e13 + inputs) is None


def test_the_bound_for_large_networks_costs_few_rounds(monkeypatch):
    tree, inputs = shaped("tree", 30, 0), np.random.default_rng(0).normal(size=30)
    exact = rounds(tree, inputs)
    monkeypatch.setattr(chebyshev, "DENSE_NODES", 10)
    assert exact < rounds(tree, inputs) < 1.5 * exact
