"""Who belongs to a network: names, reused addresses, members that leave together, and forgotten ones."""

import networkx as nx
import pytest

from accgossip import InputError, NetworkError, Node
from accgossip.node.network.inquiries import Introduction
from accgossip.node.network.messages import Refusal
from accgossip.wire import addresses
from accgossip.wire.codec import decode
from tests.node.fake import address, assert_all_fail
from tests.node.jobs import attempt
from tests.node.overlay.fake import TIMEOUT_S
from tests.node.overlay.test_joining import VALUES, assert_mean_of, outcome


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(("ours", "theirs"), [("blue", "red"), ("blue", None), (None, "red")])
def test_a_node_of_another_network_is_told_both_names_and_nothing_else(joined, listed, ours, theirs):
    nodes, heard = joined(network=ours), []
    nodes.names = {0: "secret-0", 1: "secret-1"}
    nodes.network.taps[address(2)] = heard.append
    if listed:
        nodes.start(0, around={"secret-1": 1}, accept_new=True), nodes.start(1, around={"secret-0": 0})
        nodes.start(2, around={"guess": 0}, network=theirs, on_failure="continue")
    else:
        nodes.grow([0, 1]).join(2, network=theirs)
    words = [repr(name) if name else "no name" for name in (ours, theirs)]
    assert_all_fail(nodes.average(VALUES, places=[2], within_s=3), InputError, *words)
    assert_mean_of(nodes, [0, 1], within_s=1)
    assert heard and not any(b"secret" in data for data in heard)
    for message in (decode(data).message for data in heard):
        assert type(message) is (Refusal if listed else Introduction)
        assert listed or (message.incarnation, message.members) == (0, 0)


@pytest.mark.parametrize("name", ["", "\ud800"])
def test_a_networks_name_must_be_text(name):
    with pytest.raises(InputError, match="a network's name must be text"):
        Node("a", None, {}, network=name)


@pytest.mark.parametrize("place", [0, 2], ids=["the first", "another"])
@pytest.mark.parametrize(
    "how", ["closed", "killed", "killed long before", "killed, with its new network down"]
)
def test_a_member_that_moves_to_another_network_merges_nothing(joined, place, how):
    nodes = joined().grow(range(3))
    nodes.join(5, through=[5])
    nodes.nodes[place].close() if how == "closed" else nodes.crash(place)
    nodes.network.run_for(2 * TIMEOUT_S if how == "killed long before" else 0.1)
    if "down" in how:
        nodes.pause(5, 3 * TIMEOUT_S)
    nodes.join(place, through=[5])
    nodes.network.run_for(6 * TIMEOUT_S)
    assert_mean_of(nodes, sorted({0, 1, 2} - {place})), assert_mean_of(nodes, [place, 5])


def test_nobody_looks_for_a_member_that_closed(joined):
    nodes = joined().grow(range(3))
    nodes.nodes[2].close()
    nodes.network.run_for(0.1)
    nodes.join(2, through=[2])
    nodes.network.run_for(3 * TIMEOUT_S)
    assert nodes.agree([0, 1]) and nodes.agree([2])


@pytest.mark.parametrize("through", [[0], [2]], ids=["as before", "alone"])
def test_a_killed_member_is_found_again_when_it_knows_no_other_address(joined, through):
    nodes = joined().grow(range(3))
    nodes.crash(0), nodes.crash(2)
    nodes.network.run_for(3 * TIMEOUT_S)
    nodes.join(2, through)
    assert nodes.settle()


def test_a_balancer_is_asked_again_after_it_has_led_to_a_member(joined):
    nodes, front = joined(), "tcp://front:1"
    for place in (0, 1):
        nodes.network.machine_at[front] = address(place)
        nodes.join(place, through=[front])
        nodes.network.run_for(TIMEOUT_S)
        nodes.freeze(0)
    nodes.thaw(0)
    assert nodes.settle(within_s=TIMEOUT_S)
    nodes.network.machine_at[front] = address(2)
    nodes.join(2, through=[front])
    assert nodes.settle(within_s=TIMEOUT_S)


def test_a_name_with_both_families_does_not_delay_the_first_node(joined):
    nodes, name = joined(), "tcp://both:1"
    nodes.network.names[name] = [address(0), "tcp://[::1]:1"]
    nodes.join(0, through=[name])
    assert_mean_of(nodes, [0], within_s=0.2)


def test_each_address_of_an_advertised_name_is_tried(joined):
    nodes, name = joined().grow([0]), "tcp://both:1"
    nodes.network.names[name] = ["tcp://nothing:1", address(1)]
    nodes.grow([1], advertise=name).grow([2], listens=False)
    nodes.network.run_for(TIMEOUT_S / 2)
    assert nodes.links().has_edge("1", "2")


def test_a_member_announces_its_new_address(joined, monkeypatch):
    nodes, new = joined().grow(range(2)), "tcp://10.0.0.9:1"
    nodes.network.machine_at[new] = address(1)
    monkeypatch.setattr(addresses, "seen_from", lambda own, _: new if own == address(1) else own)
    nodes.network.run_for(TIMEOUT_S)
    assert {record.address for record in nodes.membership(0).reached.values()} == {address(0), new}


@pytest.mark.parametrize(("size", "restarted"), [(2, [0]), (4, [0, 1])])
@pytest.mark.parametrize(("down_s", "listens"), [(0, True), (0, False), (1.3 * TIMEOUT_S, True)])
def test_a_restarted_first_worker_catches_up_with_the_job(joined, size, restarted, down_s, listens):
    nodes, seen = joined(), []

    def start(place, x):
        def program(node):
            value, _ = node.catch_up(x)
            while True:
                seen.append((place, value := node.mix(value)))
                nodes.sleep(0.25)

        nodes.join(place, listens=listens or place in restarted)
        nodes.spawn(place, program)

    for place in range(size):
        start(place, 7.0)
    assert nodes.network.run_until(lambda: len(seen) > 12, 2 * TIMEOUT_S)
    for place in restarted:
        nodes.crash(place)
    nodes.network.run_for(down_s)
    seen.clear()
    for place in restarted:
        start(place, -100.0)
    nodes.network.run_for(4 * TIMEOUT_S)
    assert {place for place, _ in seen[-12:]} == set(range(size))
    assert [x for _, x in seen] == pytest.approx([7.0] * len(seen))


def test_a_job_is_not_new_while_a_member_waits_to_drop_the_first_workers_earlier_life(joined):
    nodes = joined(on_failure="abort").grow([0])
    nodes.grow([1], through=[1, 0]).grow([2], through=[1])
    nodes.network.names["tcp://first:1"] = [address(0)]
    nodes.join(
        0, through=["tcp://first:1"]
    )  # With another join, it does not answer its earlier life's links.
    nodes.begin(0, lambda _, node: (node.catch_up(1.0), node.members)[1])
    assert nodes.collect([0]) == [("0", "1", "2")]


def test_a_node_that_has_not_joined_has_found_no_members(joined):
    nodes = joined()
    nodes.join(1)
    error = outcome(nodes, 1, lambda node: node.wait_for(1, timeout=1))
    assert_all_fail([error], NetworkError, "'1' found no network in 1 s; '1' has not joined")


@pytest.mark.parametrize("apart_s", [0, 0.0007, 0.003])
def test_members_that_close_together_have_not_failed(joined, apart_s):
    nodes = joined(on_failure="abort").grow(range(16))
    staying = [1, min(map(int, nx.non_neighbors(nodes.links(), "1")))]
    for place in sorted(set(range(16)) - set(staying)):
        nodes.nodes[place].close()
        if apart_s:
            nodes.network.run_for(apart_s)
    assert_mean_of(nodes, staying, within_s=TIMEOUT_S)
    assert len(nodes.running()) == 2
    failures = {each["what"] for k in staying for each in nodes.nodes[k].status()["failures"]}
    assert failures <= {f"'{k}' was lost" for k in staying}


def test_a_member_that_was_cut_off_learns_who_has_closed_meanwhile(joined):
    nodes = joined(on_failure="abort").grow(range(4))
    nodes.partition([2])
    nodes.network.run_for(2 * TIMEOUT_S)
    nodes.nodes[3].close()
    nodes.network.run_for(TIMEOUT_S)
    nodes.network.heal()
    assert nodes.settle()
    assert_mean_of(nodes, range(3), within_s=TIMEOUT_S)


def test_a_member_that_dies_while_its_neighbours_close_has_failed(joined):
    nodes = joined(on_failure="abort").grow(range(12))
    closing = [int(name) for name in nodes.links()["5"]]
    nodes.crash(5)
    for place in closing:
        nodes.nodes[place].close()
    staying = sorted(set(range(12)) - {5, *closing})
    assert_all_fail(nodes.average(VALUES, places=staying), NetworkError, "'5' failed")


def test_a_node_closes_though_no_member_hears_its_farewell(joined):
    nodes = joined(on_failure="abort").grow(range(2))
    nodes.nodes[0].close()
    assert nodes.network.run_until(lambda: nodes.nodes[0].thread.peer.links.closed, 1)
    nodes.freeze(1, blocked=True)
    assert nodes.network.run_until(lambda: nodes.nodes[0].thread.ending, 1.6)


def ring(joined, listed):
    """Five nodes with "abort", and a function that starts one of them again."""
    nodes = joined(on_failure="abort")

    def start(place):
        around = {str(k): k for k in ((place - 1) % 5, (place + 1) % 5)}
        return nodes.start(place, around) if listed else nodes.join(place)

    for place in range(5):
        start(place)
    assert nodes.settle()
    return nodes, start


@pytest.mark.parametrize("listed", [False, True])
def test_a_forgotten_node_is_needed_by_nobody_until_it_has_come_back(joined, listed):
    nodes, start = ring(joined, listed)
    for forgetter in (1, 2):
        nodes.crash(4)
        assert_all_fail(nodes.average(VALUES, places=range(4)), NetworkError, "'4'")
        nodes.nodes[forgetter].forget("4")
        assert_mean_of(nodes, range(4), within_s=1)
        nodes.nodes[0].forget("4")
        assert nodes.run(lambda _, node: node.mix(1.0), range(4), within_s=1) == [1.0] * 4
        assert not any(nodes.nodes[place].status()["notices"] for place in range(4))
        start(4)
        assert nodes.settle()
        assert_mean_of(nodes, range(5), within_s=1)


def test_a_node_that_restarts_learns_who_has_been_forgotten(joined):
    nodes, start = ring(joined, listed=True)
    nodes.crash(4)
    nodes.network.run_for(1.5 * TIMEOUT_S)
    nodes.nodes[1].forget("4")
    nodes.network.run_for(1)
    start(3)
    assert_mean_of(nodes, range(4), within_s=TIMEOUT_S)


@pytest.mark.parametrize("listed", [False, True])
def test_only_a_node_that_is_known_and_gone_can_be_forgotten(joined, listed):
    nodes, _ = ring(joined, listed)
    for name, cause in [("0", "itself"), ("2", "is connected"), ("typo", "no such node")]:
        assert_all_fail([attempt(nodes.nodes[0].forget, name)], InputError, cause)
    assert_mean_of(nodes, range(5), within_s=1)
