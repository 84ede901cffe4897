"""Unusual but legal ways to be started: streams that are closed or full, ignored signals, odd names."""

import json
import os
import signal
import subprocess
import sys
import tempfile

import numpy as np
import pytest

import accgossip
from accgossip.coordinator.options import RunOptions
from accgossip.launch.local import LaunchOptions, launch
from accgossip.methods.plan import make_plan
from accgossip.methods.settings import Settings
from accgossip.topologies.generators import generate
from tests.commands import invoke
from tests.processes import COMMAND, command, result_of

pytestmark = pytest.mark.usefixtures("no_orphans")
needs_full_device = pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")


def redirected(redirections, *arguments):
    line = ["sh", "-c", f'exec "$@" {redirections}', "sh", *COMMAND, *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=90)


def test_a_run_with_every_stream_closed_saves_its_result(tmp_path):
    assert redirected("<&- >&- 2>&-", "run", "path:3", "-v", "--out", tmp_path).returncode == 0
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "converged"


@needs_full_device
@pytest.mark.parametrize("arguments", [["--help"], ["inspect", "path:3"], ["run", "path:3", "--out", "."]])
def test_full_standard_output_is_one_line_of_error(arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    finished = redirected(">/dev/full", *arguments)
    assert finished.returncode == 2
    assert finished.stderr == "error: cannot write to standard output: No space left on device\n"
    assert (tmp_path / "result.json").exists() == ("--out" in arguments)


@needs_full_device
def test_a_warning_to_full_standard_error_does_not_cost_the_result(tmp_path):
    (values := tmp_path / "v.csv").write_text("node,value\n0,1\n1,3\nroof,100\n")
    finished = redirected("2>/dev/full", "simulate", "path:2", "--values", values, "--json")
    assert result_of(finished)["true_average"] == 2


def test_a_killed_agent_is_named_where_sigchld_is_ignored(capfd):
    def kill(pids):
        os.kill(pids["1"], signal.SIGKILL)

    plan = make_plan(generate("path:2"), Settings(ticks=10**12))
    before = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    try:
        result = launch(plan, np.zeros(2), ["value"], RunOptions(), LaunchOptions(), started=kill)
    finally:
        signal.signal(signal.SIGCHLD, before)
    assert result.status == "failed" and "agent '1' was killed by signal 9" in result.reason
    assert capfd.readouterr().err == ""


def test_a_temporary_folder_whose_name_is_not_utf8(monkeypatch):
    with tempfile.TemporaryDirectory("\udcff", dir="/tmp") as folder:
        monkeypatch.setenv("TMPDIR", folder)
        assert accgossip.run("path:2").status == "converged"


def test_names_that_are_not_utf8_on_the_command_line(tmp_path):
    saved = command("simulate", "path:2", "--out", tmp_path / "a\udcff")
    assert saved.returncode == 0 and saved.stdout.endswith("a\\udcff\n")
    assert "lone surrogate" in invoke("agent", "--node", "a\udcff", code=2).output


def test_ctrl_c_saves_a_result_where_there_is_no_fork_and_every_signal_kills(tmp_path, monkeypatch):
    """As on Windows, whose os.kill ends a process outright."""
    (tmp_path / "sitecustomize.py").write_text(
        "import os\nos.kill = lambda pid, _, kill=os.kill: kill(pid, 9)\n"
    )
    monkeypatch.setattr(sys, "path", [str(tmp_path), *sys.path])
    pressed = []

    def press(point):
        if point.tick and not pressed:
            pressed.append(point)
            raise KeyboardInterrupt

    plan, inputs = make_plan(generate("path:2"), Settings(ticks=10**12)), np.array([1.0, 3.0])
    options = RunOptions(rate=100), LaunchOptions("tcp", fork=False)
    result = launch(plan, inputs, ["value"], *options, progress=press)
    assert (result.status, result.values) == ("interrupted", {"0": 2.0, "1": 2.0})
