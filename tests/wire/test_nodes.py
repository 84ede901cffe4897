"""Links between nodes on real loopback sockets: versions, exits, moved names, and ends that do not listen."""

import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from accgossip import InputError, Node
from accgossip.wire import addresses
from accgossip.wire.codec import VERSION
from accgossip.wire.keys import write_key
from accgossip.wire.sockets import ZmqTransport
from tests.processes import finish, free_addresses, wait_until

pytestmark = pytest.mark.usefixtures("no_orphans")


def python(script):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen([sys.executable, "-c", script], text=True, **pipes)


def means(*nodes, size=1):
    """The k-th node gives the number k."""
    with ThreadPoolExecutor(len(nodes)) as pool:
        calls = [pool.submit(node.average, np.full(size, float(k))) for k, node in enumerate(nodes)]
        return [round(call.result()[-1], 6) for call in calls]


def test_a_neighbour_of_a_later_version_is_named_with_both_versions():
    a, b = free_addresses(2)
    script = (
        "import accgossip.wire.codec as codec\n"
        "codec.VERSION += 1\n"
        "import accgossip, logging, sys\n"
        "logging.basicConfig()\n"
        f"with accgossip.Node('b', {b!r}, {{}}, accept_new=True):\n"
        "    sys.stdin.read()"
    )
    with python(script) as other, Node("a", a, {"b": b}, failure_timeout=60, on_failure="continue") as node:
        with pytest.raises(InputError, match=f"'b'.* version {VERSION + 1}, and this one version {VERSION}"):
            node.average(1.0)
        assert f"version {VERSION}: this one has version {VERSION + 1}" in finish(other).stderr


def test_so_is_one_of_an_earlier_release_which_cannot_reply():
    a, b = free_addresses(2)
    with (
        ZmqTransport(b),
        Node("a", a, {"b": b}, on_failure="continue") as node,
        pytest.raises(InputError, match=f"version 2 or earlier.* this one version {VERSION}"),
    ):
        node.average(1.0)


def test_a_program_that_exits_without_close_leaves_its_neighbour_the_result():
    """The first name is the root of the tree, so it has the mean while much of that is still to be sent."""
    a, b = free_addresses(2)
    script = (
        "import accgossip, numpy\n"
        f"node = accgossip.Node('a', {a!r}, {{'b': {b!r}}})\n"
        "node.average(numpy.ones(500_000), method='tree')"
    )
    with python(script) as other, Node("b", b, {"a": a}) as node:
        assert (node.average(np.full(500_000, 3.0), method="tree") == 2).all()
        assert finish(other).returncode == 0


@pytest.mark.skipif(sys.platform != "linux", reason="it needs several loopback addresses")
def test_neighbours_that_swap_addresses_are_found_when_their_names_follow(monkeypatch, caplog):
    own, first = free_addresses(2)
    host, port = addresses.split(first)
    ips = {"b": host, "c": host.replace("127.", "127.1", 1)}
    look_up = socket.getaddrinfo
    monkeypatch.setattr(socket, "getaddrinfo", lambda name, *rest, **more: look_up(ips[name], *rest, **more))

    def leaf(name, at):
        return Node(name, f"{ips[at]}:{port}", {"hub": own}, failure_timeout=3)

    with Node("hub", own, {name: f"{name}:{port}" for name in ips}, failure_timeout=3) as hub:
        with leaf("b", at="b") as b, leaf("c", at="c") as c:
            assert means(hub, b, c) == [1, 1, 1]
        with leaf("b", at="c") as b, leaf("c", at="b") as c:
            wait_until(lambda: "the address that 'hub' has for 'b' is that of 'c'" in caplog.text)
            ips["b"], ips["c"] = ips["c"], ips["b"]
            wait_until(lambda: len(b.members) == len(c.members) == 3)
            assert means(hub, b, c) == [1, 1, 1]


def test_nodes_that_do_not_listen_take_part_and_outlive_their_hub(tmp_path):
    write_key(tmp_path / "key")
    (where,) = free_addresses(1)
    options = {"key": tmp_path / "key", "on_failure": "continue"}
    with Node("a", None, {"hub": where}, **options) as a, Node("b", None, {"hub": where}, **options) as b:
        for _ in range(2):
            with Node("hub", where, {}, accept_new=True, **options) as hub:
                for node in (hub, a, b):
                    wait_until(lambda node=node: len(node.members) == 3)
                assert means(hub, a, b, size=300_000) == [1, 1, 1]


def test_a_node_is_told_that_nobody_can_reach_the_address_that_it_advertises(caplog):
    where, own, closed = free_addresses(3)
    with Node("hub", where, {}, accept_new=True, failure_timeout=2) as hub:
        with (
            Node("a", own, {"hub": where}, advertise=closed) as node,
            pytest.raises(InputError, match=f"cannot reach 'a' at {closed}.*advertise="),
        ):
            node.average(1.0)
        assert "advertise=" in caplog.text
        with Node("a", own, {"hub": where}, advertise=own) as node:
            hub.wait_for(2)
            assert means(hub, node) == [0.5, 0.5]
