"""Links that half work, addresses that move, and nodes that cannot be called, on the fake network."""

import itertools
import logging
import math

import networkx as nx
import numpy as np
import pytest
from msgspec.structs import replace

from accgossip import InputError, NetworkError
from accgossip.node.network import handshake, sessions
from accgossip.node.network.handshake import Handshake
from accgossip.node.network.liveness import Liveness
from accgossip.node.network.messages import Greeting, Receipt
from accgossip.wire.codec import decode, encode
from accgossip.wire.sender import Sender
from tests.faults.network import NO_FAULTS, FakeTransport, LinkFaults
from tests.node.fake import LOSSY, VALUES, address, assert_all_fail
from tests.node.test_membership import PAIR, TIMEOUT_S, assert_mean_of

TRIANGLE = nx.cycle_graph(3)
A, B = address(0), address(1)
LONG = [np.full(2000, value) for value in VALUES]

HALF_WORKING = {
    "one way": lambda network: network.refuse(B, A),
    "one way, for packets": lambda network: network.cut(B, A, both_ways=False),
    "short messages one way": lambda network: network.limit(B, A, 1400),
    "short messages": lambda network: network.limit(B, A, 1400, both_ways=True),
}


def links(nodes, place):
    return nodes.nodes[place].thread.peer.links


def ends(nodes):
    """The session at each end of the link between 0 and 1."""
    return [(link := links(nodes, k).up.get(str(1 - k))) and link.session for k in (0, 1)]


def break_and_mend(nodes, fault, caplog):
    assert_mean_of(nodes, TRIANGLE)
    HALF_WORKING[fault](nodes.network)
    for place in TRIANGLE:
        nodes.call(place, LONG[place])
    assert nodes.network.run_until(lambda: not any(ends(nodes)), 3 * TIMEOUT_S), "it was not dropped"
    warned = [record.getMessage() for record in caplog.records if record.levelno == logging.WARNING]
    assert sum("'0'" in text and "'1'" in text for text in warned) == 2
    assert not nodes.network.run_until(lambda: any(ends(nodes)), 6 * TIMEOUT_S), "it came up while broken"
    assert np.array(nodes.collect(within_s=0)) == pytest.approx(2.0)
    nodes.network.heal()
    assert nodes.network.run_until(lambda: all(ends(nodes)), 2 * TIMEOUT_S)
    assert np.array(nodes.average(LONG)) == pytest.approx(2.0)


@pytest.mark.parametrize("faults", [NO_FAULTS, LOSSY], ids=["clean", "lossy"])
@pytest.mark.parametrize("fault", HALF_WORKING)
def test_a_link_that_half_works_is_dropped_at_both_ends_until_it_is_mended(fake, caplog, fault, faults):
    break_and_mend(fake(TRIANGLE, faults=faults), fault, caplog)


@pytest.mark.parametrize("fault", ["short messages one way", "short messages"])
@pytest.mark.parametrize("silent_end", [0, 1])
def test_so_is_one_whose_end_does_not_listen(fake, caplog, fault, silent_end):
    nodes = fake(TRIANGLE, start=False, on_failure="continue", accept_new=True)
    for place in TRIANGLE:
        around = {str(k): k for k in TRIANGLE[place] if k != silent_end}
        nodes.start(place, around, listens=place != silent_end)
    HALF_WORKING[fault](nodes.network)
    assert np.array(nodes.average(LONG, within_s=3 * TIMEOUT_S)) == pytest.approx(2.0)
    assert not nodes.network.run_until(lambda: any(ends(nodes)), 6 * TIMEOUT_S)
    nodes.network.heal()
    assert nodes.network.run_until(lambda: all(ends(nodes)), TIMEOUT_S)


@pytest.mark.parametrize(
    ("fault", "owner", "safeguard", "outcome"),
    [
        ("one way", Liveness, "on_receipt", "not dropped"),
        ("short messages", Sender, "_note_loss", "not dropped"),
        ("short messages", Handshake, "distrust", "not dropped|came up"),
    ],
)
def test_each_safeguard_is_needed(fake, caplog, monkeypatch, fault, owner, safeguard, outcome):
    monkeypatch.setattr(owner, safeguard, lambda *arguments: None)
    with pytest.raises(AssertionError, match=outcome):
        break_and_mend(fake(TRIANGLE), fault, caplog)


def test_an_error_says_that_a_link_half_works(fake):
    nodes = fake(PAIR)
    assert_mean_of(nodes, PAIR)
    nodes.network.refuse(B, A)
    deaf, unheard = nodes.average(VALUES, within_s=2.5 * TIMEOUT_S)
    assert_all_fail([deaf], NetworkError, "only the messages to '1' arrived")
    assert_all_fail([unheard], NetworkError, "half worked", f"nothing answers at {A}")


@pytest.mark.parametrize(("lost", "within_s"), [(0, 0.01), (1, 0.4 * TIMEOUT_S)])
def test_the_end_that_finds_out_tells_the_other(fake, lost, within_s):
    nodes = fake(PAIR)
    assert_mean_of(nodes, PAIR)
    network, send, receipts = nodes.network, nodes.network.send, itertools.count()

    def lose_receipts(source, target, data):
        if not isinstance(decode(data).message, Receipt) or next(receipts) >= lost:
            send(source, target, data)

    network.send = lose_receipts
    network.limit(B, A, 1400)
    nodes.call(0, LONG[0]), nodes.call(1, LONG[1])
    assert network.run_until(lambda: not all(ends(nodes)), 2 * TIMEOUT_S)
    assert network.run_until(lambda: not any(ends(nodes)), within_s)


@pytest.mark.parametrize("fault", HALF_WORKING)
def test_a_short_spell_of_half_working_ends_no_session(fake, fault):
    nodes = fake(PAIR)
    assert_mean_of(nodes, PAIR)
    before = ends(nodes)
    HALF_WORKING[fault](nodes.network)
    nodes.network.at(nodes.network.now + 0.78 * TIMEOUT_S, nodes.network.heal)
    assert np.array(nodes.average(LONG)) == pytest.approx(1.5)
    assert ends(nodes) == before


@pytest.mark.parametrize("listens", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_neighbour_in_long_c_calls_is_kept_while_data_waits_for_it(fake, listens, seed):
    nodes = fake(PAIR, seed, LOSSY, start=False)
    nodes.start(0, around={}, accept_new=True)
    nodes.start(1, listens=listens)
    assert_mean_of(nodes, PAIR)
    nodes.network.run_for(2.0)
    before = ends(nodes)
    nodes.call(0, LONG[0], timeout=200), nodes.call(1, LONG[1], timeout=200)
    for _ in range(4):
        nodes.network.run_for(0.002)
        nodes.pause(1, 3 * TIMEOUT_S, blocked=True)
        nodes.network.run_for(3 * TIMEOUT_S)
    assert np.array(nodes.collect()) == pytest.approx(1.5)
    assert ends(nodes) == before


def swap_and_average(nodes):
    assert_mean_of(nodes, range(3))
    nodes.network.swap_addresses(address(1), address(2), lag_s=4 * TIMEOUT_S)
    nodes.network.run_for(4.5 * TIMEOUT_S)
    assert_mean_of(nodes, range(3), timeout=TIMEOUT_S)


def test_host_names_whose_addresses_were_swapped_are_looked_up_again(fake, monkeypatch):
    swap_and_average(fake(nx.star_graph(2)))
    monkeypatch.setattr(FakeTransport, "look_up_again", lambda *arguments: None)
    with pytest.raises(AssertionError, match="the address that '0' has for '1' is that of '2'"):
        swap_and_average(fake(nx.star_graph(2)))


def test_addresses_that_are_swapped_at_any_moment_of_a_handshake_are_looked_up_again(fake):
    for after_ms in range(6):
        nodes = fake(PAIR)
        nodes.network.run_for(TIMEOUT_S / 2)
        nodes.start(1)
        nodes.network.run_for((after_ms + 0.5) / 1000)
        nodes.network.swap_addresses(A, B, lag_s=TIMEOUT_S)
        nodes.network.run_for(4 * TIMEOUT_S)
        assert_mean_of(nodes, PAIR, timeout=TIMEOUT_S)


def talk_to_itself(nodes):
    assert_mean_of(nodes, PAIR)
    nodes.network.swap_addresses(A, B, lag_s=100 * TIMEOUT_S)
    for place in PAIR:
        nodes.spawn(place, lambda node, k=place: nodes.outcomes[k].append(node.exchange(VALUES[k])))
    assert nodes.collect(within_s=3 * TIMEOUT_S) == [{}, {}]
    assert not any(ends(nodes))


def test_a_node_whose_frames_come_back_to_it_is_not_its_own_neighbour(fake, monkeypatch):
    talk_to_itself(fake(PAIR, on_failure="continue"))
    monkeypatch.setattr(sessions, "stream_id", lambda one, other: one ^ other)  # The same in both directions.
    with pytest.raises(AssertionError, match=r"'1': 1\.0"):
        talk_to_itself(fake(PAIR, on_failure="continue"))


def greetings_in_a_second_of_wrong_echoes(nodes):
    network, send, greetings = nodes.network, nodes.network.send, []

    def spoil(source, target, data):
        *header, message = decode(data)
        if isinstance(message, Greeting):
            greetings.append(message)
            data = encode(*header, replace(message, echo=1))
        send(source, target, data)

    network.send = spoil
    network.run_for(1.0)
    return len(greetings)


def test_two_ends_that_never_agree_do_not_flood_each_other(fake, monkeypatch):
    assert greetings_in_a_second_of_wrong_echoes(fake(PAIR)) < 200
    monkeypatch.setattr(handshake, "_MOST_ANSWERS", math.inf)
    assert greetings_in_a_second_of_wrong_echoes(fake(PAIR)) > 2000


def test_the_round_trip_is_known_soon_and_follows_the_link(fake):
    nodes = fake(PAIR, faults=LinkFaults(delay_s=0.02))
    nodes.network.run_for(0.15)
    assert links(nodes, 0).up["1"].round_trip_s == pytest.approx(0.04)
    nodes.network.faults = LinkFaults(delay_s=0.1)
    nodes.network.run_for(10 * TIMEOUT_S)
    assert links(nodes, 0).up["1"].round_trip_s == pytest.approx(0.2)
    assert links(nodes, 0).up["1"].delay_s == pytest.approx(0.02)


def test_every_byte_is_counted(fake):
    nodes = fake(TRIANGLE, faults=LOSSY)
    nodes.average(LONG)
    assert sum(links(nodes, place).bytes_sent for place in TRIANGLE) == nodes.network.counts["bytes"]


# Nodes that cannot be called


def hub_and(fake, *listens, **options):
    nodes = fake(nx.star_graph(len(listens)), start=False, **options)
    nodes.start(0, around={}, accept_new=True)
    for place, each in enumerate(listens, 1):
        nodes.start(place, listens=each)
    return nodes


@pytest.mark.parametrize("on_failure", ["abort", "continue"])
@pytest.mark.parametrize("event", ["it restarts", "the hub restarts", "an outage", "a pause"])
def test_a_node_that_does_not_listen_takes_part_and_comes_back(fake, event, on_failure):
    nodes = hub_and(fake, False, False, on_failure=on_failure, faults=LOSSY)
    assert_mean_of(nodes, range(3))
    if event == "it restarts":
        nodes.start(1, listens=False)
    elif event == "the hub restarts":
        nodes.start(0, around={}, accept_new=True)
    else:
        nodes.network.cut(A, B) if event == "an outage" else nodes.freeze(1)
        assert nodes.network.run_until(lambda: not ends(nodes)[0], 1.1 * TIMEOUT_S)
        nodes.network.run_for(TIMEOUT_S)
        nodes.network.heal(), nodes.thaw(1)
    nodes.network.run_for(TIMEOUT_S / 2)
    assert_mean_of(nodes, range(3))


def test_a_second_node_of_one_name_is_turned_away_though_neither_listens(fake):
    nodes = hub_and(fake, False, on_failure="continue", names={2: "1"})
    assert_mean_of(nodes, PAIR)
    nodes.start(2, around={"0": 0}, listens=False)
    assert_all_fail(nodes.average(VALUES, places=[2]), InputError, "two nodes are named '1'")
    assert_mean_of(nodes, PAIR)


def test_a_node_that_does_not_listen_is_told_why_it_is_not_taken(fake):
    nodes = fake(PAIR, start=False)
    nodes.start(0, around={})
    nodes.start(1, listens=False)
    assert_all_fail(nodes.average(VALUES, places=[1]), InputError, "does not list '1'")


@pytest.mark.parametrize(("hub_s", "own_s"), [(10, 10), (1, 30), (100, 2)])
def test_a_forwarded_port_must_be_advertised(fake, caplog, hub_s, own_s):
    nodes = fake(PAIR, start=False, on_failure="continue")
    nodes.network.hidden.add(B)
    nodes.network.machine_at["tcp://gateway:31000"] = B
    nodes.start(0, around={}, accept_new=True, failure_timeout=hub_s)
    nodes.start(1, failure_timeout=own_s)
    assert_all_fail(nodes.average(VALUES, places=[1]), InputError, f"cannot reach '1' at {B}", "advertise=")
    assert "advertise=" in caplog.text and "advertise=" in links(nodes, 1).contacts.unreachable
    nodes.start(1, advertise="gateway:31000")
    nodes.network.run_for(1.0)
    assert_mean_of(nodes, PAIR)


def test_only_a_node_that_listens_can_advertise(fake):
    with pytest.raises(InputError, match="no address to advertise"):
        fake(PAIR, start=False).start(0, listens=False, advertise="gateway:31000")


def test_no_session_opens_along_a_connection_that_has_been_replaced(fake, monkeypatch):
    nodes = fake(nx.empty_graph(0))
    nodes.start(0, {}, accept_new=True)
    arrive, replaced = nodes.network._arrive, []

    def rename(to, data, origin):  # As ZeroMQ does to what it still holds of such a connection.
        greeting = decode(data).message
        if to == address(0) and isinstance(greeting, Greeting) and greeting.echo and not replaced:
            replaced.append(origin := origin.replace(" ", " replaced-", 1))
        arrive(to, data, origin)

    monkeypatch.setattr(nodes.network, "_arrive", rename)
    nodes.start(1, {"0": 0}, listens=False)
    assert nodes.average([1.0, 3.0], places=[0, 1], within_s=3) == [2.0, 2.0] and replaced
