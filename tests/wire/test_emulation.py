"""Emulated links and paced ticks change the time of a run and never its numbers."""

import json

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner

import accgossip
from accgossip.cli import cli
from accgossip.methods import forecast as forecasting
from accgossip.methods.plan import make_plan
from accgossip.methods.schedule import Schedule
from accgossip.methods.settings import Settings
from accgossip.topologies.generators import generate


def plan_of(topology, **settings):
    return make_plan(generate(topology), Settings(**settings))


def longest_path(pairs):
    """From the definition: an exchange depends on every earlier one with which it shares a node."""
    depends = nx.DiGraph()
    depends.add_nodes_from(range(len(pairs)))
    depends.add_edges_from((a, b) for b in depends for a in range(b) if set(pairs[a]) & set(pairs[b]))
    return len(nx.dag_longest_path(depends))


@pytest.mark.parametrize("links", [{"link_delay": 2}, {"link_loss": 0.1}, {"rate": 400}], ids=str)
def test_links_leave_the_values_bit_identical(links, no_orphans):
    task = {"graph": "grid:2x3", "ticks": 120, "seed": 3}
    real, simulated = accgossip.run(**task, **links), accgossip.simulate(**task)
    assert real.status == "completed"
    assert real.values == simulated.values
    assert [p.relative_error for p in real.trace] == [p.relative_error for p in simulated.trace]
    # Only lower bounds, which no load on the machine can break, show that each flag took effect.
    if "link_delay" in links:
        chain = forecasting.forecast(plan_of("grid:2x3", seed=3), 120, 0.002)
        assert real.seconds["consensus"] >= chain.seconds / 2
    elif "rate" in links:
        assert real.seconds["consensus"] >= 0.9 * 120 / 400
    else:
        assert real.resent > 0


@pytest.mark.parametrize(
    ("topology", "sampling"), [("cycle:12", "uniform"), ("grid:4x4", "uniform"), ("barbell:10", "tuned")]
)
def test_the_longest_chain_is_the_longest_path_of_dependencies(topology, sampling):
    plan = plan_of(topology, sampling=sampling, seed=5)
    chain = longest_path(Schedule(plan).pairs(0, 250).tolist())
    assert forecasting.forecast(plan, 250, 0.005) == (250, chain, chain * 0.005)


def test_a_hub_allows_no_overlap_and_disjoint_links_overlap_fully():
    assert forecasting.forecast(plan_of("star:9"), 100, 1.0).chain == 100
    ends_in_turn = make_plan(generate("path:4"), Settings(), np.array([0, 2] * 50))
    assert forecasting.forecast(ends_in_turn, 100, 1.0).chain == 50
    assert forecasting.forecast(plan_of("path:1"), 0, 1.0).seconds == 0


def test_a_long_chain_is_scaled_from_its_beginning(monkeypatch):
    plan = plan_of("cycle:16")
    exact = forecasting.forecast(plan, 70_000, 1.0).chain
    monkeypatch.setattr(forecasting, "_TRACED_TICKS", 5000)
    assert forecasting.forecast(plan, 70_000, 1.0).chain == pytest.approx(exact, rel=0.05)


def test_inspect_predicts_from_the_ticks_that_the_run_will_take():
    done = CliRunner().invoke(cli, ["inspect", "cycle:6", "--link-delay", "5", "--seed", "2", "--json"])
    ticks = accgossip.simulate("cycle:6", seed=2).ticks
    chain = longest_path(Schedule(plan_of("cycle:6", seed=2)).pairs(0, ticks).tolist())
    assert json.loads(done.stdout)["predicted_seconds"] == pytest.approx(chain * 0.005)
