"""Sweeps never diverge, do as their plan says, and give way to tuned sampling where they must."""

import json
import math
from dataclasses import replace
from statistics import median

import numpy as np
import pytest
from hypothesis import given, settings

import accgossip
from accgossip.errors import InputError
from accgossip.methods import sweep as fitting
from accgossip.methods.plan import Plan, PlanBuilder, make_plan
from accgossip.methods.schedule import Schedule
from accgossip.methods.settings import Settings
from accgossip.methods.table import SWEEP, TUNED
from accgossip.readers import load_network
from accgossip.simulator.simulation import simulate_plan
from tests import dense
from tests.methods.graphs import as_graph, networks


def planned(topology, sampling="sweep", **chosen):
    return make_plan(load_network(topology, seed=0, notify=print), Settings(sampling=sampling, **chosen))


def simulated(plan, inputs, **chosen):
    plan = replace(plan, settings=replace(plan.settings, **chosen))
    return simulate_plan(plan, inputs, ["value"], compile=False)


def exact_radius(plan, gamma_factor=1.0):
    sweep, network = plan.sweep, plan.network
    pairs = network.edges[sweep.edges]
    return dense.period_radius(network.n, pairs, sweep.alpha, sweep.beta, sweep.gamma * gamma_factor)


@settings(max_examples=40)
@given(networks(20))
def test_a_sweep_is_stable_follows_the_papers_update_and_is_not_slower_than_tuned(network):
    tuned, swept = PlanBuilder(network).plans(Settings(), (TUNED, SWEEP))
    plan, n = Plan.from_json(swept.to_json()), network.n
    sweep, inputs = plan.sweep, np.random.default_rng(0).normal(size=(5, n))
    assert exact_radius(plan) <= sweep.radius + 1e-9 < 1
    assert exact_radius(plan, fitting.MARGIN) < 1

    ticks = 2 * len(sweep.edges) + 3
    registers = np.tile(inputs[0], 2)
    for tick in range(ticks):
        i, j = network.edges[sweep.edges[tick % len(sweep.edges)]]
        registers = dense.tick_matrix(n, i, j, sweep.alpha, sweep.beta, sweep.gamma) @ registers
    ours = simulated(plan, inputs[0], ticks=ticks).values
    np.testing.assert_allclose(list(ours.values()), registers[:n], atol=1e-10)

    runs = [simulated(plan, x) for x in inputs]
    assert {run.status for run in runs} == {"converged"}
    others = [simulated(tuned, x, seed=seed).ticks for seed, x in enumerate(inputs)]
    assert 0.95 * median(run.ticks for run in runs) <= median(others)
    # The embedded node goes by these two figures at tolerances this fine.
    fine = replace(plan, settings=replace(plan.settings, tol=1e-24))
    run = simulated(fine, inputs[0])
    assert run.status == "converged" and run.ticks < min(1.5 * fine.predicted_ticks + n, fine.last_tick)


@pytest.mark.parametrize(("topology", "gain"), [("cycle:64", 2.5), ("grid:10x10", 1.8), ("star:16", 1.3)])
def test_it_needs_fewer_ticks_than_tuned_and_about_as_many_as_predicted(topology, gain):
    tuned, plan = PlanBuilder(load_network(topology, seed=0, notify=print)).plans(Settings(), (TUNED, SWEEP))
    inputs = np.random.default_rng(1).normal(size=(5, tuned.network.n))
    ticks = median(simulated(plan, x).ticks for x in inputs)
    assert gain * ticks <= median(simulated(tuned, x, seed=seed).ticks for seed, x in enumerate(inputs))
    assert plan.predicted_ticks == pytest.approx(ticks, rel=0.2)


@pytest.mark.parametrize("n", range(3, 13))
def test_on_small_stars_it_needs_no_more_exchanges_than_chebyshev(n):
    plan, inputs = planned(f"star:{n}"), np.random.default_rng(0).normal(size=(7, n))
    errors = dense.chebyshev_errors(as_graph(plan.network), inputs[0])
    rounds = next(k for k, error in enumerate(errors) if error <= 1e-12)
    assert median(simulated(plan, x).ticks for x in inputs) <= rounds * (n - 1)


def test_an_exact_average_is_found_and_the_last_tick_leaves_room_for_its_period():
    plan = planned("hypercube:7", tol=0.5)
    assert plan.last_tick >= len(plan.sweep.edges) == 448
    assert (
        plan.predicted_ticks
        == replace(plan, settings=Settings(sampling="sweep", tol=1e-30)).predicted_ticks
        == 448
    )
    assert simulated(plan, np.arange(128.0), tol=1e-30).ticks == 512


def test_the_sweep_does_not_depend_on_the_seed_or_the_tolerance():
    plans = planned("barbell:8"), planned("barbell:8", seed=5, tol=1e-3)
    assert plans[0].sweep == plans[1].sweep
    whole = Schedule(plans[0]).edges(0, 500)
    assert np.array_equal(whole[123:], Schedule(plans[1]).edges(123, 500))


@pytest.mark.parametrize("margin_only", [False, True])
def test_constants_that_diverge_or_nearly_do_are_refused_whatever_the_trials_say(monkeypatch, margin_only):
    good = planned("cycle:16")
    factor = next(f for f in 1.01 ** np.arange(200) if exact_radius(good, f) > 1) / (
        1.02 if margin_only else 1
    )
    assert (exact_radius(good, factor) < 1) == margin_only
    monkeypatch.setattr(fitting, "_refined", lambda *_: [(good.sweep.alpha, good.sweep.gamma * factor, 10)])
    monkeypatch.setattr(fitting.Period, "radius", lambda *_: 0.1)
    assert "both stable and faster" in planned("cycle:16").fallback


@pytest.mark.parametrize(("alpha", "gamma", "ticks"), [(0.5, 1.0, 10), (None, None, 5000)])
def test_a_stable_sweep_whose_rate_or_trial_is_slower_than_tuned_is_refused(monkeypatch, alpha, gamma, ticks):
    good = planned("cycle:32").sweep
    monkeypatch.setattr(fitting, "_refined", lambda *_: [(alpha or good.alpha, gamma or good.gamma, ticks)])
    assert "both stable and faster" in planned("cycle:32").fallback


@pytest.mark.parametrize(
    ("topology", "limits", "reason"),
    [
        ("path:1", {}, "no order to choose"),
        ("path:2", {}, "no order to choose"),
        ("barbell:8", {"DENSE_NODES": 7}, "more than 7 nodes"),
        ("barbell:8", {"_TRIAL_WORK": 100}, "planning budget"),
    ],
)
def test_a_fallback_is_tuned_sampling_to_the_bit_and_says_why(monkeypatch, topology, limits, reason):
    for name, limit in limits.items():
        monkeypatch.setattr(fitting, name, limit)
    plan = Plan.from_json(planned(topology).to_json())
    inputs = np.arange(float(plan.network.n))
    run, tuned = simulated(plan, inputs), simulated(planned(topology, "tuned"), inputs)
    assert (plan.sampling, plan.settings.sampling, run.sampling) == ("tuned", "sweep", "tuned")
    assert reason in run.to_dict()["fallback"] and "fallback" not in tuned.to_dict()
    assert (run.ticks, run.values) == (tuned.ticks, tuned.values)


@pytest.mark.parametrize(
    "damage",
    [
        *({"edges": edges} for edges in ([], [0, 5], [-1], [0.5], [[0]], "ab", None, [2**70])),
        *({"alpha": alpha} for alpha in (0, 0.6, None)),
        *({"gamma": gamma} for gamma in (-1, math.inf, math.nan)),
        {"rate": 0},
        {"trial_ticks": math.inf},
    ],
    ids=str,
)
def test_a_damaged_sweep_is_refused(damage):
    record = json.loads(planned("cycle:5").to_json())
    (field,) = damage
    cause = "not a list of the network's edges" if damage == {"edges": [0, 5]} else rf"at `\$.sweep.{field}"
    with pytest.raises(InputError, match=f"not a valid plan: .*{cause}"):
        Plan.from_json(json.dumps(record | {"sweep": record["sweep"] | damage}))


def test_a_plan_that_lost_its_sweep_is_refused():
    record = json.loads(planned("cycle:5").to_json())
    del record["sweep"]
    with pytest.raises(InputError, match="does not match its sampling"):
        Plan.from_json(json.dumps(record))


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"method": "acc1"}, "needs the method acc2"), ({"schedule": [("0", "1")]}, "diverge")],
)
def test_another_method_or_order_of_edges_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        accgossip.simulate("cycle:5", sampling="sweep", **options)


@pytest.mark.parametrize(("topology", "window"), [("cycle:7", None), ("barbell:8", 5)])
def test_real_processes_give_the_simulated_bits(no_orphans, topology, window):
    real = accgossip.run(topology, sampling="sweep", window=window)
    computed = accgossip.simulate(topology, sampling="sweep")
    assert (real.status, real.sampling) == ("converged", "sweep")
    assert (real.ticks, real.values, real.parameters) == (
        computed.ticks,
        computed.values,
        computed.parameters,
    )
