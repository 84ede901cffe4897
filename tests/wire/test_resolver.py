"""Host names that are slow, late or moved. The look-up is replaced, so no query leaves the machine."""

import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from accgossip.launch import endpoint
from accgossip.wire import addresses
from accgossip.wire.sockets import ZmqTransport
from tests.processes import free_addresses, wait_until


@pytest.fixture
def names(monkeypatch):
    """A name that is not in this table blocks until the test ends."""
    table, ended, real = {}, threading.Event(), socket.getaddrinfo

    def look_up(name, port, **options):
        if name.startswith("127."):
            return real(name, port, **options)
        if name not in table:
            ended.wait(60)
        if not table.get(name):
            raise socket.gaierror("no such host")
        return real(table[name], port, **options)

    monkeypatch.setattr(socket, "getaddrinfo", look_up)
    yield table
    ended.set()


def named(name, address):
    return addresses.join(name, addresses.split(address)[1])


def arrives(sender, address, receiver):
    sender.send(address, b"hello")
    return receiver.inbox.poll(20) and receiver.inbox.recv() == b"hello"


def test_a_name_that_hangs_holds_up_no_other_message(names):
    names["near"] = "127.0.0.1"
    with ZmqTransport("tcp://127.0.0.1:*") as sender, ZmqTransport("tcp://127.0.0.1:*") as receiver:
        sender.send(named("gone", receiver.address), b"lost")
        assert wait_until(lambda: arrives(sender, named("near", receiver.address), receiver), timeout=20)


def test_a_name_is_tried_until_it_resolves(names):
    names["late"] = None
    with ZmqTransport("tcp://127.0.0.1:*") as sender, ZmqTransport("tcp://127.0.0.1:*") as receiver:
        assert not arrives(sender, named("late", receiver.address), receiver)
        names["late"] = "127.0.0.1"
        assert wait_until(lambda: arrives(sender, named("late", receiver.address), receiver))


def test_a_member_follows_a_coordinator_that_moves_before_it_answers(names, monkeypatch):
    monkeypatch.setattr(endpoint, "_REMIND_S", 0.2)
    (address,) = free_addresses(1)
    names["coordinator"], said = "127.0.0.1", []
    wanted = endpoint.Endpoint(named("coordinator", address), join_timeout_s=30)
    with ThreadPoolExecutor(1) as pool:
        joining = pool.submit(endpoint.join, wanted, said.append)
        wait_until(lambda: said)
        names["coordinator"] = addresses.split(address)[0]
        with ZmqTransport(address) as coordinator, joining.result(60)[0] as member:
            assert wait_until(lambda: arrives(member, wanted.coordinator, coordinator))


def test_a_name_is_looked_up_again_when_its_connection_fails(names):
    names["moving"] = "127.0.0.2"
    with ZmqTransport("tcp://127.0.0.1:*") as sender:
        with ZmqTransport("tcp://127.0.0.2:*") as first:
            address = named("moving", first.address)
            wait_until(lambda: arrives(sender, address, first))
        names["moving"] = "127.0.0.3"
        with ZmqTransport(named("127.0.0.3", address)) as second:
            wait_until(lambda: sender.update(10.0, time.monotonic()) or arrives(sender, address, second))


def test_a_name_that_does_not_resolve_is_named(names):
    names["typo"] = None
    with ZmqTransport("tcp://127.0.0.1:*") as port:
        port.probe("tcp://typo:7700", 10.0)
        trouble = wait_until(lambda: port.trouble("tcp://typo:7700"))
    assert trouble.text == "the name 'typo' in tcp://typo:7700 does not resolve: no such host"


def test_a_name_with_only_an_ipv6_address_is_bound_and_reached(names):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    names["six"] = "::1"
    with ZmqTransport("tcp://127.0.0.1:*") as sender, ZmqTransport("tcp://six:*") as receiver:
        assert receiver.address.startswith("tcp://[::1]:")
        wait_until(lambda: arrives(sender, named("six", receiver.address), receiver))


@pytest.mark.parametrize(("errno", "kept"), [(socket.EAI_NONAME, False), (socket.EAI_AGAIN, True)])
def test_addresses_outlast_their_name_server_but_not_their_name(names, monkeypatch, errno, kept):
    def fail(*_, **__):
        raise socket.gaierror(errno, "no answer")

    names["seed"] = "127.0.0.1"
    with ZmqTransport("tcp://127.0.0.1:*") as sender:
        with ZmqTransport("tcp://127.0.0.1:*") as first:
            address = named("seed", first.address)
            wait_until(lambda: arrives(sender, address, first))
            monkeypatch.setattr(socket, "getaddrinfo", fail)
        wait_until(lambda: "no answer" in str(sender.trouble(address)))
        sender.update(10.0, time.monotonic())
        with ZmqTransport(first.address) as second:
            assert any(arrives(sender, address, second) for _ in range(500 if kept else 25)) == kept


def test_a_name_stands_for_its_addresses_of_both_families(monkeypatch):
    found = [(socket.AF_INET6, 1, 6, "", ("::1", 0, 0, 0)), (socket.AF_INET, 1, 6, "", ("127.0.0.1", 0))]
    monkeypatch.setattr(socket, "getaddrinfo", lambda *_, **__: found)
    assert addresses.resolve("tcp://both:7") == ("tcp://127.0.0.1:7", "tcp://[::1]:7")
