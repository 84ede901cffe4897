"""Every node ends within atol of the exact mean, at one tick, or every node is told why not."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from accgossip import InputError
from tests.node.fake import Peers, error_of, exact_mean

GRAPHS = {
    "one": nx.empty_graph(1),
    "two": nx.path_graph(2),
    "triangle": nx.cycle_graph(3),
    "path": nx.path_graph(6),
    "star": nx.star_graph(7),
    "barbell": nx.barbell_graph(4, 0),
    "complete": nx.complete_graph(5),
}


@settings(max_examples=150)
@given(
    graph=st.sampled_from(sorted(GRAPHS)),
    seed=st.integers(0, 2**32),
    dtype=st.sampled_from([np.float32, np.float64]),
    offset=st.sampled_from([0.0, 1.0, -1e3, 1.7e9]),
    spread=st.sampled_from([0.0, 1e-3, 1.0, 1e6]),
    digits=st.integers(1, 16),
    weight_range=st.sampled_from([0, 1, 12]),
)
def test_the_bound_holds_in_exact_arithmetic(graph, seed, dtype, offset, spread, digits, weight_range):
    peers, random = Peers(GRAPHS[graph]), np.random.default_rng(seed)
    n = len(peers.graph)
    arrays = list((offset + spread * random.standard_normal((n, 3))).astype(dtype))
    weights = list(10.0 ** (weight_range * random.uniform(-1, 1, n)))
    size = abs(offset) + spread or 1.0
    atol = size * 10.0**-digits
    results = peers.average(arrays, weights, atol=atol)
    if isinstance(results[0], InputError):
        assert all(isinstance(result, InputError) and "atol" in str(result) for result in results)
        assert digits > (6 if dtype is np.float32 else 12), "a reachable atol was refused"
    else:
        assert len(peers.ticks) == 1
        assert max(error_of(result, exact_mean(arrays, weights)) for result in results) <= atol


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_extreme_magnitudes(size):
    arrays = [size * k for k in range(1, 7)]
    for result in Peers(GRAPHS["path"]).average(arrays, atol=size * 1e-9):
        assert error_of(result, exact_mean(arrays)) <= size * 1e-9


def test_a_large_common_offset_costs_no_accuracy():
    arrays = list(1.7e9 + 1e-3 * np.random.default_rng(0).standard_normal(6))
    for result in Peers(GRAPHS["path"]).average(arrays, atol=2e-7):  # One last place is 2.4e-7.
        assert error_of(result, exact_mean(arrays)) <= 2e-7


@pytest.mark.parametrize(
    ("dtype", "scale", "promised"),
    [(np.float64, 1.0, 1e-9), (np.float32, 1.0, 5e-7), (np.float64, 1e12, 0.5), (np.float32, 1e30, 5e23)],
)
def test_with_no_atol_it_comes_as_near_as_the_type_allows(dtype, scale, promised):
    arrays = list((scale * np.random.default_rng(1).uniform(-2, 2, (8, 5))).astype(dtype))
    for result in Peers(GRAPHS["star"]).average(arrays):
        assert error_of(result, exact_mean(arrays)) <= promised


def test_each_caller_gets_its_own_type_and_its_own_atol():
    peers = Peers(GRAPHS["triangle"])
    arrays = [np.float32([1.1, 7]), np.array([2.3, -5]), np.array([3, 9])]
    for place, atol in enumerate([1e-3, 1e-13, None]):
        peers.call(place, arrays[place], atol=atol)
    results, exact = peers.collect(), exact_mean(arrays)
    assert [result.dtype for result in results] == [np.float32, np.float64, np.float64]
    assert error_of(results[1], exact) <= 1e-13


def test_inputs_that_agree_need_no_gossip():
    peers = Peers(GRAPHS["path"])
    assert peers.average([0.1] * 6, weights=[1, 2, 3, 4, 5, 6]) == [0.1] * 6
    assert peers.ticks == {0}


def test_mass_that_leaks_is_never_certified(monkeypatch):
    from accgossip.methods.rule import exchange

    leaks = iter([1e-3])

    def leaky(*arguments):
        x, d = exchange(*arguments)
        return x + next(leaks, 0.0), d

    monkeypatch.setattr("accgossip.gossip.exchange.exchange", leaky)
    results = Peers(GRAPHS["path"]).average([1.0, 2.0, 3.0, 4.0, 5.0, 7.0], atol=1e-6)
    assert all(isinstance(result, InputError) for result in results)


def test_the_schedule_is_the_same_on_every_host():
    """The draws use integer arithmetic alone, so they can be checked against plain Python."""
    from accgossip.methods.schedule import Schedule
    from accgossip.readers import load_network
    from tests.node.fake import plan_at_once

    def mix(z):
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    plan = plan_at_once(load_network("barbell:8", seed=0, notify=print)).result()
    owners = [edge for edge, weight in enumerate(plan.weights) for _ in range(weight)]
    golden = 0x9E3779B97F4A7C15
    expected = [owners[mix((mix(golden) + golden * (tick + 1)) % 2**64) % len(owners)] for tick in range(500)]
    assert Schedule(plan).edges(0, 500).tolist() == expected
