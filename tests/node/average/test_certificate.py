"""Every node ends within atol of the exact mean, at one tick, or every node is told why not."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from accgossip import InputError
from accgossip.methods.plan import make_plan
from accgossip.methods.rule import exchange
from accgossip.methods.schedule import Schedule
from accgossip.methods.settings import Settings
from accgossip.node.average.certificate import Certificate
from accgossip.node.average.request import AVERAGED_AT_ONCE
from accgossip.node.average.tolerance import PRECISIONS, Tolerance
from accgossip.readers import load_network
from tests.node.fake import FakeNodes, assert_all_fail, error_of, exact_mean

GRAPHS = {
    "one": nx.empty_graph(1),
    "two": nx.path_graph(2),
    "triangle": nx.cycle_graph(3),
    "path": nx.path_graph(6),
    "star": nx.star_graph(7),
    "barbell": nx.barbell_graph(4, 0),
    "complete": nx.complete_graph(5),
}


BOTH = pytest.mark.parametrize("method", ["gossip", "tree"])


def plan_for(topology):
    return make_plan(load_network(topology, seed=0, notify=print), Settings(sampling="tuned"))


def checked(graph, arrays, weights=None, sampling="auto", **options):
    """Each node's outcome. Every result is within the bound that its node reports."""
    nodes = FakeNodes(GRAPHS[graph], sampling=sampling)
    results = nodes.average(arrays, weights, **options)
    if not isinstance(results[0], Exception):
        exact = exact_mean(arrays, weights)
        assert len({node.ticks for node in nodes.nodes.values()}) == 1
        for result, node in zip(results, nodes.nodes.values(), strict=True):
            assert error_of(result, exact) <= node.last.error_bound <= (options.get("atol") or np.inf)
    return results


@settings(max_examples=150)
@given(
    graph=st.sampled_from(sorted(GRAPHS)),
    how=st.sampled_from(
        [("gossip", "sweep"), ("gossip", "tuned"), ("gossip", "polynomial"), ("tree", "sweep")]
    ),
    seed=st.integers(0, 2**32),
    dtype=st.sampled_from([np.float32, np.float64]),
    offset=st.sampled_from([0.0, 1.0, -1e3, 1.7e9]),
    spread=st.sampled_from([0.0, 1e-3, 1.0, 1e6]),
    digits=st.integers(1, 16),
    weight_range=st.sampled_from([0, 1, 12, 290]),
)
def test_the_bound_holds_in_exact_arithmetic(graph, how, seed, dtype, offset, spread, digits, weight_range):
    n, random = len(GRAPHS[graph]), np.random.default_rng(seed)
    arrays = list((offset + spread * random.standard_normal((n, 3))).astype(dtype))
    weights = list(10.0 ** (weight_range * random.uniform(-1, 1, n)))
    atol = (abs(offset) + spread or 1.0) * 10.0**-digits
    results = checked(graph, arrays, weights, how[1], atol=atol, method=how[0])
    if isinstance(results[0], Exception):
        assert_all_fail(results, InputError, "atol")
        assert digits > (6 if dtype is np.float32 else 12), "a reachable atol was refused"


@BOTH
@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_extreme_magnitudes(size, method):
    results = checked("path", [size * k for k in range(1, 7)], atol=size * 1e-9, method=method)
    assert results == pytest.approx([3.5 * size] * 6, abs=size * 1e-9)


def test_a_large_common_offset_costs_no_accuracy():
    arrays = list(1.7e9 + 1e-3 * np.random.default_rng(0).standard_normal(6))
    for weights in (None, [1, 2, 3, 4, 5, 0.1]):  # One last place is 2.4e-7.
        assert isinstance(checked("path", arrays, weights, atol=2e-7)[0], float)


@BOTH
@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (1, 2, 0)])
@pytest.mark.parametrize(
    ("value", "weight", "mean"),
    [(1e20, 1e-40, 21), (1e300, 0, 21), (np.nan, 0, 21), (-np.inf, 0, 21), (2e300 / 4, 4e-300, 22)],
)
def test_a_value_counts_by_its_weight_alone(value, weight, mean, order, method):
    values, weights = [[20.0, 22.0, value][k] for k in order], [[1, 1, weight][k] for k in order]
    assert checked("triangle", values, weights, method=method) == pytest.approx([mean] * 3, abs=1e-9)


@BOTH
def test_weights_whose_ratio_underflows(method):
    results = checked("two", [0.0, 1e300], [1e100, 1e-250], atol=1e-60, method=method)
    assert results == pytest.approx([1e-50] * 2, abs=1e-59)


@BOTH
def test_weights_that_are_all_zero(method):
    assert_all_fail(checked("triangle", [1, 2, 3], [0, 0, 0], method=method), InputError, "weight 0")


@pytest.mark.parametrize(
    ("dtype", "scale", "promised"),
    [
        (np.float64, 1.0, 1e-9),
        (np.float32, 1.0, 5e-7),
        (np.float16, 1.0, 4e-3),
        (np.float64, 1e12, 0.5),
        (np.float32, 1e30, 5e23),
    ],
)
def test_with_no_atol_it_comes_as_near_as_the_type_allows(dtype, scale, promised):
    arrays = list((scale * np.random.default_rng(1).uniform(-2, 2, (8, 5))).astype(dtype))
    for result in checked("star", arrays):
        assert error_of(result, exact_mean(arrays)) <= promised


@BOTH
def test_each_caller_gets_its_own_type_and_its_own_atol(fake, method):
    nodes = fake(GRAPHS["triangle"])
    arrays = [np.float32([1.1, 7]), np.array([2.3, -5]), np.array([3, 9])]
    for place, atol in enumerate([1e-3, 1e-13, None]):
        nodes.call(place, arrays[place], atol=atol, method=method)
    results, exact = nodes.collect(), exact_mean(arrays)
    assert [result.dtype for result in results] == [np.float32, np.float64, np.float64]
    assert error_of(results[0], exact) <= nodes.nodes[0].last.error_bound
    assert error_of(results[1], exact) <= nodes.nodes[1].last.error_bound <= 1e-13


@BOTH
def test_a_type_limits_only_its_own_part_of_a_value(fake, method):
    values = [{"half": np.float16([k, 1]), "steps": 10**6 + k} for k in (0, 1)]
    for mean in fake(GRAPHS["two"]).average(values, atol=1e-2, method=method):
        assert (mean["half"].tolist(), mean["steps"]) == ([0.5, 1], pytest.approx(10**6 + 0.5, abs=1e-2))


@BOTH
def test_a_mean_that_a_callers_type_cannot_hold(method):
    assert_all_fail(checked("two", [np.float16(1), 1e9], method=method), InputError, "too large for float16")


def test_inputs_that_agree_need_no_gossip(fake):
    nodes = fake(GRAPHS["path"])
    assert nodes.average([0.1] * 6, weights=[1, 2, 3, 4, 5, 6]) == [0.1] * 6
    assert nodes.nodes[3].ticks == 0


@pytest.mark.parametrize(
    ("method", "atol", "most_bytes"),
    [("tree", None, 4.1), ("gossip", 1e-2, 4.1 * 6), ("gossip", None, 8.1 * 5)],
)
def test_long_values_go_in_pieces_and_in_float32_where_that_will_do(fake, method, atol, most_bytes):
    size, nodes = 4 * AVERAGED_AT_ONCE + 5, fake(GRAPHS["two"])
    arrays = np.random.default_rng(0).standard_normal((2, size), np.float32)
    for result, node in zip(
        nodes.average(arrays, atol=atol, method=method), nodes.nodes.values(), strict=True
    ):
        assert np.abs(result - arrays.mean(axis=0, dtype=float)).max() <= node.last.error_bound
        assert node.last.error_bound <= (atol or 2e-6) and node.last.bytes_sent < most_bytes * size


def test_long_pieces_follow_the_rule_and_start_with_offers_in_float32(fake, monkeypatch):
    arrays = np.random.default_rng(0).standard_normal((6, 4096)) + 100

    def average():
        nodes = fake(GRAPHS["path"], sampling="sweep")
        return nodes.average(arrays), nodes.nodes[2].ticks, nodes.nodes[2].last

    means, ticks, last = average()
    assert np.abs(means - arrays.mean(axis=0)).max() <= last.error_bound <= 1e-9
    monkeypatch.setattr("accgossip.node.average.plans._SINGLE_GAIN", 1.0)
    in_place = average()[0]
    monkeypatch.setattr("accgossip.node.average.rule.LONG_PIECE", 10**6)
    by_the_rule, their_ticks, their_last = average()
    np.testing.assert_allclose(in_place, by_the_rule, rtol=0, atol=1e-13)
    assert ticks == their_ticks and last.bytes_sent < 0.8 * their_last.bytes_sent


def test_mass_that_leaks_is_never_certified(monkeypatch):
    leaks = iter([1e-3])

    def leaky(*arguments):
        x, d = exchange(*arguments)
        return x + next(leaks, 0.0), d

    monkeypatch.setattr("accgossip.node.average.rule.exchange", leaky)
    assert_all_fail(
        checked("path", [1.0, 2.0, 3.0, 4.0, 5.0, 7.0], sampling="sweep", atol=1e-6),
        InputError,
        "cannot be reached",
    )


def test_the_margin_covers_rounding_that_no_node_sees():
    """The two nodes agree to the bit and have gained nothing, yet centring has rounded their values."""
    results = checked("two", [3e10 + 0.7, -1e10], [1, 3])
    assert results[0] == results[1] and error_of(results[0], exact_mean([3e10 + 0.7, -1e10], [1, 3])) > 0


def test_the_tree_counts_its_own_rounding():
    arrays = [1e16, 1.0, -1e16]
    assert error_of(checked("triangle", arrays, method="tree")[0], exact_mean(arrays)) > 0.1
    assert_all_fail(checked("triangle", arrays, method="tree", atol=0.1), InputError, "atol")


@pytest.mark.parametrize(("middle", "passes"), [(1.9, True), (2.0, False)])
def test_an_estimate_past_a_power_of_two_rounds_more_coarsely(middle, passes):
    """float32 loses up to 0.6e-7 below 2, and 1.2e-7 above."""
    tolerances, gap = [Tolerance(0, 1, 1, True, 1.5e-7)], np.array([0.3e-7])
    certificate = Certificate(3, 1, tolerances, np.array([middle]), np.ones(1))
    assert (certificate.excess(-gap, gap, np.zeros(1)) <= 1) == passes


@pytest.mark.parametrize("precision", PRECISIONS[1:3], ids=lambda precision: precision.name)
def test_the_cost_of_rounding_to_each_type(precision):
    limits = np.finfo(precision.name)
    sizes = np.geomspace(float(limits.smallest_subnormal) / 4, float(limits.max), 20_000)
    lost = np.abs(sizes.astype(precision.name).astype(float) - sizes) / precision.rounding(sizes)
    assert 0.99 < lost.max() <= 1
    assert precision.rounding(float(limits.max) * 1.01) == np.inf


def test_the_schedule_is_the_same_on_every_host():
    """The draws use integer arithmetic alone, so they can be checked against plain Python."""

    def mix(z):
        z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        return z ^ z >> 31

    plan = plan_for("barbell:8")
    owners = [edge for edge, weight in enumerate(plan.weights) for _ in range(weight)]
    golden = 0x9E3779B97F4A7C15
    expected = [owners[mix((mix(golden) + golden * (tick + 1)) % 2**64) % len(owners)] for tick in range(500)]
    assert Schedule(plan).edges(0, 500).tolist() == expected
