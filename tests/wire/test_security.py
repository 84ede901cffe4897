"""Who can join, read and inject, and what becomes of messages that break the protocol."""

import contextlib
import select
import socket
import threading

import msgpack
import pytest
import zmq
from zmq.utils import z85
from zmq.utils.monitor import recv_monitor_message

import accgossip
from accgossip.errors import InputError
from accgossip.roles.messages import Hello, Offer
from accgossip.wire import addresses
from accgossip.wire.codec import VERSION, encode, new_id
from accgossip.wire.keys import ClusterKey, ensure_key, read_key
from accgossip.wire.sockets import LARGEST_MESSAGE, ZmqTransport
from tests.cli.test_roles import cluster  # noqa: F401 (a fixture)
from tests.commands import invoke
from tests.processes import free_addresses, wait_until

LOOPBACK = "tcp://127.0.0.1:*"
WAIT_MS = 30_000
HANDSHAKE_ENDED = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED
    | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_DISCONNECTED
)


def new_key():
    return ClusterKey(zmq.curve_keypair()[1])


def receive(port):
    assert port.inbox.poll(WAIT_MS)
    return port.inbox.recv()


def admitted(monitor):
    """Whether the first handshake that the monitor sees succeeds."""
    with monitor:
        assert monitor.poll(WAIT_MS)
        return recv_monitor_message(monitor)["event"] == zmq.EVENT_HANDSHAKE_SUCCEEDED


def test_only_holders_of_the_key_join_and_no_log_shows_it(cluster, tmp_path):  # noqa: F811
    right, wrong = tmp_path / "right.key", tmp_path / "wrong.key"
    said = invoke("keygen", right).output + invoke("keygen", wrong).output
    coordinator = cluster.start("coordinator", "path:2", "--key", right)
    strangers = cluster.start("agent", "--key", wrong), cluster.start("agent")
    ended = [cluster.end(stranger, code=2) for stranger in strangers]
    assert "another cluster key" in ended[0].stderr
    assert "needs a cluster key" in ended[1].stderr

    members = [
        cluster.start(*role, "--key", right) for role in (["collector", "--json"], ["agent"], ["agent"])
    ]
    assert cluster.result(*members)["values"] == accgossip.simulate("path:2").values
    ended += [cluster.end(process) for process in (coordinator, *members)]
    said += "".join(done.stdout + done.stderr for done in ended)
    for file in (right, wrong):
        assert file.read_text().strip()[-64:] not in said
        assert read_key(file).secret.decode() not in said


@pytest.mark.parametrize("knows", ["nothing", "another key", "the public half"])
def test_a_stranger_cannot_inject(knows):
    key, own = new_key(), new_key()
    with (
        ZmqTransport(LOOPBACK, key) as member,
        ZmqTransport(LOOPBACK, key) as friend,
        zmq.Context() as context,
    ):
        with context.socket(zmq.PUSH) as stranger:
            stranger.linger = 0
            if knows != "nothing":
                stranger.curve_serverkey = own.public if knows == "another key" else key.public
                stranger.curve_publickey, stranger.curve_secretkey = own.public, own.secret
            monitor = stranger.get_monitor_socket(HANDSHAKE_ENDED)
            stranger.connect(member.address)
            with contextlib.suppress(zmq.Again):  # It may have been turned away already.
                stranger.send(b"forged", zmq.DONTWAIT)
            assert not admitted(monitor)
            stranger.disable_monitor()
        friend.send(member.address, b"genuine")
        assert receive(member) == b"genuine"
        assert not member.inbox.poll(0)


@pytest.mark.parametrize("its_key", [None, new_key()], ids=["no key", "another key"])
def test_an_impostor_at_a_members_address_reads_nothing(its_key):
    with ZmqTransport(LOOPBACK, new_key()) as member, ZmqTransport(LOOPBACK, its_key) as impostor:
        member.probe(impostor.address, 10.0)
        member.send(impostor.address, b"private")
        wait_until(lambda: (trouble := member.trouble(impostor.address)) and trouble.key_refused)
        assert not impostor.inbox.poll(0)


def relay(server, target, seen):
    """Carry one connection to `target`, and note every byte."""
    host, port = addresses.split(target)
    with server.accept()[0] as near, socket.create_connection((host, int(port))) as far:
        while ready := select.select([near, far], [], [], WAIT_MS / 1000)[0]:
            if not (data := ready[0].recv(1 << 16)):
                return
            seen += data
            (far if ready[0] is near else near).sendall(data)


@pytest.mark.parametrize(("key", "readable"), [(None, True), (new_key(), False)], ids=["no key", "key"])
def test_the_key_hides_messages_on_the_wire(key, readable):
    seen, message = bytearray(), b"the value of this node"
    with socket.create_server(("127.0.0.1", 0)) as server, ZmqTransport(LOOPBACK, key) as receiver:
        server.settimeout(WAIT_MS / 1000)
        thread = threading.Thread(target=relay, args=(server, receiver.address, seen))
        thread.start()
        with ZmqTransport(LOOPBACK, key) as sender:
            sender.send(addresses.join(*server.getsockname()), message)
            assert receive(receiver) == message
        thread.join()
    assert (message in seen) == readable


@pytest.mark.parametrize(
    "role", [["coordinator", "path:2"], ["collector"], ["agent"]], ids=lambda role: role[0]
)
def test_no_role_listens_beyond_loopback_without_a_key(role):
    said = invoke(*role, "--listen=0.0.0.0:0", "--join-timeout=0.1", code=2).output
    assert "accgossip keygen" in said and "--insecure" in said


def test_a_key_or_insecure_allows_it():
    for allowed in ({"key": new_key()}, {"insecure": True}):
        with ZmqTransport("tcp://0.0.0.0:*", **allowed) as port:
            assert not addresses.is_loopback(port.address)


def test_invalid_messages_are_dropped_and_counted_by_every_role(cluster):  # noqa: F811
    at_collector, at_agent, nowhere = free_addresses(3)
    coordinator = cluster.start("coordinator", "path:2")
    collector = cluster.start("collector", "--json", "--listen", at_collector)
    agent = cluster.start("agent", "--listen", at_agent)
    hello = msgpack.unpackb(encode(0, 0, new_id(), 0, Hello(False, nowhere, "0", None)))
    invalid = [
        b"\xc1 not msgpack",
        msgpack.packb(hello[:-1]),
        msgpack.packb([VERSION + 1, *hello[1:]]),
        encode(new_id(), 1, 0, 0, Offer(1e9)),  # Of another run.
        bytes(LARGEST_MESSAGE + 1),
    ]
    with zmq.Context() as context:  # Leaving it waits until all is sent; the run cannot begin before that.
        for address in (cluster.address, at_collector, at_agent):
            with context.socket(zmq.PUSH) as sender:
                sender.linger = WAIT_MS
                sender.connect(address)
                for message in invalid:
                    sender.send(message, copy=False)
    result = cluster.result(collector, coordinator, agent, cluster.start("agent"))
    assert result["dropped"] == 3 * len(invalid)
    assert result["values"] == accgossip.simulate("path:2").values


def test_keygen_makes_a_private_key_and_never_replaces_one(tmp_path):
    file = tmp_path / "cluster.key"
    invoke("keygen", file)
    first = read_key(file)
    assert file.stat().st_mode & 0o077 == 0
    assert "never overwritten" in invoke("keygen", file, code=2).output
    invoke("keygen", file, "--if-missing")
    assert read_key(file) == first
    assert first.secret.decode() not in repr(first)
    assert "cannot write the key" in invoke("keygen", tmp_path / "absent" / "cluster.key", code=2).output


def test_of_many_that_race_to_make_a_key_one_wins(tmp_path):
    won = []
    racers = [threading.Thread(target=lambda: won.append(ensure_key(tmp_path / "key"))) for _ in range(8)]
    for racer in racers:
        racer.start()
    for racer in racers:
        racer.join()
    assert sorted(won) == [False] * 7 + [True]
    assert [path.name for path in tmp_path.iterdir()] == ["key"]


def test_a_mistake_with_a_key_does_not_print_it(tmp_path):
    file = tmp_path / "cluster.key"
    ensure_key(file)
    text = file.read_text().strip()
    file.write_text(text[:-1])
    for given in (text, f" {text}\n", text[-64:], file):
        with pytest.raises(InputError) as error:
            read_key(given)
        assert text[-40:-1] not in str(error.value)


def test_a_key_of_format_1_still_opens(tmp_path):
    secret = zmq.curve_keypair()[1]
    (tmp_path / "old.key").write_text(f"accgossip-key-1:{z85.decode(secret).hex()}\n")
    assert read_key(tmp_path / "old.key") == ClusterKey(secret)
