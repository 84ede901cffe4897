"""`accgossip track`, on real processes."""

import json
import os
import signal

import numpy as np
import psutil
import pytest

from accgossip.jobs.track.play import play
from accgossip.jobs.track.playback import TrackOptions, plan_playback
from accgossip.launch.local import LaunchOptions
from accgossip.results.track import folder
from tests.commands import invoke
from tests.jobs.track.scripted import path
from tests.processes import command, finish, result_of, start, wait_until

pytestmark = pytest.mark.usefixtures("no_orphans")


@pytest.fixture
def arguments(tmp_path):
    """The path a - b - c - d, whose last readings are 3, 5, 10 and 2. Node b has its first late."""
    (tmp_path / "links.txt").write_text("a b\nb c\nc d\n")
    (tmp_path / "series.csv").write_text("d,c,b,a\n4,10,,1\n2,,5,\n,,,3\n")
    return "track", tmp_path / "links.txt", "--series", tmp_path / "series.csv", "--out", tmp_path / "out"


def read_until(process, words):
    assert any(words in line for line in process.stderr), f"it ended before it said {words!r}"


def started(arguments, *flags):
    """A run in which c and d have begun to exchange, and the process id of each node."""
    process = start(*arguments, "--json", "-v", *flags)
    read_until(process, "linked to 'd'")
    return process, json.loads((arguments[-1] / "pids.json").read_text())


def test_every_node_ends_on_the_mean_of_the_last_readings_over_lossy_links(arguments):
    links = "--link-delay", 2, "--link-loss", 0.1, "--link-bandwidth", 10, "--transport", "tcp"
    finished = command(*arguments, "--step", 0.1, "--json", *links)
    result = result_of(finished)
    assert (result["status"], result["true_average"], result["lost"]) == ("converged", 5.0, [])
    assert result["values"] == pytest.approx(dict.fromkeys("abcd", 5.0), rel=0, abs=1e-9)
    assert "the first row has no reading for 'b'" in finished.stderr
    assert folder.load(arguments[-1]).to_dict() == result
    assert "already holds" in invoke(*arguments, "--step", 1, code=2).output


def test_links_that_lose_everything_do_not_end_with_code_0(arguments):
    flags = "--link-loss", 0.999999, "--failure-timeout", 1, "--settle-timeout", 1
    finished = command(*arguments, "--step", 0.01, *flags)
    assert (finished.returncode, finished.stdout.split()[0]) == (1, "unsettled")
    assert "--settle-timeout is 1 s" in finished.stdout


@pytest.mark.parametrize(
    ("killed", "code", "status", "values"),
    [("d", 0, "converged", {"a": 6, "b": 6, "c": 6}), ("c", 3, "partitioned", {"a": 4, "b": 4, "d": 2})],
)
def test_a_killed_node_leaves_the_mean(arguments, killed, code, status, values):
    process, pids = started(arguments, "--step", 1, "--failure-timeout", 3)
    os.kill(pids[killed], signal.SIGKILL)
    finished = finish(process)
    result = result_of(finished, code)
    assert (result["status"], result["lost"]) == (status, [killed])
    assert result["values"] == pytest.approx(values, rel=0, abs=1e-9)
    assert result["true_average"] == pytest.approx(np.mean(list(values.values())))
    assert f"The average leaves out '{killed}'" in finished.stderr


def test_a_stopped_node_is_lost_and_returns_and_ctrl_c_saves_that(arguments):
    process, pids = started(arguments, "--step", 1000, "--failure-timeout", 2)
    os.kill(pids["d"], signal.SIGSTOP)
    read_until(process, "node 'd' is lost")
    os.kill(pids["d"], signal.SIGCONT)
    read_until(process, "node 'd' has returned")
    process.send_signal(signal.SIGINT)
    result = result_of(finish(process), 130)
    assert (result["status"], result["rows_played"], result["true_average"]) == ("interrupted", 1, 5.0)
    saved = folder.load(arguments[-1])
    assert [event.kind for event in saved.events if event.node == "d"][:2] == ["lost", "returned"]
    assert 5.5 in {sample.true_average for sample in saved.trace}


def test_a_killed_command_leaves_no_process(arguments, no_orphans):
    process, _ = started(arguments, "--step", 1000)
    process.kill()
    finish(process)
    wait_until(lambda: not no_orphans())


@pytest.mark.parametrize(
    ("number", "reason"), [(signal.SIGKILL, "was killed"), (signal.SIGSTOP, "stopped answering")]
)
def test_the_loss_of_the_supervisor_is_a_failure(arguments, number, reason):
    process, pids = started(arguments, "--step", 1000, "--failure-timeout", 1)
    os.kill(psutil.Process(pids["a"]).ppid(), number)
    result = result_of(finish(process), 3)
    assert (result["status"], result["reason"]) == ("failed", f"the parent of the nodes {reason}")


def test_nodes_can_be_spawned_where_there_is_no_fork():
    table = np.array([[1.0, 2.0], [3.0, 8.0]])
    result = play(plan_playback(path("ab"), table, TrackOptions(step=0.01), LaunchOptions(fork=False)))
    assert (result.status, result.values) == ("converged", pytest.approx({"a": 5.5, "b": 5.5}))


@pytest.mark.parametrize("transport", ["ipc", "tcp"])
def test_a_node_that_dies_before_it_binds_is_not_waited_for(transport):
    # A fresh interpreter is still importing when its process id becomes known.
    local, options = LaunchOptions(transport, fork=False), TrackOptions(step=0.01, failure_timeout=40)
    playback = plan_playback(path("abc"), np.array([[1.0, 2.0, 9.0]]), options, local)
    result = play(playback, started=lambda pids: os.kill(pids["c"], signal.SIGKILL))
    assert (result.status, result.lost) == ("converged", ["c"])
    assert result.values == pytest.approx({"a": 1.5, "b": 1.5})
    assert result.seconds["startup"] < 30


def test_a_key_in_the_environment_does_not_concern_it(monkeypatch, tmp_path):
    monkeypatch.setenv("ACCGOSSIP_KEY", str(tmp_path / "absent"))
    playback = plan_playback(path("a"), np.array([[1.0]]), TrackOptions(step=0.01), LaunchOptions())
    assert play(playback).status == "converged"


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--step", 0], "step must be a finite number above 0"),
        (["--step", "nan"], "step must be a finite number above 0"),
        (["--step", 1, "--interval", 1e-9], "interval must be at least 0.0001 seconds"),
        (["--step", 1, "--atol", "inf"], "atol must be a finite number"),
        (["--step", 1, "--settle-timeout", -1], "settle_timeout must be a finite number above 0"),
        (["--step", 1, "--failure-timeout", 0], "failure_timeout must be a finite number above 0"),
        (["--step", 1, "--link-delay", 5000], "raise --failure-timeout"),
    ],
)
def test_a_bad_flag_is_refused_before_anything_starts(arguments, flags, words):
    assert words in invoke(*arguments, *flags, code=2).output
    assert not arguments[-1].exists()
