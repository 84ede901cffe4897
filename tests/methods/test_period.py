"""A period's map and the bound on its spectral radius, against dense matrices."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from accgossip.methods.period import Period, radius_bound
from tests import dense
from tests.methods.graphs import networks

RING = np.array([(i, (i + 1) % 16) for i in (*range(0, 16, 2), *range(1, 16, 2))])


@settings(max_examples=60)
@given(networks(12), st.floats(0.002, 0.3), st.floats(0.6, 6), st.integers(0, 99))
def test_the_bound_is_safe_for_any_constants_and_sharp_where_they_converge(network, alpha, gamma, seed):
    pairs = np.random.default_rng(seed).permutation(np.tile(network.edges, (2, 1)))
    exact = dense.period_radius(network.n, pairs, alpha, (1 - 2 * alpha) / (1 - alpha), gamma)
    period = Period(network.n, pairs)
    bound = period.radius(alpha, gamma)
    assert bound >= exact - 1e-9
    assert period.converges(alpha, gamma) == (exact < 1)
    if 1e-6 < exact < 1:
        assert math.log(bound) == pytest.approx(math.log(exact), rel=0.04)


def test_time_can_be_counted_in_rounds():
    alpha, gamma = 0.1, 2.0
    x, d = np.random.default_rng(0).normal(size=(2, 16, 1))
    period = Period(16, RING, times=np.repeat([1, 2], 8), duration=3)
    ours = x.copy(), d.copy()
    period.apply(*ours, period.idle_tables(np.array([alpha])), gamma)
    for matching in (RING[:8], RING[8:], []):
        x, d = x + alpha * d, (1 - 2 * alpha) * d
        for i, j in matching:
            h = (x[[i, j]] - x[[j, i]]) / 2
            x[[i, j]] -= h
            d[[i, j]] -= (gamma - 1) * h
    assert period.batches == 2
    np.testing.assert_allclose(ours, (x, d), atol=1e-14)


def test_a_period_that_leaves_a_node_out_does_not_converge():
    assert not Period(17, RING).converges(0.05, 1.5)


@pytest.mark.parametrize(("entry", "bound"), [(0.0, 0.0), (math.inf, math.inf), (math.nan, math.inf)])
def test_extreme_matrices(entry, bound):
    assert radius_bound(np.full((2, 2), entry)) == bound
