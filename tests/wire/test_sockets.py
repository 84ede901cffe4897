"""The transport on real sockets: probes, the causes that it names, and the life of its port."""

import contextlib
import math
import multiprocessing
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from accgossip.errors import InputError
from accgossip.launch import endpoint
from accgossip.wire import addresses
from accgossip.wire.sockets import ZmqTransport
from accgossip.wire.transport import Trouble
from tests.processes import free_addresses, wait_until
from tests.wire.test_resolver import arrives
from tests.wire.test_security import LOOPBACK, new_key, relay

KEY, OTHER_KEY = new_key(), new_key()

BLOCKED = """
import ctypes, sys
from accgossip.wire.sockets import ZmqTransport
port = ZmqTransport(sys.argv[1])
print(port.address, flush=True)
ctypes.PyDLL(None).sleep(120)  # It holds the GIL.
"""


@pytest.fixture
def blocked():
    with subprocess.Popen(
        [sys.executable, "-c", BLOCKED, LOOPBACK], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def alive_at(port, address, since):
    return port.alive_at(address, since, time.monotonic())


def test_a_blocked_process_is_alive_and_a_frozen_one_is_not(blocked):
    process, address = blocked
    with ZmqTransport(LOOPBACK) as port:
        port.probe(address, 2.0)
        for _ in range(600):  # Its receive queue fills up.
            port.send(address, b"unread")
        wait_until(lambda: port.is_connected(address))
        since = time.monotonic()
        wait_until(lambda: alive_at(port, address, since) > since + 0.5)
        assert port.trouble(address) is None

        process.send_signal(signal.SIGSTOP)
        frozen_at = time.monotonic()
        assert wait_until(lambda: port.trouble(address)) == Trouble(f"nothing answers at {address}")
        assert since < alive_at(port, address, since) < frozen_at + 0.5


def test_a_new_process_at_the_address_does_not_vouch_for_the_old_one():
    (address,) = free_addresses(1)
    with ZmqTransport(LOOPBACK) as port:
        port.probe(address, 10.0)
        assert alive_at(port, address, time.monotonic()) == -math.inf
        with ZmqTransport(address):
            wait_until(lambda: port.is_connected(address))
            since = time.monotonic()
        with ZmqTransport(address):
            wait_until(lambda: alive_at(port, address, since) == -math.inf)
            assert alive_at(port, address, time.monotonic()) > -math.inf
        port.disconnect(address)
        assert alive_at(port, address, math.inf) == -math.inf


@pytest.mark.parametrize(
    ("ours", "theirs", "cause"),
    [
        (KEY, OTHER_KEY, "has another cluster key, or none"),
        (KEY, None, "has another cluster key, or none"),
        (None, KEY, "needs a cluster key"),
    ],
    ids=["another key", "it has none", "we have none"],
)
def test_a_key_that_does_not_match_is_named_and_a_restart_with_the_right_one_connects(ours, theirs, cause):
    (address,) = free_addresses(1)
    with ZmqTransport(LOOPBACK, ours) as port:
        port.probe(address, 10.0)
        assert wait_until(lambda: port.trouble(address)) == Trouble(f"nothing answers at {address}")
        with ZmqTransport(address, theirs):
            wait_until(lambda: port.trouble(address) == Trouble(f"the process at {address} {cause}", True))
        with ZmqTransport(address, ours) as restarted:
            wait_until(lambda: port.is_connected(address) and arrives(port, address, restarted))
            assert port.trouble(address) is None


@contextlib.contextmanager
def forwarder(target):
    """As `ssh -L` does, it accepts every connection, and closes it if the target does not answer."""
    server, carriers = socket.create_server(("127.0.0.1", 0)), []

    class Accepted:
        def __init__(self, pair):
            self.accept = lambda: pair

    def carry(pair):
        with contextlib.suppress(OSError):
            relay(Accepted(pair), target, bytearray())

    def serve():
        with contextlib.suppress(OSError):
            while True:
                carriers.append(threading.Thread(target=carry, args=(server.accept(),)))
                carriers[-1].start()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield addresses.join(*server.getsockname())
    finally:
        server.shutdown(socket.SHUT_RDWR)
        server.close()
        for each in (thread, *carriers):
            each.join()


@pytest.mark.parametrize("key", [None, KEY], ids=["no key", "key"])
def test_a_member_behind_a_forwarder_waits_for_its_target(key, monkeypatch):
    monkeypatch.setattr(endpoint, "_REMIND_S", 1.0)
    (target,) = free_addresses(1)
    said = []
    with forwarder(target) as address, ThreadPoolExecutor(1) as pool:
        joining = pool.submit(endpoint.join, endpoint.Endpoint(address, 30, key=key), said.append)
        wait_until(lambda: len(said) > 2 or joining.done())
        with ZmqTransport(target, key) as coordinator, joining.result(60)[0] as member:
            wait_until(lambda: arrives(member, address, coordinator))
    assert "accepted and then closed" in said[-1] and "key" not in "".join(said)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
@pytest.mark.parametrize("listen", [LOOPBACK, "tcp://0.0.0.0:*", "ipc://{}/socket"])
def test_a_forked_child_holds_neither_the_port_nor_a_connection(listen, tmp_path):
    with (
        ZmqTransport(listen.format(tmp_path), KEY) as port,
        ZmqTransport(LOOPBACK, KEY) as caller,
        socket.create_server(("127.0.0.1", 0)) as callee,
    ):
        address = port.address.replace("0.0.0.0", "127.0.0.1")
        wait_until(lambda: caller.is_connected(address))
        port.connect(addresses.join(*callee.getsockname()))
        with callee.accept()[0] as outgoing, multiprocessing.get_context("fork").Pool(1) as pool:
            port.close()
            ZmqTransport(port.address, KEY).close()
            wait_until(lambda: not caller.is_connected(address))
            outgoing.settimeout(10)
            while outgoing.recv(100):
                pass
            assert pool.apply(port_of, (callee.fileno(),)) == callee.getsockname()[1]


def port_of(descriptor):
    """A socket that is not the transport's must stay open in a child."""
    with socket.fromfd(descriptor, socket.AF_INET, socket.SOCK_STREAM) as inherited:
        return inherited.getsockname()[1]


@pytest.mark.parametrize("kind", ["file", "folder", "link"])
def test_an_ipc_path_that_holds_something_else_is_refused_and_kept(kind, tmp_path):
    path = tmp_path / "results"
    {"file": path.touch, "folder": path.mkdir, "link": lambda: path.symlink_to("absent")}[kind]()
    before = path.lstat()
    with pytest.raises(InputError, match="results exists and is not a socket"):
        ZmqTransport(f"ipc://{path}")
    assert path.lstat() == before


@pytest.mark.parametrize("path", ["x\udcff", "x\0y"])
def test_an_ipc_path_that_zeromq_cannot_take_is_refused(path):
    with pytest.raises(InputError, match="must be UTF-8 text"):
        addresses.parse(f"ipc://{path}")


def test_an_ipc_socket_is_replaced_only_when_it_is_stale(tmp_path):
    address = f"ipc://{tmp_path}/socket"
    with socket.socket(socket.AF_UNIX) as stale:
        stale.bind(f"{tmp_path}/socket")
    with ZmqTransport(address) as first, ZmqTransport(LOOPBACK) as sender:
        with pytest.raises(InputError, match="another process listens there"):
            ZmqTransport(address)
        wait_until(lambda: arrives(sender, address, first))


AFTER_MAIN = """
import sys, threading, zmq
from accgossip.wire.keys import ClusterKey
from accgossip.wire.sockets import ZmqTransport

def late():
    threading.main_thread().join()
    key = ClusterKey(zmq.curve_keypair()[1])
    with ZmqTransport("tcp://127.0.0.1:*", key) as a, ZmqTransport("tcp://127.0.0.1:*", key) as b:
        address = b.address.replace("127.0.0.1", "localhost")
        a.probe(address, 10.0)
        while not b.inbox.poll(100):
            a.send(address, memoryview(bytes(1 << 20)))
        print(len(b.inbox.recv()), "zmq.auth" in sys.modules)

threading.Thread(target=late).start()
"""


def test_a_transport_with_a_key_works_after_the_main_thread_has_ended():
    done = subprocess.run([sys.executable, "-c", AFTER_MAIN], capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("1048576 False\n", "")
