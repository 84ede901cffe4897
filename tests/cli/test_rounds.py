"""The methods that work in rounds, and auto, from the user's side."""

import json

import networkx as nx
import numpy as np
import pytest
from click.testing import CliRunner

import accgossip
from accgossip.cli import cli
from accgossip.coordinator.options import RunOptions
from accgossip.launch.deploy.record import read_deployment
from accgossip.launch.local import LaunchOptions, launch
from accgossip.methods import polynomial
from accgossip.methods.plan import make_plan
from accgossip.methods.settings import ROUND_METHODS, Settings
from accgossip.readers import load_network
from accgossip.results import folder
from accgossip.results.comparison import folder as comparison_folder

LOLLIPOP = nx.lollipop_graph(4, 3)


def command(*arguments, code=0):
    done = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert done.exit_code == code, done.output
    return done


@pytest.mark.parametrize(
    ("method", "width", "options"),
    [
        ("polynomial", 20, {"link_loss": 0.1}),
        ("chebyshev", None, {"window": 1, "transport": "tcp"}),
        ("auto", 300, {"link_delay": 2}),
    ],
)
def test_processes_give_the_bits_of_the_simulator(method, width, options, no_orphans):
    values = 1e6 + np.random.default_rng(0).normal(size=(7, width) if width else 7)
    real = accgossip.run(LOLLIPOP, values, method, **options)
    simulated = accgossip.simulate(LOLLIPOP, values, method, link_delay=options.get("link_delay", 0))
    assert (real.status, real.method, real.auto) == ("converged", simulated.method, method == "auto")
    assert (real.values, real.ticks) == (simulated.values, real.rounds * 9)
    assert [point[::2] for point in real.trace] == [point[::2] for point in simulated.trace]
    np.testing.assert_allclose(list(real.values.values()), [values.mean(axis=0)] * 7, rtol=0, atol=1e-4)


@pytest.mark.parametrize("method", ROUND_METHODS)
def test_no_round_is_cut_short_and_a_long_run_stays_at_the_average(method):
    assert accgossip.simulate("cycle:8", method=method, ticks=9).rounds == 2
    with pytest.warns(accgossip.GossipWarning, match=r"gave up after 1 round \(8 ticks\)"):
        accgossip.simulate("cycle:8", method=method, max_ticks=15)
    long = accgossip.simulate(LOLLIPOP, method=method, ticks=9000)
    assert (long.status, long.rounds) == ("completed", 1000) and long.relative_error < 1e-26


@pytest.mark.parametrize("method", ROUND_METHODS)
def test_a_tolerance_that_rounding_forbids_is_said_to_be_so(method):
    with pytest.warns(accgossip.GossipWarning, match="stalled"):
        accgossip.simulate(LOLLIPOP, 1e13 + np.sqrt(np.arange(7.0)), method)


@pytest.mark.parametrize("method", [*ROUND_METHODS, "auto"])
@pytest.mark.parametrize("topology", ["path:1", "path:2", "complete:5"])
def test_the_smallest_networks(method, topology):
    assert accgossip.simulate(topology, method=method).status == "converged"


def test_a_fall_back_to_chebyshev_is_said_everywhere(monkeypatch, tmp_path):
    monkeypatch.setattr(polynomial, "DENSE_NODES", 4)
    notice = "using Chebyshev in place of a fitted polynomial: the whole spectrum is not computed"
    done = command("simulate", "path:6", "--method", "polynomial", "--out", tmp_path)
    assert notice in done.stderr and "chebyshev in place of a fitted polynomial" in done.stdout
    assert folder.load(tmp_path).method == "chebyshev"
    assert notice in command("inspect", "path:6").stdout
    assert f"polynomial: {notice}" in command("compare", "path:6", "--simulate", "--seeds", 1).stdout


def test_inspect_shows_the_bound_and_the_choice_that_a_run_then_has(tmp_path):
    links = "--method", "auto", "--link-delay", 20
    facts = json.loads(command("inspect", "grid:3x4", *links, "--json").stdout)
    run = json.loads(command("simulate", "grid:3x4", *links, "--json", "--out", tmp_path).stdout)
    assert facts["auto"] == {"method": run["method"], "sampling": run["sampling"]} and run["auto"]
    planned = facts["rounds"][run["method"]]
    assert run["relative_error"] <= planned["bounds"][run["rounds"]] and planned["bound"] <= 1e-12
    assert min(facts["seconds"].values()) == facts["predicted_seconds"]
    assert facts["predicted_seconds"] == pytest.approx(0.02 * planned["planned_rounds"], rel=0.05)
    assert "rounds, the choice of --method auto" in command("inspect", "grid:3x4", *links).stdout
    command("report", tmp_path)
    assert "the relative error of any values is at most" in (tmp_path / "report.html").read_text("utf-8")


def test_a_comparison_keeps_the_row_of_auto_apart_from_what_it_chose(tmp_path):
    methods = "--method", "polynomial", "--method", "auto"
    shown = command("compare", "cycle:8", "--simulate", "--seeds", 2, *methods, "--out", tmp_path).stdout
    assert "auto chose polynomial." in shown and "polynomial took 4 rounds" in shown
    runs = comparison_folder.load(tmp_path).cases[0].by_method()
    assert {name: [run.rounds for run in each] for name, each in runs.items()} == {
        "polynomial": [4, 4],
        "auto": [4, 4],
    }


def test_a_deployment_holds_the_plan_that_auto_chose_for_the_stated_links(tmp_path):
    command("compose", "rgg:30", "--method", "auto", "--link-delay", 20, "--out", tmp_path)
    plan = read_deployment(tmp_path).plan
    assert (plan.method, plan.auto) == ("polynomial", True) and plan.rounds.bounds[-1] <= 1e-12


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"method": "polynomial", "sampling": "sweep"}, "leave out --sampling"),
        ({"method": "auto", "sampling": "tuned"}, "leave out --sampling"),
        ({"method": "auto", "ticks": 5}, "--ticks"),
        ({"method": "auto", "schedule": [(0, 1)]}, "leave out --schedule"),
        ({"method": "chebyshev", "schedule": [(0, 1)]}, "leave out --schedule"),
        ({"link_delay": 20}, "only tell --method auto"),
        ({"force": "false"}, "force must be True or False"),
    ],
)
def test_arguments_that_do_not_fit_are_refused(arguments, cause):
    with pytest.raises(accgossip.InputError, match=cause):
        accgossip.simulate("path:3", **arguments)


def test_a_watched_run_on_slow_links_reports_before_its_last_round(no_orphans):
    plan, seen = make_plan(load_network("path:6", seed=0, notify=print), Settings("polynomial")), []
    links = LaunchOptions(link_delay=60)
    result = launch(plan, np.arange(6.0) ** 2, ["x"], RunOptions(), links, progress=seen.append, watch=id)
    assert result.values == accgossip.simulate("path:6", np.arange(6.0) ** 2, "polynomial").values
    assert seen[0].tick < result.ticks == 25
