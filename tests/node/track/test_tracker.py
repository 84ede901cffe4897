"""`Node.track`, from the public call down, on the fake network and on real sockets."""

import logging
import math
import signal
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

from accgossip import InputError, NetworkError, Node
from accgossip.node.track import service
from accgossip.node.track.rule import PLAIN, Momentum
from tests.faults.network import LinkFaults
from tests.node.track.scenario import play
from tests.processes import free_addresses, wait_until


def test_seeded_faults():
    assert {"settled", "settled, in a later epoch"} <= {play(seed) for seed in range(20)}


def test_a_new_input_moves_the_estimate_at_once(pair):
    first, second = pair.open_all([1, 3])
    assert (first.estimate, first.disagreement, first.exchanges) == (1.0, math.inf, 0)
    pair.settle(1e-14)
    pair.network.run_for(0.2)
    assert type(first.estimate) is float and first.disagreement < 1e-12 and first.exchanges > 2
    pair.update(0, 11)
    assert (first.estimate, first.disagreement, second.estimate) == pytest.approx((12, 10, 2))
    pair.settle()
    assert second.estimate == pytest.approx(7)


def test_a_lone_node_has_its_own_value(nodes_on):
    alone = nodes_on(nx.empty_graph(1))
    tracker = alone.open(0, [1, 2])
    alone.network.run_for(1)
    assert (tracker.estimate.tolist(), tracker.disagreement) == ([1, 2], 0)


def test_a_node_that_never_reaches_its_neighbour_does_not_look_settled(pair, caplog):
    pair.crash(1)
    tracker = pair.open(0, 1.0)
    pair.network.run_for(10)
    assert tracker.disagreement == math.inf and "never heard from '1'" in caplog.text


def test_the_interval_sets_the_rate_of_exchanges(pair):
    first, _ = pair.open_all([1, 3], interval=0.1)
    for step in range(50):
        pair.update(0, step)
        pair.network.run_for(0.2)
    assert first.exchanges == pytest.approx(100, abs=5)


def test_values_come_back_in_their_own_form_and_are_copied(pair):
    mine = {"w": np.array([[1, 2]], dtype=np.float32), "z": 1j, "none": np.empty(0)}
    first = pair.nodes[0].track(mine)
    second = pair.nodes[1].track({"z": 2 + 1j, "none": [], "w": [[3.0, 6.0]]})
    mine["w"][:] = np.nan
    pair.network.run_for(2)
    first.estimate["w"][:] = 0
    assert list(first.estimate) == ["w", "z", "none"] and first.estimate["w"].dtype == np.float32
    for tracker in (first, second):
        np.testing.assert_allclose(tracker.estimate["w"], [[2, 4]])
        assert tracker.estimate["z"] == pytest.approx(1 + 1j)


@pytest.mark.parametrize("size", [0, 1, 127, 20_000])
def test_vectors_of_any_length_cross_a_lossy_link(nodes_on, size):
    nodes = nodes_on(nx.path_graph(2), 0, LinkFaults(drop=0.1, repeat=0.1), failure_timeout=10)
    first, _ = nodes.open_all([np.arange(size), np.ones(size)])
    assert nodes.network.run_until(lambda: first.disagreement < 1e-10, 120)
    np.testing.assert_allclose(first.estimate, (np.arange(size) + 1) / 2, atol=1e-9)


@pytest.mark.parametrize(
    ("bad", "words"),
    [([1, math.nan], r"NaN at index \[1\]"), ([1, 1e301], "at most"), (5, r"\(2,\)"), ("ab", "str|text")],
)
def test_a_bad_update_keeps_the_last_good_input(pair, bad, words):
    first, _ = pair.open_all([[1, 2], [3, 4]])
    with pytest.raises(InputError, match=f"keeps its last input.*({words})"):
        first.update(bad)
    pair.settle()
    assert first.estimate == pytest.approx([2, 3])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"x": math.inf}, "finite"),
        ({"x": np.zeros(1_000_001)}, "limit"),
        ({"name": ""}, "name"),
        ({"name": 3}, "name"),
        ({"name": "\ud800"}, "name"),
        ({"name": "taken"}, "already has a tracker named 'taken'"),
        ({"interval": 0}, "interval"),
        ({"interval": 1e-9}, "interval"),
        ({"interval": math.nan}, "interval"),
        ({"momentum": "no"}, "momentum"),
    ],
)
def test_bad_arguments_are_refused_and_harm_no_other_tracker(pair, options, words):
    first, _ = pair.open_all([1, 3], name="taken")
    with pytest.raises(InputError, match=words):
        pair.nodes[0].track(**{"x": 1.0, **options})
    pair.settle()
    assert first.estimate == pytest.approx(2)


def test_the_number_of_trackers_is_bounded(pair, monkeypatch):
    monkeypatch.setattr(service, "MAX_TRACKERS", 2)
    trackers = [pair.nodes[0].track(1, name) for name in "ab"]
    with pytest.raises(InputError, match="the limit is 2"):
        pair.nodes[0].track(1, "c")
    trackers[0].close()
    assert pair.nodes[0].track(1, "c").name == "c"


def test_named_trackers_share_a_node_with_averages(nodes_on):
    nodes = nodes_on(nx.cycle_graph(4))
    nodes.open_all([1, 2, 3, 6])
    others = [nodes.nodes[place].track([place, 1], "other") for place in range(3)]
    assert nodes.average([4.0, 0.0, 0.0, 0.0]) == pytest.approx([1.0] * 4)
    nodes.settle()
    nodes.network.run_for(2)
    assert others[0].estimate == pytest.approx([1, 1])


def test_the_mean_covers_the_nodes_that_open_trackers_connect(nodes_on):
    nodes = nodes_on(nx.path_graph(3))
    left, right = nodes.open(0, 0.0), nodes.open(2, 9.0)
    nodes.network.run_for(1)
    assert (left.estimate, left.disagreement) == (0.0, math.inf)
    nodes.open(1, 3.0)
    nodes.settle()
    assert left.estimate == pytest.approx(4)
    nodes.close(1)
    nodes.open(1, 6.0)  # At once, with messages of the old one still on their way.
    nodes.settle()
    assert left.estimate == pytest.approx(5)
    nodes.close(1)
    nodes.network.run_for(0.01)
    assert (left.estimate, right.estimate, left.disagreement) == (0.0, 9.0, 0.0)


def members_of(trackers):
    return ["".join(tracker.members) for tracker in trackers]


def test_members_are_those_that_open_trackers_of_the_name_connect(nodes_on):
    nodes = nodes_on(nx.cycle_graph(6))
    trackers = nodes.open_all(range(6))
    assert members_of(trackers) == list("012345")
    nodes.nodes[0].track(0, "other")
    nodes.settle()
    assert members_of(trackers) == ["012345"] * 6
    view = nodes.nodes[1].thread.peer.membership.view
    nodes.close(0), nodes.close(3)
    nodes.network.run_for(0.1)
    assert members_of(trackers[k] for k in (1, 2, 4, 5)) == ["12", "12", "45", "45"]
    assert nodes.open(3, 3).members == ("3",)
    nodes.settle()
    assert trackers[1].members == tuple("12345")
    assert nodes.nodes[1].thread.peer.membership.view is view, "averages under way would have restarted"


def test_members_show_a_split_and_its_end_even_where_calls_would_abort(nodes_on):
    nodes = nodes_on(nx.path_graph(5), on_failure="abort")
    trackers = nodes.open_all([1] * 5)
    nodes.network.run_for(1)
    nodes.cut(2, 3)
    nodes.network.run_for(3)
    assert members_of(trackers) == ["012"] * 3 + ["34"] * 2
    nodes.network.heal()
    nodes.network.run_for(1)
    assert members_of(trackers) == ["01234"] * 5


def test_members_are_known_while_a_listed_neighbour_has_yet_to_start(nodes_on):
    nodes = nodes_on(nx.path_graph(4), start=False, failure_timeout=60)
    for place in range(3):
        nodes.start(place)
    trackers = nodes.open_all([1, 2, 6])
    nodes.settle()
    assert members_of(trackers) == ["012"] * 3


def test_members_end_where_the_form_changes(nodes_on):
    nodes = nodes_on(nx.path_graph(4))
    trackers = nodes.open_all([1, 2, [3, 3], [4, 4]])
    nodes.network.run_for(1)
    assert members_of(trackers[::3]) == ["01", "23"]
    with pytest.raises(InputError, match="on '2'"):
        trackers[1].members  # noqa: B018


def test_another_shape_raises_on_both_ends_until_it_is_mended(pair, caplog):
    first, second = pair.open_all([[1, 2], [1, 2, 3]])
    pair.network.run_for(0.5)
    for read in (lambda: first.estimate, lambda: second.estimate, lambda: first.disagreement):
        with pytest.raises(InputError, match=r"(?=.*\(2,\).* on '0')(?=.*\(3,\).* on '1')"):
            read()
    assert [record.levelno for record in caplog.records] == [logging.ERROR] * 2
    pair.update(0, [3, 4])
    pair.close(1)
    pair.open(1, [5, 6])
    pair.settle()
    assert first.estimate == pytest.approx([4, 5])


def test_other_settings_are_logged_and_the_link_takes_the_more_cautious(nodes_on, caplog):
    nodes = nodes_on(nx.path_graph(6))
    first = nodes.open(0, 6.0, interval=0.2, momentum=False)
    for place in range(1, 6):
        nodes.open(place, 0.0)
    nodes.settle()
    assert first.exchanges < nodes.network.now / 0.19 and nodes.state(0).links["1"].flow.g == 0
    assert len(caplog.messages) == 2
    assert all("their link uses interval=0.2, momentum=False" in line for line in caplog.messages)


def test_momentum_follows_the_view_and_is_cautious_while_that_is_not_the_trackers_graph(nodes_on):
    nodes = nodes_on(nx.cycle_graph(6))
    nodes.open_all(range(6))
    assert nodes.momentum(0) == PLAIN
    nodes.network.run_for(1)
    assert nodes.momentum(0) == pytest.approx(Momentum.of(1, 5 / 6))
    nodes.close(1)
    nodes.network.run_for(0.1)
    assert nodes.momentum(0) == pytest.approx(Momentum.of(1, 1))
    nodes.nodes[1].close()
    assert nodes.network.run_until(lambda: nodes.momentum(3).gamma < 1.5, 0.02)
    nodes.network.run_for(1)
    assert nodes.momentum(3) == pytest.approx(Momentum.of(2 - 2 * math.cos(math.pi / 5), 1))


def test_a_paused_neighbour_holds_up_only_its_own_links_and_then_leaves_the_mean(nodes_on):
    nodes = nodes_on(nx.complete_graph(4), failure_timeout=10)
    trackers = nodes.open_all([0.0, 0.0, 0.0, 4.0])
    nodes.settle()
    nodes.freeze(3)
    nodes.update(0, 3.0)
    nodes.network.run_for(2)
    assert [tracker.estimate for tracker in trackers[:3]] == pytest.approx([2, 2, 2])
    assert trackers[1].disagreement == pytest.approx(1)
    nodes.network.run_for(12)
    assert trackers[1].estimate == pytest.approx(1) and trackers[1].disagreement < 1e-9
    nodes.thaw(3)
    nodes.settle()


def test_parts_settle_apart_and_then_together_though_clocks_differ(nodes_on):
    rates = {place: 1 + 0.05 * (place % 2) for place in range(6)}
    nodes = nodes_on(
        nx.cycle_graph(6), 0, LinkFaults(drop=0.2, repeat=0.2, jitter_s=0.01, burst=4), rates=rates
    )
    trackers = nodes.open_all([1e18, 2, 3, 10, 20, 30])
    nodes.network.run_for(1)
    nodes.cut(2, 3), nodes.cut(5, 0)
    nodes.settle(1e6, without=[(2, 3), (5, 0)])
    nodes.network.run_for(6)
    assert trackers[4].estimate == pytest.approx(20, abs=1e-10)
    nodes.update(0, 1)
    nodes.network.heal()
    nodes.settle(1e-12)
    assert trackers[4].estimate == pytest.approx(11)


def test_a_newcomer_joins_and_a_removed_neighbour_leaves(nodes_on):
    nodes = nodes_on(nx.path_graph(3), start=False, accept_new=True)
    nodes.start(0), nodes.start(1, {"0": 0})
    first, _ = nodes.open_all([1, 2])
    nodes.settle()
    nodes.start(2)
    nodes.open(2, 6)
    nodes.settle()
    assert first.estimate == pytest.approx(3)
    nodes.nodes[1].remove_neighbor("2")
    nodes.settle(without=[(1, 2)])


def test_a_closed_tracker_or_node_gives_no_estimate():
    with Node("a", "127.0.0.1:0", {}) as node:
        with node.track(1.0) as closed:
            assert closed.estimate == 1.0
        tracker = node.track(2.0)
        closed.close()
        assert tracker.estimate == 2.0
        for use in (lambda: closed.estimate, lambda: closed.disagreement, lambda: closed.update(1)):
            with pytest.raises(InputError, match="tracker 'default' is closed"):
                use()
    for use in (lambda: tracker.estimate, lambda: tracker.update(1), lambda: node.track(1, "other")):
        with pytest.raises(NetworkError, match="node 'a' is closed"):
            use()
    tracker.close()
    assert tracker.exchanges == 0


def test_a_stopped_node_gives_no_estimate():
    with Node("a", "127.0.0.1:0", {}) as node:
        tracker = node.track(1.0)
        node._runner.call_soon(lambda now: 1 / 0)
        with pytest.raises(NetworkError, match="has stopped: ZeroDivisionError"):
            wait_until(lambda: tracker.estimate is None)


@pytest.mark.usefixtures("no_orphans")
def test_real_processes_through_a_pause_a_kill_and_a_restart():
    a, b = free_addresses(2)
    script = (
        "import accgossip, sys\n"
        f"node = accgossip.Node('b', {b!r}, {{'a': {a!r}}}, failure_timeout=2)\n"
        "trackers = node.track(float(sys.argv[1])), node.track([float(sys.argv[1])] * 50_000, 'long')\n"
        "sys.stdin.read()"
    )

    def reaches(mean):
        wait_until(lambda: abs(tracker.estimate - mean) < 1e-12 and abs(long.estimate - mean).max() < 1e-12)

    with Node("a", a, {"b": b}, failure_timeout=2) as node:
        tracker, long = node.track(1.0), node.track(np.ones(50_000), "long")
        with subprocess.Popen([sys.executable, "-c", script, "3"], stdin=subprocess.PIPE) as other:
            try:
                reaches(2)
                other.send_signal(signal.SIGSTOP)
                reaches(1)
                other.send_signal(signal.SIGCONT)
                reaches(2)
            finally:
                other.kill()
        with subprocess.Popen([sys.executable, "-c", script, "7"], stdin=subprocess.PIPE):
            reaches(4)
        reaches(1)


def test_an_estimate_that_its_type_cannot_hold_is_an_error(fake):
    nodes = fake(nx.path_graph(2))
    narrow, wide = nodes.nodes[0].track(np.float16(1)), nodes.nodes[1].track(1e6 - 1)
    assert nodes.network.run_until(lambda: wide.estimate == pytest.approx(5e5), 30)
    with pytest.raises(InputError, match="too large for the type"):
        narrow.estimate  # noqa: B018
