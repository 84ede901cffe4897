"""What a program can see of its node: `on_change`, `status`, `neighbors` and `address`."""

import json
import sys
import threading

import networkx as nx
import pytest

from accgossip import InputError, NetworkError, Node
from accgossip.node import notifier
from tests.commands import invoke
from tests.node.fake import address
from tests.node.overlay.fake import JoinedNodes
from tests.processes import free_addresses, wait_until


@pytest.fixture
def joined():
    nodes = JoinedNodes()
    yield nodes
    nodes.stop()


def come_and_go(nodes):
    """Node 0 is running. Returns the members that it has in turn."""
    assert nodes.settle()
    nodes.grow([1]).grow([2])
    nodes.crash(1)
    assert nodes.settle()
    return [("0",), ("0", "1"), ("0", "1", "2"), ("0", "2")]


def own_threads():
    return {thread for thread in threading.enumerate() if thread.name.startswith("accgossip")}


@pytest.mark.parametrize("then", [len, sys.exit, int], ids=["returns", "exits", "raises"])
def test_each_change_is_told_once_and_in_order_whatever_the_callback_raises(joined, then, caplog):
    seen = []
    joined.join(0, on_change=lambda members: (seen.append(members), then(members)))
    assert come_and_go(joined) == seen
    assert caplog.text.count("'0': on_change has raised") == (0 if then is len else 4)


def test_a_callback_that_falls_behind_holds_nobody_up_and_misses_only_the_oldest(joined, monkeypatch):
    monkeypatch.setattr(notifier, "MOST_WAITING", 2)
    seen = []
    joined.join(0, on_change=lambda members: (seen.append(members), joined.sleep(30)))
    first, _, *latest = come_and_go(joined)
    assert joined.average({0: 1.0, 2: 3.0}, places=[0, 2]) == [2, 2] and seen == [first]
    joined.network.run_for(100)
    assert seen == [first, *latest]


def test_a_callback_may_make_a_call(joined):
    means = []
    node = joined.join(0, on_change=lambda members: len(members) == 2 and means.append(node.average(1.0)))
    joined.grow([1])
    assert joined.average({1: 3.0}, places=[1]) == [2]
    assert joined.network.run_until(lambda: means == [2], 1)


def test_a_callback_may_ask_for_the_status_and_close_the_node(caplog):
    before, seen, made = own_threads(), [], threading.Event()

    def on_change(members):
        made.wait(60)
        seen.append(node.status()["node"])
        node.close()

    node = Node("a", "127.0.0.1:0", {}, on_change=on_change)
    made.set()
    wait_until(lambda: seen and own_threads() <= before)
    assert seen == ["a"] and "on_change" not in caplog.text
    with pytest.raises(NetworkError, match="'a' is closed"):
        node.status()


def test_close_waits_for_a_callback_that_is_running():
    before, seen = own_threads(), []

    def on_change(members):
        wait_until(lambda: not any("node slow" in thread.name for thread in own_threads()))
        seen.append(members)

    with Node("slow", "127.0.0.1:0", {}, on_change=on_change) as node:
        node.wait_for(1)
    assert seen == [("slow",)] and own_threads() <= before


def test_a_blocked_callback_stops_neither_calls_nor_close_and_is_the_last(monkeypatch):
    monkeypatch.setattr(notifier, "_CLOSING_S", 0.01)
    before, seen, released = own_threads(), [], threading.Event()
    (first,) = free_addresses(1)
    with Node("a", first, join=first, on_change=lambda members: (seen.append(members), released.wait())) as a:
        wait_until(lambda: seen)
        with Node("b", None, join=first) as b:
            a.wait_for(2), b.wait_for(2)
            theirs = b.average(3.0, wait=False)
            assert (a.average(1.0), theirs.result(60)) == (2, 2)
    released.set()
    wait_until(lambda: own_threads() <= before)
    assert seen == [("a",)]


def test_a_refused_thread_only_delays_the_callback(joined, monkeypatch):
    def refuse(name, work):
        raise RuntimeError("can't start new thread")

    seen = []
    with monkeypatch.context() as patch:
        patch.setattr(joined.join(0, on_change=seen.append).thread, "start_beside", refuse)
        assert joined.settle() and not seen
    joined.grow([1])
    assert seen == [("0",), ("0", "1")]


def test_on_change_must_be_a_function():
    with pytest.raises(InputError, match="on_change must be a function"):
        Node("a", "127.0.0.1:0", {}, on_change="print")


def test_status_is_what_the_command_prints_at_the_address():
    with Node("a", "127.0.0.1:0", {}) as node:
        node.wait_for(1)
        assert json.loads(invoke("status", node.address, "--json").stdout) == node.status()
        assert (node.status()["node"], node.status()["joined"]) == ("a", True)


def test_listed_neighbours_are_named_whether_or_not_they_are_connected(fake):
    nodes = fake(nx.cycle_graph(4))
    node = nodes.nodes[0]
    assert (node.neighbors, node.address) == (("1", "3"), address(0))
    nodes.network.run_for(1)
    nodes.crash(1)
    node.remove_neighbor("3")
    nodes.network.run_for(30)
    assert node.neighbors == ("1",) and node.status()["links"] == []


def test_chosen_neighbours_are_those_with_a_link(joined):
    outside = joined.join(9, listens=False)
    joined.network.run_for(1)
    assert (outside.neighbors, outside.address, outside.status()["joined"]) == ((), None, False)
    for place in range(6):
        joined.join(place)

    def check():
        for node in joined.nodes.values():
            assert list(node.neighbors) == [link["name"] for link in node.status()["links"]]
        return joined.agree()

    while not check():
        assert joined.network.now < 10
        joined.network.run_for(0.001)  # Short enough to see links that are still being made.
    assert len(outside.neighbors) >= 2 and outside.status()["joined"]
