"""What nodes learn from their real connections, and what those cost."""

import math
import subprocess
import sys
import time

import pytest
import zmq

from accgossip import Node
from accgossip.node.network.status import ask_status
from accgossip.wire import outbox
from accgossip.wire.connection import Caller, Connection
from accgossip.wire.sockets import ZmqTransport
from tests.processes import free_addresses, wait_until
from tests.wire.test_security import LOOPBACK

CALLER = """
import ctypes, sys
from accgossip.wire.sockets import ZmqTransport
port = ZmqTransport(None, duplex=True)
port.probe(sys.argv[1], 600.0)  # Its first ping is far off.
port.add_canary(sys.argv[1])
port.send(sys.argv[1], b"hello")
ctypes.PyDLL(None).sleep(120)  # It holds the GIL.
"""


def next_route(port):
    wait_until(lambda: port.inbox.poll(0))
    port.receive(0, True)
    return port.source


def holds(port, condition):
    port.inbox.poll(0)  # Only a socket that is read notices that a connection has come or gone.
    return condition


@pytest.fixture
def called():
    """A listener, a blocked process that has just connected to it, and the route between them."""
    with (
        ZmqTransport(LOOPBACK, duplex=True) as port,
        subprocess.Popen([sys.executable, "-c", CALLER, port.address]) as process,
    ):
        try:
            route = next_route(port)
            wait_until(lambda: holds(port, not port.trouble(route) and not seems_alive(port, route)))
            yield port, process, route
        finally:
            process.kill()


def seems_alive(port, route):
    return port.alive_at(route, -math.inf, time.monotonic()) > -math.inf


def test_a_caller_that_is_blocked_before_its_first_ping_is_alive_until_it_is_killed(called):
    port, process, route = called
    port.reconnect(route)
    wait_until(lambda: holds(port, seems_alive(port, route)))
    assert not port.hung_up(route, time.monotonic())
    process.kill()
    wait_until(lambda: holds(port, port.hung_up(route, time.monotonic())))


NEWCOMER = """
import os, signal, sys, accgossip
node = accgossip.Node("new", None, join=sys.argv[1], failure_timeout=600)
node.wait_for(2)
os.kill(os.getpid(), signal.SIGSTOP)
"""


def test_a_newcomer_that_is_stopped_before_its_first_ping_is_dropped():
    (address,) = free_addresses(1)
    with (
        Node("first", address, join=address, failure_timeout=1) as node,
        subprocess.Popen([sys.executable, "-c", NEWCOMER, address]) as process,
    ):
        try:
            node.wait_for(2)
            assert node.average(1.0, timeout=20) == 1.0 and node.last.members == ("first",)
        finally:
            process.kill()


def test_a_connection_to_a_process_that_has_ended_stays_hung_up_when_the_next_one_listens():
    (address,) = free_addresses(1)
    with ZmqTransport(None, duplex=True) as port:
        with ZmqTransport(address, duplex=True):
            wait_until(lambda: port.is_connected(address))
            since = time.monotonic()
            assert not port.hung_up(address, since)
        with ZmqTransport(address, duplex=True):
            wait_until(lambda: port.hung_up(address, since) and port.is_connected(address))
            assert port.hung_up(address, since) and not port.hung_up(address, time.monotonic())


def test_a_connection_that_is_made_anew_has_a_route_of_its_own():
    with ZmqTransport(LOOPBACK, duplex=True) as port, ZmqTransport(None, duplex=True) as caller:
        caller.send(port.address, b"first")
        first = next_route(port)
        caller.disconnect(port.address)
        caller.send(port.address, b"second")
        assert next_route(port) != first


def test_status_opens_no_two_connections_that_compete_for_its_replies(monkeypatch):
    opened = []

    class Counted(Connection):
        def _set_options(self, caller, pings):
            super()._set_options(caller, pings)
            opened.append(self.socket.get(zmq.ROUTING_ID))

    monkeypatch.setattr(outbox, "Connection", Counted)
    with Node("a", LOOPBACK, {}) as node:
        assert ask_status(node.address, None, 30)["node"] == "a"
    assert opened and len(set(opened)) == len(opened)


@pytest.mark.parametrize("timeout_s", [1, 132, 1000, 1e6])
def test_a_probe_promises_its_next_ping_within_a_time_that_zeromq_can_hold(timeout_s):
    with zmq.Context() as context:
        probe = Connection(Caller(context, None, 1024, b"r"), *free_addresses(1), timeout_s, False, True)
        every_ms, within_ms = probe.socket.get(zmq.HEARTBEAT_IVL), probe.socket.get(zmq.HEARTBEAT_TTL)
        probe.close()
    assert 4 * every_ms < within_ms < 1 << 16


HUB = """
import resource, sys, accgossip
leaves = {f"n{k}": f"ipc://{sys.argv[1]}/n{k}" for k in range(30)}
resource.setrlimit(resource.RLIMIT_NOFILE, (64, 256))
try:
    accgossip.Node("hub", None, leaves)
except accgossip.InputError as error:
    print(error)
with accgossip.Node("hub", None, dict(list(leaves.items())[:22])) as hub:
    print(resource.getrlimit(resource.RLIMIT_NOFILE))
    try:
        hub.add_neighbor("n22", leaves["n22"])
    except accgossip.InputError as error:
        print(error)
"""


def test_a_hub_raises_its_limit_on_open_files_or_says_that_it_cannot(tmp_path):
    done = subprocess.run([sys.executable, "-c", HUB, tmp_path], capture_output=True, text=True, timeout=60)
    at_once, limits, later = done.stdout.splitlines()
    assert "30 neighbours needs about 332 open files" in at_once and limits == "(256, 256)"
    assert "23 neighbours needs about 262 open files, and its process may have 256" in later
