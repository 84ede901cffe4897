"""`--watch` on the real commands."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys

import click
import pytest

import accgossip
from accgossip.cli import watch
from accgossip.cli.run import run
from tests.commands import invoke
from tests.processes import finish, free_addresses, result_of, start
from tests.watch.viewer import ended, states, status, texts, until, watched

pytestmark = pytest.mark.usefixtures("no_orphans")

ENDLESS = ("--ticks", 10**7, "--rate", 200, "--failure-timeout", 60)


@pytest.mark.parametrize(
    ("words", "topology", "port"),
    [
        ("--watch cycle:8", "cycle:8", None),
        ("cycle:8 --watch", "cycle:8", None),
        ("cycle:8 --watch --json", "cycle:8", None),
        ("--watch 9000 links.csv", "links.csv", 9000),
        ("--watch=0 123", "123", 0),
        ("--watch -- --watch", "--watch", None),
    ],
)
def test_the_port_is_optional_wherever_the_flag_stands(words, topology, port):
    @click.command(cls=watch.WatchCommand)
    @click.argument("topology")
    @click.option("--json", is_flag=True)
    @watch.watch_flags
    def command(topology, json, watch):
        return topology, watch

    assert command(words.split(), standalone_mode=False) == (topology, watch.WatchOptions("127.0.0.1", port))
    assert isinstance(run, watch.WatchCommand)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--watch 65536", "a port from 0 to 65535, not '65536'"),
        ("--watch=web", "a port from 0 to 65535"),
        ("--watch-host 127.0.0.1", "--watch-host needs --watch"),
        ("--watch {taken}", "Address already in use"),
    ],
)
def test_a_bad_address_is_bad_input(flags, message):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        words = flags.format(taken=taken.getsockname()[1]).split()
        assert message in invoke("run", "path:2", *words, code=2).stderr


def test_a_run_without_the_flag_loads_no_server():
    script = "import sys, accgossip.cli.run; print([m for m in sys.modules if 'accgossip.watch' in m])"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


def test_on_a_terminal_the_run_waits_for_a_viewer_who_then_sees_the_same_numbers():
    script = (
        "from accgossip.cli import display, main, watch\n"
        "display.on_terminal, watch.FIRST_VIEWER_S = lambda: True, 600\n"
        "main()"
    )
    arguments = [sys.executable, "-c", script, "run", "--watch", "0", "cycle:6", "--json"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            url = process.stderr.readline().split()[-1]
            proxied = process.stderr.readline().split()[-1]
            port, token = proxied.removeprefix("/proxy/").split("/", 1)
            assert url.endswith(f":{port}/") and status(f"{url}{token}page.js", host="hub.example") == 200
            assert "starts when the page is open" in process.stderr.readline()
            first, *_, last = states(url)
            result = result_of(finish(process))
        finally:
            process.terminate()
    expected = accgossip.simulate("cycle:6")
    assert (result["values"], result["ticks"]) == (expected.values, expected.ticks)
    assert first["latest"] is None and last["end"]["status"] == "converged"
    assert last["latest"]["values"] == list(expected.values.values())
    errors = {point.tick: point.relative_error for point in expected.trace}
    assert {point["x"]: point["error"] for point in [*last["points"], last["latest"]]} == errors


def test_a_killed_node_and_an_interruption_reach_the_viewer(tmp_path):
    with watched("run", "cycle:4", *ENDLESS, "--on-failure", "continue", "--out", tmp_path) as (process, url):
        stream = states(url)
        until(stream, lambda state: len(state["points"]) > 2)
        os.kill(json.loads((tmp_path / "pids.json").read_text())["2"], signal.SIGKILL)
        state = until(stream, lambda state: state["latest"]["values"][2] is None)
        assert texts(state)[1:] == ["node '2' is lost", "epoch 2: 3 nodes, 2 links"]
        process.send_signal(signal.SIGINT)
        state = until(stream, ended)
        assert finish(process).returncode == 130
    values = json.loads((tmp_path / "result.json").read_text())["values"]
    assert state["end"]["status"] == "interrupted"
    assert state["latest"]["values"] == [values.get(name) for name in "0123"]


def test_the_collector_serves_the_page():
    (address,) = free_addresses(1)
    with contextlib.ExitStack() as running:
        collector, url = running.enter_context(watched("collector", "--coordinator", address, "--json"))
        stream = states(url)
        assert next(stream)["about"] is None
        others = [start("coordinator", "path:2", "--listen", address)]
        others += [start("agent", "--coordinator", address) for _ in range(2)]
        for process in others:
            running.callback(process.kill)
        state = until(stream, ended)
        assert state["end"]["text"].startswith("converged")
        assert state["latest"]["values"] == list(result_of(finish(collector))["values"].values())
        assert [finish(process).returncode for process in others] == [0] * 3
