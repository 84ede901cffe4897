"""`run`, on real processes and sockets."""

import csv
import errno
import json
import os
import pty
import resource
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import accgossip
from accgossip.coordinator.options import RunOptions
from accgossip.jobs.run import Reading, execute, prepare
from accgossip.launch import capacity
from accgossip.launch.local import LaunchOptions, PendingPlan, launch
from accgossip.methods.plan import make_plan
from accgossip.methods.settings import Settings
from accgossip.topologies.generators import generate
from accgossip.wire.sockets import LARGEST_MESSAGE
from tests.commands import invoke
from tests.processes import command, finish, result_of, start, wait_until

pytestmark = pytest.mark.usefixtures("no_orphans")


def assert_same(result, expected):
    for field in ("status", "ticks", "values", "relative_error", "true_average", "messages"):
        assert getattr(result, field) == getattr(expected, field), field


def test_the_intel_lab(data, tmp_path):
    lab = data / "intel-lab"
    finished = command("run", lab / "links.edgelist", "--values", lab / "temperature.csv", "--out", tmp_path)
    assert finished.returncode == 0 and "17.5838" in finished.stdout
    assert finished.stderr == "" and "\x1b" not in finished.stdout
    assert "--method auto" in finished.stdout
    result = json.loads((tmp_path / "result.json").read_text())
    assert [round(x, 4) for x in result["values"].values()] == [17.5838] * 52
    pids = json.loads((tmp_path / "pids.json").read_text())
    assert pids.keys() == result["values"].keys() and len(set(pids.values())) == 52


@pytest.mark.parametrize(
    ("method", "sampling", "window", "transport", "shape"),
    [
        ("acc2", "uniform", None, "ipc", ()),
        ("acc2", "uniform", 1, "tcp", ()),
        ("acc2", "tuned", 7, "ipc", (3,)),
        ("acc1", "uniform", None, "tcp", (1,)),
        ("acc1", "uniform", 100_000, "ipc", ()),
        ("heavy-ball", "uniform", 50, "tcp", (10_000,)),
        ("pairwise", "uniform", 13, "ipc", ()),
    ],
)
def test_run_gives_the_bits_of_simulate(method, sampling, window, transport, shape):
    job = ("path:6", np.random.default_rng(0).standard_normal((6, *shape)), method, 1e-12, 5)
    result = accgossip.run(*job, sampling=sampling, window=window, transport=transport)
    assert result.status == "converged"
    assert_same(result, accgossip.simulate(*job, sampling=sampling))


@pytest.mark.parametrize(
    ("graph", "values", "options"),
    [
        ("path:1", [7.0], {}),
        ("path:2", [1e-200, 4e-200], {}),
        ("cycle:3", [0.1] * 3, {}),
        ("cycle:3", [1e200, -3e200, 9e200], {}),
        ("cycle:3", [1.0, 2.0, 3.0], {"ticks": 0}),
        ("star:48", None, {"tol": 1e-4}),
        ("regular:130,4", None, {"tol": 1e-2}),  # Past 127, a node's index takes another byte in a frame.
    ],
)
def test_awkward_runs(graph, values, options):
    assert_same(accgossip.run(graph, values, **options), accgossip.simulate(graph, values, **options))


def test_two_runs_at_once():
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda seed: accgossip.run("cycle:12", seed=seed), (1, 2)))
    for result in results:
        assert_same(result, accgossip.simulate("cycle:12", seed=result.seed))


def test_where_there_is_no_fork():
    processes = RunOptions(), LaunchOptions("tcp", fork=False)
    job = prepare("path:2", Reading(), Settings(), print, processes=processes)
    assert_same(execute(job), accgossip.simulate("path:2"))


@pytest.mark.parametrize(
    "script",
    [
        "print(accgossip.run('path:3', [1, 2, 6]).true_average)",
        # As in a notebook: an event loop runs, ZeroMQ has threads, and standard output is no file.
        "import asyncio, contextlib, io, zmq\n"
        "kernel = zmq.Context().socket(zmq.PULL)\n"
        "async def cell(): return accgossip.run('path:3', [1, 2, 6])\n"
        "with contextlib.redirect_stdout(io.StringIO()): result = asyncio.run(cell())\n"
        "print(result.true_average)",
    ],
)
def test_a_script_needs_no_main_guard(script, tmp_path):
    path = tmp_path / "script.py"
    path.write_text(f"import accgossip\nprint('once')\n{script}\n")
    printed = subprocess.run([sys.executable, path], capture_output=True, text=True, timeout=60)
    assert (printed.stdout, printed.stderr) == ("once\n3.0\n", "")


def test_json_stands_alone_and_a_stall_exits_1(tmp_path):
    (values := tmp_path / "v.csv").write_text(
        "node,t\n" + "".join(f"{k},1700000000.00{k}\n" for k in range(7))
    )
    result = result_of(command("run", "cycle:7", "--values", values, "--json"), code=1)
    assert result["status"] == "stalled" and 1e-12 < result["relative_error"] < 1e-3
    assert result.keys() >= {"format", "method", "sampling", "seed", "nodes", "edges", "messages", "lost"}
    assert result["parameters"].keys() >= {"lambda2", "nu"} and result["seconds"]["consensus"] > 0


def test_out_keeps_an_earlier_result_unless_forced(tmp_path):
    (graph := tmp_path / "g.edgelist").write_text("=1+1 b\nb c\n")
    out = tmp_path / "out"
    first = json.loads(invoke("simulate", graph, "--out", out, "--json").stdout)
    assert "--force" in invoke("run", graph, "--out", out, "--seed", 1, code=2).stderr
    assert json.loads((out / "result.json").read_text()) == first
    second = result_of(command("run", graph, "--out", out, "--seed", 1, "--force", "--json"))
    with (out / "values.csv").open() as file:
        saved = {name: float(x) for name, x in list(csv.reader(file))[1:]}
    assert saved.pop("'=1+1") == second["values"].pop("=1+1") and saved == second["values"]
    with (out / "trace.csv").open() as file:
        assert int(list(csv.DictReader(file))[-1]["tick"]) == second["ticks"]


@pytest.mark.parametrize(
    ("edges", "values", "schedule", "words"),
    [
        ("a b\nc d\n", None, None, ["not connected", "'a', 'b'", "'c', 'd'"]),
        ("a b\nb c\n", "a,1\nb,2\n", None, ["no value for node 'c'"]),
        ("a b\nb c\n", "a,1\nb,2\nc,3\nb,4\n", None, ["line 5: node 'b' is repeated"]),
        ("a b\nb c\n", "a,1\nb,nan\nc,3\n", None, ["line 3: NaN is not a number"]),
        ("a b\nb c\n", "a,1\nb,2\nc,warm\n", None, ["line 4", "warm"]),
        ("a b\nb c\n", None, "a b\na c\n", ["line 2: 'a c' is not an edge"]),
    ],
)
def test_bad_input_exits_2_before_any_process_starts(edges, values, schedule, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "g.txt").write_text(edges)
    flags = ["--out", "out"]
    for flag, content in (("values", values and f"node,value\n{values}"), ("schedule", schedule)):
        if content:
            (tmp_path / flag).write_text(content)
            flags += [f"--{flag}", flag]
    finished = invoke("run", "g.txt", *flags, code=2)
    assert not (tmp_path / "out").exists()
    assert all(word in finished.stderr for word in words), finished.stderr


def test_rows_outside_the_graph_are_named(tmp_path):
    (values := tmp_path / "v.csv").write_text("node,value\n0,1\n1,3\nroof,100\n")
    finished = command("simulate", "path:2", "--values", values, "--json")
    assert result_of(finished)["true_average"] == 2 and "'roof'" in finished.stderr


@pytest.mark.parametrize(("limit", "words"), [("RLIMIT_NOFILE", "open files"), ("RLIMIT_NPROC", "processes")])
def test_more_than_the_machine_allows(limit, words):
    def lower():
        resource.setrlimit(getattr(resource, limit), (2000, 2000))

    finished = command("run", "cycle:700", preexec_fn=lower)
    assert finished.returncode == 2 and words in finished.stderr and "2,000" in finished.stderr


def test_a_terminal_gets_a_progress_bar():
    ours, theirs = pty.openpty()
    terminal = {"TERM": "xterm", "COLUMNS": "100"}
    process = start("run", "cycle:8", "--rate", 200, stdout=theirs, stderr=theirs, env=terminal)
    os.close(theirs)
    shown = b""
    ended = pytest.raises(OSError, match=os.strerror(errno.EIO))  # At the terminal's end.
    with open(ours, "rb", buffering=0) as screen, ended:
        while read := screen.read(4096):
            shown += read
    assert finish(process).returncode == 0
    assert all(word in shown for word in (b"error", b"ticks/s", b"s left", b"converged"))


def test_many_agents_a_core_get_a_longer_time_out_and_a_lower_priority(monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: {0, 1})
    assert [capacity.oversubscribed_timeout_s(n) for n in (8, 200, 1000)] == [10, 10, 50]
    assert [capacity.niceness(n) for n in (8, 32, 1000, 60_000)] == [0, 0, 15, 19]


def test_column_names_that_outgrow_a_frame():
    columns = [f"{k:0520}" for k in range(130_000)]
    assert sum(map(len, columns)) > LARGEST_MESSAGE
    plan, inputs = make_plan(generate("path:2"), Settings()), np.ones((2, len(columns))) * [[1.0], [3.0]]
    result = launch(plan, inputs, columns, RunOptions(), LaunchOptions())
    assert (result.status, set(result.values["0"])) == ("converged", {2.0}) and result.columns == columns


def test_the_command_plans_a_sweep_while_its_agents_start():
    result = result_of(command("run", "barbell:12", "--sampling", "sweep", "--json"))
    assert result["sampling"] == "sweep"
    assert result["values"] == accgossip.simulate("barbell:12", sampling="sweep").values


@pytest.mark.parametrize("error", [KeyboardInterrupt, accgossip.InputError])
def test_planning_that_is_cut_short_leaves_no_process(error, no_orphans):
    def plan():
        wait_until(lambda: len(no_orphans()) == 5)
        raise error("while planning")

    pending = PendingPlan(generate("path:2"), Settings(), plan)
    with pytest.raises(error, match="while planning"):
        launch(pending, np.zeros(2), ["value"], RunOptions(), LaunchOptions())
    assert not no_orphans()
