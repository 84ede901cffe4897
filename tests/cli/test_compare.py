"""`compare`: its numbers are those of single runs, and only converged runs count."""

import csv
import json
import signal
from dataclasses import replace
from statistics import median

import pytest

import accgossip
from accgossip.errors import InputError
from accgossip.jobs import compare as comparison_job
from accgossip.methods import plan as planning
from accgossip.methods import sweep
from accgossip.results.comparison import folder, wording
from accgossip.results.comparison.record import FIXED_CHOICES, Case, Design
from accgossip.results.comparison.standings import standings
from benchmarks import paper
from tests.commands import invoke
from tests.processes import command, finish, result_of, start, wait_until


def compare(*arguments, code=0):
    return invoke("compare", *arguments, code=code)


def simulated(*arguments, code=0):
    return json.loads(compare(*arguments, "--simulate", "--json", code=code).stdout)


def test_every_method_gives_the_ticks_of_single_runs():
    record = simulated("barbell:8", "--seeds", 3, "--seed", 7)
    methods = record["networks"][0]["methods"]
    assert tuple(methods) == FIXED_CHOICES
    for name, found in methods.items():
        how = {"sampling": name.removeprefix("acc2-")} if name.startswith("acc2-") else {"method": name}
        runs = [accgossip.simulate("barbell:8", seed=seed, **how) for seed in (7, 8, 9)]
        ticks = [run.ticks for run in runs]
        assert found["ticks"] == {"median": median(ticks), "min": min(ticks), "max": max(ticks)}
        assert found["messages"]["median"] == 2 * median(ticks)
        assert found["bytes"]["median"] == median(run.bytes for run in runs)
        assert found["speedup"] == {
            "ticks": methods["pairwise"]["ticks"]["median"] / median(ticks),
            "seconds": None,
        }


def test_real_processes_give_the_simulated_ticks_and_a_speedup_in_time(no_orphans):
    flags = "cycle:6", "--seeds", 1, "--method", "pairwise", "--method", "acc2"
    real = result_of(command("compare", *flags, "--link-delay", 0.2, "--link-bandwidth", 100, "--json"))
    assert real["links"]["link_bandwidth"] == 100 and "chebyshev" not in real["networks"][0]
    assert real["links"]["link_delay"] == 0.2 and not real["simulated"]
    measured, computed = (record["networks"][0]["methods"] for record in (real, simulated(*flags)))
    assert [row["ticks"] for row in measured.values()] == [row["ticks"] for row in computed.values()]
    slow, fast = (row["seconds"]["median"] for row in measured.values())
    assert measured["acc2"]["speedup"]["seconds"] == slow / fast


def test_parameters_are_computed_once_and_charged_to_each_start_up(monkeypatch):
    samplings, clock = [], [0.0]

    def spectrum(network, weights, real=planning.spectrum):
        samplings.append("uniform" if weights is None else "tuned")
        clock[0] += 1 if weights is None else 100
        return real(network, weights)

    def trial_inputs(network, real=sweep.trial_inputs):  # Fitting a sweep begins with this.
        clock[0] += 10
        return real(network)

    monkeypatch.setattr(planning, "spectrum", spectrum)
    monkeypatch.setattr(sweep, "trial_inputs", trial_inputs)
    monkeypatch.setattr(comparison_job.time, "monotonic", lambda: clock[0])
    runs = simulated("barbell:6", "--seeds", 3)["networks"][0]["runs"]
    assert samplings == ["uniform", "tuned"]
    assert [run["startup"] for run in runs] == [1, 1, 1, 1, 100, 110, 1, 1] * 3


def test_runs_that_do_not_converge_are_named_and_left_out():
    ticks = sorted(accgossip.simulate("cycle:8", method="pairwise", seed=seed).ticks for seed in range(3))
    assert ticks[1] < ticks[2]
    flags = "cycle:8", "--seeds", 3, "--method", "pairwise", "--method", "acc2", "--max-ticks", ticks[1]
    pairwise, acc2 = simulated(*flags, code=1)["networks"][0]["methods"].values()
    assert (pairwise["runs"], pairwise["converged"], acc2["converged"]) == (3, 2, 3)
    assert pairwise["ticks"]["median"] == median(ticks[:2])
    assert pairwise["speedup"]["ticks"] is acc2["speedup"]["ticks"] is None
    text = compare(*flags, "--simulate", code=1).stdout
    assert "2 of 3" in text and "pairwise: 1 of 3 runs did not converge (1 tick_limit)" in text


def test_a_method_with_a_failed_run_cannot_win():
    slow, fast = (accgossip.simulate("cycle:8", method=method) for method in ("pairwise", "acc2"))
    case = Case("ring", 8, 8, [slow, fast, replace(fast, status="failed", seed=1, ticks=1)])
    assert wording.winner(case, simulated=True) == ["pairwise needs the fewest ticks."]
    assert standings(case, simulated=True)["acc2"].costs["ticks"].min == fast.ticks


def test_chebyshev_is_a_reference_row_and_cannot_win():
    flags = "complete:7", "--seeds", 2, "--method", "pairwise", "--method", "acc2-sweep"
    network = simulated(*flags)["networks"][0]
    reference, pairwise = network["chebyshev"], network["methods"]["pairwise"]["ticks"]["median"]
    assert list(network["methods"]) == ["pairwise", "acc2-sweep"]
    assert (reference["rounds"], reference["ticks"]["median"]) == ([1, 1], 21)
    assert (reference["messages"]["max"], reference["speedup"]["ticks"]) == (42, pairwise / 21)
    lines = compare(*flags, "--simulate").stdout.splitlines()
    assert lines[4].split()[:5] == ["chebyshev", "2", "21", "±0%", "42"]
    assert lines[5].startswith("acc2-sweep needs the fewest") and "each of 1 round." in lines[6]


def test_a_reference_that_falls_short_is_shown_so_and_leaves_the_exit_code_alone():
    flags = "barbell:16", "--seeds", 1, "--method", "acc2-sweep", "--max-ticks", 1000
    assert simulated(*flags)["networks"][0]["chebyshev"]["rounds"] == [None]
    assert "chebyshev   0 of 1" in compare(*flags, "--simulate").stdout


def test_a_sweep_that_fell_back_keeps_its_row_and_says_so(tmp_path):
    text = compare("path:2", "--seeds", 1, "--simulate", "--out", tmp_path).stdout
    assert "acc2-sweep: using tuned sampling in place of a sweep: with fewer than two edges" in text
    network = folder.to_record(loaded := folder.load(tmp_path))["networks"][0]
    assert [row["runs"] for row in network["methods"].values()] == [1] * 8
    assert loaded.cases[0].runs[5].sampling == "tuned" and "two edges" in network["fallback"]


@pytest.mark.parametrize(
    ("damaged", "cause"),
    [
        (None, "got `null`"),
        ({}, "field `rounds`"),
        ({"rounds": 3}, "got `int`"),
        ({"rounds": [-1]}, ">= 0"),
        ({"rounds": ["3"]}, "got `str`"),
    ],
)
def test_a_damaged_reference_is_refused(tmp_path, damaged, cause):
    record = simulated("path:3", "--seeds", 1, "--method", "acc2", "--out", tmp_path)
    record["networks"][0]["chebyshev"] = damaged
    (tmp_path / "comparison.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match=rf"comparison\.json.*{cause}.*chebyshev"):
        folder.load(tmp_path)


def test_one_node_has_no_speedup():
    methods = simulated("path:1", "--seeds", 1)["networks"][0]["methods"]
    assert {(row["ticks"]["max"], row["speedup"]["ticks"]) for row in methods.values()} == {(0, None)}


def test_the_folder_holds_what_was_printed_and_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "=[red]1").write_text("a b\nb c\n")
    (tmp_path / "v.csv").write_text("node,p,q\na,1,10\nb,2,20\nc,6,60\n")
    flags = "=[red]1", "--values", "v.csv", "--column", "p", "--column", "q", "--seeds", 2
    record = simulated(*flags, "--out", "out")
    assert record == json.loads((tmp_path / "out" / "comparison.json").read_text())
    loaded = folder.load(tmp_path / "out")
    assert json.loads(json.dumps(folder.to_record(loaded))) == record
    assert [run.true_average for run in loaded.cases[0].runs] == [[3, 30]] * 16
    rows = list(csv.DictReader((tmp_path / "out" / "runs.csv").read_text().splitlines()))
    assert [row["topology"] for row in rows] == ["'=[red]1"] * 16
    assert "=[red]1: 3 nodes" in compare(*flags, "--simulate").stdout


def test_earlier_results_go_only_with_force_and_other_files_stay(tmp_path):
    simulated("path:3", "--seeds", 2, "--out", tmp_path)
    (tmp_path / "runs" / "1-acc1-1" / "notes.txt").write_text("mine")
    again = "path:4", "--seeds", 1, "--method", "acc2", "--simulate", "--out", tmp_path
    assert "--force" in compare(*again, code=2).stderr
    assert folder.load(tmp_path).finished == 16
    compare(*again, "--force")
    assert sorted(path.name for path in tmp_path.glob("runs/*")) == ["1-acc1-1", "1-acc2-0"]
    assert [path.name for path in tmp_path.glob("runs/1-acc1-1/*")] == ["notes.txt"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--seeds", 0], "seeds must be"),
        (["--seed", 2**62], "seed must be"),
        (["--method", "acc2", "--beta", 0.3], "heavy-ball"),
        (["--simulate", "--link-delay", 5], "inspect --link-delay"),
        (["nowhere:3"], "nowhere:3"),
        (["path:4", "--values", "-"], "only once"),
    ],
)
def test_bad_input_is_refused_before_any_run(tmp_path, flags, cause):
    assert cause in compare("path:3", *flags, "--out", tmp_path / "out", code=2).stderr
    assert not (tmp_path / "out").exists()


def test_a_full_disk_still_prints_the_finished_runs(tmp_path, monkeypatch):
    real = folder.save_run

    def save_run(run, *where):
        if run.seed:
            raise InputError("No space left on device")
        real(run, *where)

    monkeypatch.setattr(folder, "save_run", save_run)
    record = simulated("path:3", "--out", tmp_path, code=2)
    assert len(record["networks"][0]["runs"]) == folder.load(tmp_path).finished == 8


@pytest.mark.parametrize("how", [["--simulate"], []], ids=["simulated", "processes"])
def test_interruption_keeps_the_finished_runs(tmp_path, no_orphans, how):
    # The first network takes two ticks, and the second would take minutes.
    endless = "path:1000" if how else "path:40"
    paced = how or ["--rate", 200]
    flags = "--method", "pairwise", "--seeds", 1, "--json", "--out", tmp_path
    process = start("compare", "path:2", endless, *paced, *flags)
    try:
        index = tmp_path / "comparison.json"
        wait_until(lambda: index.exists() and json.loads(index.read_text())["networks"][0]["runs"])
        assert folder.load(tmp_path).status == "interrupted"
    finally:
        process.send_signal(signal.SIGINT)
    record = result_of(finish(process), code=130)
    assert [len(network["runs"]) for network in record["networks"]] == [1, 0]
    assert record == json.loads((tmp_path / "comparison.json").read_text())
    assert folder.load(tmp_path).cases[0].runs[0].status == "converged"


def test_an_interruption_that_a_converging_run_swallows_still_stops(monkeypatch):
    real = comparison_job.simulate_plan

    def simulate_plan(*arguments, **options):
        result = real(*arguments, **options)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return result

    monkeypatch.setattr(comparison_job, "simulate_plan", simulate_plan)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        comparing = comparison_job.ComparisonJob(["path:3"], comparison_job.Reading(), Design(), print)
        comparing.run()
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert (comparing.comparison.finished, comparing.comparison.exit_code) == (1, 130)


def test_the_papers_claim_holds_on_a_cycle_and_fails_on_a_complete_graph():
    text = paper.verdict(paper.experiment(["cycle:32", "complete:16"], seeds=3).cases)
    assert "3 of 3 | holds" in text and "holds on 1 of the 1 networks" in text
    assert "It fails on complete:16: acc1 does not beat pairwise" in text
