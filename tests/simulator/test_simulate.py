"""The simulator: awkward inputs, every way to end, and the compiled kernel."""

import json
import math
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

import accgossip
from accgossip import GossipWarning, InputError
from accgossip.methods.plan import Plan, make_plan
from accgossip.methods.settings import PAIR_METHODS, Settings
from accgossip.readers import load_network
from accgossip.simulator import kernel
from accgossip.simulator.simulation import simulate_plan

pytestmark = pytest.mark.filterwarnings("error")
every_method = pytest.mark.parametrize("method", PAIR_METHODS)


@every_method
@pytest.mark.parametrize(
    ("graph", "values"),
    [
        ("path:1", [7.0]),
        ("path:2", [1.0, 2.0]),
        ("cycle:5", [0.1] * 5),
        ("cycle:5", [0.0] * 5),
        ("cycle:5", [1e200, 3e200, -2e200, 0.0, 8e200]),
        ("cycle:5", [1e-200, 3e-200, -2e-200, 0.0, 8e-200]),
        ("star:40", list(range(40))),
    ],
)
def test_awkward_inputs_give_the_mean(method, graph, values):
    result = accgossip.simulate(graph, values, method)
    mean, spread = math.fsum(values) / len(values), max(values) - min(values)
    assert result.status == "converged"
    assert result.true_average == pytest.approx(mean, rel=1e-15, abs=0)
    assert max(abs(x - mean) for x in result.values.values()) <= 1e-5 * spread
    json.dumps(result.to_dict(), allow_nan=False)


def test_the_reported_error_is_that_of_the_reported_values():
    inputs = np.random.default_rng(0).standard_normal((12, 3))
    result = accgossip.simulate("cycle:12", inputs, tol=1e-6)
    off = np.array(list(result.values.values())) - inputs.mean(axis=0)
    assert result.relative_error == pytest.approx(
        (off**2).sum() / ((inputs - inputs.mean(axis=0)) ** 2).sum()
    )
    assert result.trace[-2].relative_error > 1e-6 >= result.relative_error
    assert result.trace[0].relative_error == 1 and result.messages == 2 * result.ticks


@every_method
def test_a_tolerance_beyond_float64_stalls_promptly(method):
    values = 1.7e9 + 1e-3 * np.random.default_rng(0).uniform(-1, 1, 16)
    with pytest.warns(GossipWarning, match="stalled"):
        result = accgossip.simulate("cycle:16", values, method)
    assert result.status == "stalled" and 1e-12 < result.relative_error < 1e-3
    assert result.ticks < 2 * accgossip.simulate("cycle:16", values - 1.7e9, method).ticks


def test_the_tick_limit_and_divergence_are_never_silent():
    with pytest.warns(GossipWarning, match="gave up"):
        assert accgossip.simulate("cycle:32", max_ticks=50).ticks == 50
    with pytest.warns(GossipWarning, match="diverged"):
        assert accgossip.simulate("grid:6x6", method="heavy-ball", beta=0.9).status == "diverged"


def test_values_are_matched_by_name():
    graph = nx.Graph([("b", "a"), ("a", 3)])
    result = accgossip.simulate(graph, {"a": 1.0, 3: 2.0, "b": 6.0}, ticks=0)
    assert result.values == {"a": 1.0, "3": 2.0, "b": 6.0}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "fastest"}, "method must be one of"),
        ({"method": "acc2-sweep"}, "method must be one of"),
        ({"method": "auto", "beta": 0.3}, "auto has none to set"),
        ({"tol": 0}, "tol must be a finite number above 0"),
        ({"tol": math.nan}, "tol must be a finite number"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"ticks": 1.5}, "ticks must be a whole number"),
        ({"ticks": 5, "max_ticks": 9}, "--max-ticks has no effect"),
        ({"method": "acc1", "sampling": "tuned"}, "tuned sampling needs the method acc2"),
        ({"beta": 0.3}, "beta is the momentum of heavy-ball"),
    ],
)
def test_bad_settings(arguments, cause):
    with pytest.raises(InputError, match=cause):
        accgossip.simulate("cycle:4", **arguments)


def plan_for(topology, **settings):
    return make_plan(load_network(topology, seed=0, notify=print), Settings(**settings))


@every_method
@pytest.mark.parametrize("shape", [(), (2,), (9,)])
def test_the_compiled_kernel_gives_the_same_bits(method, shape):
    pytest.importorskip("numba")
    assert kernel.compiled()
    plan, inputs = plan_for("grid:5x4", method=method), np.random.default_rng(0).normal(size=(20, *shape))
    columns = ["x"] * math.prod(shape)
    plain, fast = (simulate_plan(plan, inputs, columns, compile=choice) for choice in (False, True))
    assert (fast.ticks, fast.values, fast.relative_error) == (plain.ticks, plain.values, plain.relative_error)


def test_a_long_run_works_without_numba():
    script = (
        "import sys; sys.modules['numba'] = None; import accgossip;"
        "print(accgossip.simulate('cycle:100', ticks=310_000).values['0'])"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True, timeout=120)
    assert float(printed.stdout) == accgossip.simulate("cycle:100", ticks=310_000).values["0"]


def test_a_plan_survives_its_text():
    plan, inputs = plan_for("barbell:10", sampling="tuned", seed=3), np.arange(10.0)
    copy = Plan.from_json(plan.to_json())
    assert simulate_plan(copy, inputs, ["x"]).values == simulate_plan(plan, inputs, ["x"]).values


@every_method
@pytest.mark.parametrize("topology", ["cycle:32", "grid:8x8", "path:8", "barbell:32"])
def test_the_predicted_ticks_are_near_the_real_ones(method, topology):
    real = np.median([accgossip.simulate(topology, method=method, seed=seed).ticks for seed in range(15)])
    assert plan_for(topology, method=method).predicted_ticks == pytest.approx(real, rel=0.5)
