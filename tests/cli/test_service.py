"""A node as a service: `peer --stay`, `peer --metrics`, `status --check` and the systemd unit."""

import contextlib
import http.client
import shutil
import signal
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from accgossip import NetworkError, Node
from accgossip.node import metrics
from accgossip.wire import addresses
from tests.commands import invoke
from tests.node.fake import LOSSY, VALUES, FakeNodes
from tests.processes import ROOT, finish, free_addresses, start, wait_until

AWKWARD = ['say "hi"', "back\\slash\\n", 'x"} 1\naccgossip_members 99\n# ', "né 節,=", "cr\r\ttab"]


def get(address, path="/metrics"):
    with contextlib.closing(http.client.HTTPConnection(address.removeprefix("tcp://"), timeout=60)) as client:
        client.request("GET", path)
        response = client.getresponse()
        return response.status, response.read().decode()


def scrape(address):
    """Each sample's value, by its name without the prefix and then its labels' values in order of label."""
    status, page = get(address)
    assert status == 200
    return {
        (
            sample.name.removeprefix("accgossip_"),
            *(sample.labels[k] for k in sorted(sample.labels)),
        ): sample.value
        for family in text_string_to_metric_families(page)
        for sample in family.samples
    }


@contextlib.contextmanager
def served(node, *trackers):
    (address,) = free_addresses(1)
    with metrics.MetricsServer(address) as server, server.serving(node, trackers):
        yield address


def test_a_service_outlives_its_input_shows_its_estimate_and_ends_with_0(no_orphans):
    first, page = free_addresses(2)
    flags = "--join", first, "--follow", "--stay", "--metrics", page.removeprefix("tcp://")
    with Node("b", first, join=first) as b, start("peer", "a", *flags, stdin=subprocess.PIPE) as process:
        try:
            process.stdin.write("7 70\n1 10\n")
            process.stdin.close()
            process.stdin = None
            wait_until(lambda: process.stdout.readline() in ("[1.0, 10.0]\n", ""))
            with b.track([3, 30]):
                wait_until(lambda: scrape(page)["estimate", "1", "default"] == pytest.approx(20))
                found = scrape(page)
                assert (found["calls_total", "ok", "wait_for"], found["estimate_members", "default"]) == (
                    1,
                    2,
                )
                assert process.stdout.readline(), "it has stopped printing"
                process.send_signal(signal.SIGTERM)
                assert finish(process).returncode == 0
        finally:
            process.kill()
        wait_until(lambda: b.members == ("b",))
        assert b.status()["failures"] == []


def test_the_page_gives_the_nodes_figures_and_keeps_names_as_text():
    with contextlib.ExitStack() as stack:
        hub = stack.enter_context(Node("hub", "127.0.0.1:0", {}, accept_new=True, on_failure="continue"))
        others = [stack.enter_context(Node(name, None, {"hub": hub.address})) for name in AWKWARD]
        page = stack.enter_context(served(hub, hub.track([5.0] * 101, 'a "b" \\')))
        hub.wait_for(6)
        with pytest.raises(NetworkError):
            hub.wait_for(7, timeout=0.01)
        wait_until(lambda: all(link["round_trip_ms"] for link in hub.status()["links"]))
        sent, before, found, after = hub.bytes_sent, hub.status(), scrape(page), hub.status()
        assert (found["joined",], found["members",], found["live_links",]) == (1, 6, 5)
        assert 0 < sent <= found["sent_bytes_total",] <= hub.bytes_sent
        trips = {key[1]: value for key, value in found.items() if key[0] == "round_trip_seconds"}
        assert sorted(trips) == sorted(AWKWARD)
        assert any(
            trips[link["name"]] == link["round_trip_ms"] / 1e3 for link in before["links"] + after["links"]
        )
        calls = {key[1:]: value for key, value in found.items() if key[0] == "calls_total" and value}
        assert calls == {("ok", "wait_for"): 1, ("error", "wait_for"): 1}
        assert [value for key, value in found.items() if key[::2] == ("estimate", 'a "b" \\')] == [5] * 100
        assert found["estimate_members", 'a "b" \\'] == 1
        others[0].close()
        wait_until(lambda: scrape(page)["members",] == 5)
        assert ("round_trip_seconds", AWKWARD[0]) not in scrape(page)


def test_resends_and_calls_are_counted_beyond_a_sessions_end():
    nodes = FakeNodes(nx.cycle_graph(6), 0, LOSSY)
    try:
        nodes.average(VALUES)
        node = nodes.nodes[0]
        resent = sum(link.channel.resent for link in node.thread.peer.links.up.values())
        node.remove_neighbor("1")
        with served(node) as page:
            found = scrape(page)
        assert (found["resends_total",], found["calls_total", "ok", "average"]) == (resent, 1) and resent
    finally:
        nodes.stop()


def test_the_page_of_a_node_that_has_not_joined_and_then_closes():
    with Node("a", None, join=free_addresses(1)) as node, served(node, tracker := node.track(1)) as page:
        tracker.close()
        found = scrape(page)
        assert (found["joined",], found["live_links",]) == (0, 0)
        assert not any(key[0] == "estimate" for key in found)
        assert get(page, "/")[0] == 404
        node.close()
        assert get(page)[0] == 503


def test_idle_connections_are_limited_in_number_and_time(monkeypatch):
    with Node("a", None, {}) as node, served(node) as page:
        place = addresses.for_socket(page)[1]
        with monkeypatch.context() as patch:
            patch.setattr(metrics, "MOST_THREADS", 0)
            with socket.create_connection(place, timeout=5) as refused:
                assert refused.recv(1) == b""
        assert metrics._Handler.timeout
        monkeypatch.setattr(metrics._Handler, "timeout", 0.05)
        with socket.create_connection(place, timeout=5) as idle:
            assert idle.recv(1) == b""
    wait_until(lambda: not any("metrics" in thread.name for thread in threading.enumerate()))


def refusal(given):
    return invoke("peer", "a", "--accept-new", "--value", 1, "--metrics", given, code=2).stderr


def test_a_port_alone_is_on_loopback_and_must_be_free():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert f"metrics on tcp://127.0.0.1:{port}: Address already in use" in refusal(port)


@pytest.mark.parametrize(
    "given", ["", "0", "00", "65536", "localhost", "::1", "a b:1", "127.0.0.1:*", "ipc://x:1"]
)
def test_a_bad_place_for_the_metrics_is_refused(given):
    assert f"--metrics {given!r} must be PORT or HOST:PORT" in refusal(given)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "prometheus_client", None)
    monkeypatch.delitem(sys.modules, "accgossip.node.metrics")
    assert "pip install prometheus-client" in refusal(1)


def test_the_check_passes_only_for_a_node_that_has_joined_and_has_a_link():
    def why_not(address, *flags):
        return invoke("status", address, "--check", *flags, code=1).stderr

    first, nobody = free_addresses(2)
    assert "not ready: nothing answers" in why_not(nobody, "--timeout", 0.3)
    with Node("x", "127.0.0.1:0", join=nobody) as x, Node("y", None, join=x.address):
        wait_until(lambda: x.status()["links"])
        assert why_not(x.address) == "not ready: 'x' has not joined a network\n"
    with Node("a", first, join=first) as a:
        a.wait_for(1)
        assert why_not(first) == "not ready: 'a' has no live link\n"
        with Node("b", None, join=first):
            a.wait_for(2)
            assert "sees 2 nodes" in invoke("status", first, "--check").stdout


def test_a_peer_joins_only_the_network_that_it_names():
    (first,) = free_addresses(1)
    flags = "peer", "b", "--join", first, "--value", 3, "--failure-timeout", 0.5, "--timeout", 30
    with Node("a", first, join=first, network="blue") as a:
        refused = invoke(*flags, "--network", "red", code=2).stderr
        assert "'blue'" in refused and "'red'" in refused
        with ThreadPoolExecutor() as pool:
            mean = pool.submit(lambda: a.wait_for(2) and a.average(1.0))
            assert invoke(*flags, "--network", "blue").stdout == "2.0\n" and mean.result() == 2


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit():
    command = "systemd-analyze", "verify", ROOT / "examples" / "accgossip.service"
    done = subprocess.run(command, capture_output=True, text=True, timeout=60)
    # An unknown setting is only a warning.
    assert done.returncode == 0 and "accgossip" not in done.stdout + done.stderr, done.stderr
