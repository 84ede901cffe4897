"""Joining on real sockets: every verb, the commands, and killed processes."""

import json
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

from accgossip import InputError, Node
from accgossip.wire.keys import write_key
from tests.commands import invoke
from tests.processes import finish, free_addresses, result_of, start, wait_until

NAMES = ("a", "b", "c\x1b[2J", "d")


@pytest.fixture
def key(tmp_path):
    write_key(tmp_path / "key")
    return tmp_path / "key"


@pytest.fixture
def network(key):
    """Four nodes with a key, of which the last does not listen, and the address of the first."""
    first, second = free_addresses(2)
    listens = first, second, "127.0.0.1:0", None
    with ExitStack() as stack:
        nodes = [
            stack.enter_context(Node(name, listen, join=first, key=key))
            for name, listen in zip(NAMES, listens, strict=True)
        ]
        assert {node.wait_for(4) for node in nodes} == {NAMES}
        yield nodes, first


def test_every_verb_works_on_a_joined_network(network):
    nodes, _ = network

    def program(node, x):
        theirs, mean = node.exchange(x), node.average(x)
        with node.track(x, interval=0.01) as tracker:
            wait_until(lambda: tracker.members == NAMES and abs(tracker.estimate - 3) < 1e-9)
            for _ in range(40):
                x = node.mix(x)
            node.average(0)
        return theirs, mean, x

    values = dict(zip(NAMES, (0.0, 1.0, 2.0, 9.0), strict=True))
    with ThreadPoolExecutor(4) as pool:
        for theirs, mean, mixed in pool.map(program, nodes, values.values()):
            assert len(theirs) >= 2 and theirs.items() <= values.items()
            assert (mean, mixed) == pytest.approx((3, 3), abs=1e-6)


def test_status_shows_the_network_without_joining_it(network, key):
    nodes, first = network
    view = nodes[0]._runner.peer.membership.view
    status = json.loads(invoke("status", first, "--key", key, "--json").stdout)
    assert tuple(member["name"] for member in status["members"]) == NAMES
    a, _, _, d = status["members"]
    assert (a["address"], d["address"], len(d["links"])) == (first, None, 2)
    assert [link["name"] for link in status["links"]] == a["links"]
    assert nodes[0]._runner.peer.membership.view is view
    table = wait_until(lambda: " ms" in (text := invoke("status", first, "--key", key).stdout) and text)
    assert table.startswith("'a' sees 4 nodes, 5 links\n") and r"c\x1b[2J" in table


def test_status_needs_the_key_and_an_answer(network, tmp_path):
    _, first = network
    write_key(tmp_path / "other")
    assert "needs a cluster key" in invoke("status", first, code=2).stderr
    assert "another cluster key" in invoke("status", first, "--key", tmp_path / "other", code=2).stderr
    assert "nothing answers" in invoke("status", *free_addresses(1), "--timeout", 0.5, code=3).stderr


def test_status_of_a_node_with_listed_neighbours_names_the_missing_one():
    own, other = free_addresses(2)
    with Node("a", own, {"b": other}):
        assert "'a' has never heard from 'b'" in invoke("status", own).stdout


def test_peers_join_wait_and_average():
    first, second = free_addresses(2)
    places = {"a": ["--listen", first], "b": ["--listen", second, "--advertise", second], "c": []}
    peers = [
        start("peer", name, "--join", first, "--wait-for", 3, "--value", k, "--json", *flags)
        for k, (name, flags) in enumerate(places.items())
    ]
    for result in [result_of(finish(peer)) for peer in peers]:
        assert (result["average"], result["members"]) == (pytest.approx(1), ["a", "b", "c"])


def test_a_follower_that_cannot_join_prints_no_mean():
    (nobody,) = free_addresses(1)
    done = invoke("peer", "a", "--join", nobody, "--follow", "--value", 5, "--timeout", 0.5, code=3)
    assert not done.stdout and f"nothing answers at {nobody}" in done.stderr


def test_a_peer_is_told_that_its_advertised_address_is_wrong():
    first, nobody = free_addresses(2)
    flags = "--listen", "127.0.0.1:0", "--advertise", nobody, "--failure-timeout", 0.5, "--wait-for", 3
    with Node("a", first, join=first), start("peer", "b", "--join", first, "--value", 1, *flags) as process:
        try:
            told = next((line for line in process.stderr if "advertise" in line), "")
        finally:
            process.kill()
    assert told.startswith(f"warning: no neighbour can connect to 'b' at {nobody}")


def test_the_others_go_on_when_the_first_process_is_killed():
    first, second = free_addresses(2)
    flags = "--listen", first, "--join", first, "--follow", "--value", 0
    with (
        start("peer", "first", *flags, stdin=subprocess.PIPE) as process,
        Node("b", second, join=first, failure_timeout=2) as b,
        Node("c", None, join=first, failure_timeout=2) as c,
        ThreadPoolExecutor(2) as pool,
    ):
        try:
            b.wait_for(3), c.wait_for(3)
        finally:
            process.kill()
        assert list(pool.map(Node.average, (b, c), (1.0, 3.0))) == pytest.approx([2, 2])
        assert "'first' was lost" in invoke("status", second).stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "unless join is given"),
        ({"join": "127.0.0.1:9", "neighbors": {}}, "leave out neighbors"),
        ({"join": "127.0.0.1:9", "accept_new": True}, "accept_new"),
        ({"join": []}, "at least one"),
        ({"join": 7000}, "join must be"),
        ({"join": ["nowhere"]}, "'nowhere' is not an address"),
        ({"join": "0.0.0.0:7000"}, "one host and one port"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(InputError, match=words):
        Node("a", "127.0.0.1:0", **arguments)
