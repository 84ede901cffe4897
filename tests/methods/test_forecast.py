import json

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner

import accgossip
from accgossip.cli import cli
from accgossip.methods.forecast import AUTO_CHOICES, Conditions, fastest, fastest_plan, forecast
from accgossip.methods.plan import Plan, PlanBuilder, make_plan
from accgossip.methods.schedule import Schedule
from accgossip.methods.settings import Settings
from accgossip.topologies.generators import generate

SLOW = Conditions(delay_s=1.0)


def plan_of(topology, **settings):
    return make_plan(generate(topology), Settings(**settings))


def longest_path(pairs):
    """From the definition: an exchange depends on every earlier one with which it shares a node."""
    depends = nx.DiGraph()
    depends.add_nodes_from(range(len(pairs)))
    depends.add_edges_from((a, b) for b in depends for a in range(b) if set(pairs[a]) & set(pairs[b]))
    return len(nx.dag_longest_path(depends))


@pytest.mark.parametrize(
    ("topology", "sampling"), [("cycle:12", "uniform"), ("grid:4x4", "uniform"), ("barbell:10", "tuned")]
)
def test_the_longest_chain_is_the_longest_path_of_dependencies(topology, sampling):
    plan = plan_of(topology, sampling=sampling, seed=5)
    chain = longest_path(Schedule(plan).pairs(0, 250).tolist())
    assert forecast(plan, SLOW, 250) == (250, chain, pytest.approx(chain, rel=0.01))


def test_a_hub_allows_no_overlap_and_disjoint_links_overlap_fully():
    assert forecast(plan_of("star:9"), SLOW, 100).chain == 100
    ends_in_turn = make_plan(generate("path:4"), Settings(), np.array([0, 2] * 50))
    assert forecast(ends_in_turn, SLOW, 100).chain == 50
    assert forecast(plan_of("path:1"), SLOW, 0).seconds == 0


def test_a_long_chain_is_scaled_from_its_beginning():
    plan = plan_of("cycle:16")
    exact = Schedule(plan).longest_chain(70_000)
    assert forecast(plan, SLOW, 70_000).chain == pytest.approx(exact, rel=0.05)


def test_inspect_predicts_from_the_ticks_that_the_run_will_take():
    done = CliRunner().invoke(cli, ["inspect", "cycle:6", "--link-delay", "5", "--seed", "2", "--json"])
    ticks = accgossip.simulate("cycle:6", seed=2).ticks
    chain = longest_path(Schedule(plan_of("cycle:6", seed=2)).pairs(0, ticks).tolist())
    assert json.loads(done.stdout)["predicted_seconds"] == pytest.approx(chain * 0.005, rel=0.02)


def test_a_round_costs_one_delay_and_the_time_that_a_value_needs_to_cross():
    plan = plan_of("cycle:32", method="polynomial")
    assert forecast(plan, SLOW) == (16 * 32, 16, pytest.approx(16, rel=0.01))
    narrow = Conditions(delay_s=1.0, bytes_per_s=1e6, value_bytes=2_000_000)
    assert forecast(plan, narrow).seconds == pytest.approx(16 * 3, rel=0.01)


@pytest.mark.parametrize(
    ("topology", "conditions", "choice"),
    [
        ("cycle:16", Conditions(cores=2), ("polynomial", "uniform")),
        ("rgg:40", Conditions(0.02, cores=2), ("polynomial", "uniform")),
        ("rgg:40", Conditions(value_bytes=800_000, cores=2), ("acc2", "sweep")),
        ("rgg:40", Conditions(bytes_per_s=1e6, value_bytes=800_000, cores=2), ("polynomial", "uniform")),
    ],
)
def test_auto_weighs_delay_bandwidth_and_length(topology, conditions, choice):
    plan = fastest_plan(generate(topology), Settings("auto"), conditions)
    plan = Plan.from_json(plan.to_json())
    assert (plan.settings.method, plan.settings.sampling) == choice


@pytest.mark.parametrize(
    ("topology", "conditions", "swept"),
    [
        ("grid:12x12", Conditions(0.002, cores=2), False),
        ("cycle:130", Conditions(cores=2), False),
        ("grid:12x12", Conditions(value_bytes=800_000, cores=2), True),
        ("hypercube:8", Conditions(0.02, cores=2), True),
    ],
)
def test_auto_plans_the_sweep_of_a_large_network_only_if_it_may_win(topology, conditions, swept):
    plans = PlanBuilder(generate(topology)).plans(Settings("auto"), AUTO_CHOICES)
    assert bool(fastest(plans, conditions).sweep) == swept
    unasked = list(plans)
    assert len(unasked) == (not swept)
    rounds_s = forecast(plan_of(topology, method="polynomial"), conditions).seconds
    assert all(forecast(plan, conditions).seconds > rounds_s for plan in unasked)
