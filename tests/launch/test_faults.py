"""Real processes under one launcher, killed and frozen in the middle of a run."""

import json
import os
import signal
import time

import networkx as nx
import numpy as np
import psutil
import pytest

import accgossip
from accgossip.coordinator.options import RunOptions
from accgossip.launch.local import LaunchOptions, launch
from accgossip.methods.plan import make_plan
from accgossip.methods.settings import Settings
from accgossip.readers import load_network
from tests.processes import finish, result_of, start, wait_until

pytestmark = [pytest.mark.skipif(not psutil.LINUX, reason="finds roles by their process names")]

TIMEOUT_S = 2.0
ENDLESS = Settings(ticks=10**12)


def named(processes, name):
    """The process of a role, such as "collector" or "agent 2", or the supervisor, which is their parent."""
    if name == "supervisor":
        return named(processes, "coordinator").parent()
    (found,) = (process for process in processes if process.name() == name)
    return found


def run_and(harm, graph, settings, **run_options):
    """Launch with the values 0, 1, 2…, and call `harm()` once there is progress."""
    plan = make_plan(load_network(graph, seed=0, notify=print), settings)
    to_do = [harm]

    def progress(point):
        if to_do:
            to_do.pop()()

    inputs = np.arange(float(plan.network.n))
    return launch(plan, inputs, ["value"], RunOptions(**run_options), LaunchOptions(), progress=progress)


@pytest.mark.parametrize(
    ("victim", "number", "lost", "reason"),
    [
        ("agent 1", signal.SIGSTOP, ["1"], "agent '1' was silent for 2 s"),
        ("coordinator", signal.SIGKILL, [], "the coordinator was killed by signal 9"),
        ("coordinator", signal.SIGSTOP, [], "the coordinator was silent for 2 s"),
        ("collector", signal.SIGKILL, [], "the collector was killed by signal 9"),
        ("collector", signal.SIGSTOP, [], "the collector was silent for 2 s"),
        ("supervisor", signal.SIGKILL, [], "the parent of the agents was killed"),
    ],
)
def test_the_loss_of_any_process_is_named(no_orphans, victim, number, lost, reason):
    def harm():
        named(no_orphans(), victim).send_signal(number)

    result = run_and(harm, "cycle:3", ENDLESS, rate=500, failure_timeout=TIMEOUT_S)
    assert (result.status, result.lost, result.reason) == ("failed", lost, reason)
    assert result.trace


def test_the_largest_part_of_a_split_graph_reaches_its_own_average(no_orphans):
    # The tail makes the whole slow, so the kill comes long before its end; the clique alone is quick.
    lollipop, settings = nx.lollipop_graph(4, 3), Settings("pairwise")
    result = run_and(
        lambda: named(no_orphans(), "agent 4").kill(), lollipop, settings, rate=200, on_failure="continue"
    )
    alone = accgossip.simulate("complete:4", [0.0, 1.0, 2.0, 3.0], "pairwise")
    assert (result.status, result.lost, result.true_average) == ("converged", ["4", "5", "6"], 1.5)
    assert (result.ticks, result.values) == (alone.ticks, alone.values)


def test_a_slow_agent_is_not_counted_as_failed(no_orphans):
    def starve():
        """For longer than the time-out, the agent is stopped nearly all the time."""
        agent = named(no_orphans(), "agent 1")
        for _ in range(6):
            agent.suspend()
            used = agent.num_ctx_switches()
            time.sleep(TIMEOUT_S / 5)  # The fault itself, not a wait for anything.
            agent.resume()
            wait_until(lambda used=used: agent.num_ctx_switches().voluntary > used.voluntary + 2)

    result = run_and(starve, "cycle:3", Settings(ticks=1500), rate=500, failure_timeout=TIMEOUT_S)
    assert (result.status, result.epochs) == ("completed", 1)
    assert result.values == accgossip.simulate("cycle:3", [0.0, 1.0, 2.0], ticks=1500).values


def test_lossy_links_change_no_bit(no_orphans):
    lossy, clean = accgossip.run("cycle:8", link_loss=0.2), accgossip.simulate("cycle:8")
    assert (lossy.status, lossy.ticks, lossy.values) == ("converged", clean.ticks, clean.values)
    assert lossy.resent > 0.15 * lossy.messages


def gossiping(folder):
    """The command, once it is well into an endless run, and its agents by node."""
    launcher = start("run", "cycle:3", "--ticks", ENDLESS.ticks, "--rate", 500, "--json", "--out", folder)
    wait_until((folder / "pids.json").exists)
    agents = {
        node: psutil.Process(pid) for node, pid in json.loads((folder / "pids.json").read_text()).items()
    }
    # An agent that is only waiting wakes a few times a second, and one that gossips hundreds of times.
    wait_until(lambda: agents["0"].num_ctx_switches().voluntary > 200)
    return launcher, agents


def saved(folder):
    assert len((folder / "trace.csv").read_text().splitlines()) > 2
    return json.loads((folder / "result.json").read_text())


def test_a_killed_agent_gives_exit_3_and_its_name(no_orphans, tmp_path):
    launcher, agents = gossiping(tmp_path)
    agents["2"].kill()
    result = result_of(finish(launcher), code=3)
    assert (result["lost"], result["reason"]) == (["2"], "agent '2' was killed by signal 9")
    assert saved(tmp_path) == result and not no_orphans()


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_launcher_saves_what_there_is(no_orphans, tmp_path, number):
    launcher, _ = gossiping(tmp_path)
    launcher.send_signal(number)
    result = result_of(finish(launcher), code=130)
    assert saved(tmp_path) == result and not no_orphans()
    assert result["status"] == "interrupted" and result["ticks"] > 0
    assert result["values"] == accgossip.simulate("cycle:3", ticks=result["ticks"]).values


def test_a_killed_launcher_leaves_nothing_even_a_frozen_agent(no_orphans, tmp_path):
    launcher, agents = gossiping(tmp_path)
    sockets = {each.laddr for each in agents["0"].net_connections("unix") if each.laddr}
    agents["1"].suspend()
    launcher.kill()
    finish(launcher)
    wait_until(lambda: not no_orphans())
    assert sockets and not any(map(os.path.exists, sockets))
