"""The feed and the history, without a server."""

import json

import numpy as np
import pytest

from accgossip.methods.plan import make_plan
from accgossip.methods.settings import Settings
from accgossip.readers import load_network
from accgossip.results.result import TracePoint
from accgossip.watch.feed import Feed
from accgossip.watch.history import MOST_EVENTS, MOST_POINTS, Cursor, History
from accgossip.watch.run_feed import RunFeed
from tests.watch.viewer import texts

RING = load_network("cycle:4", seed=0, notify=print)


@pytest.fixture
def history():
    return History()


@pytest.fixture
def feed(history):
    made = Feed(history.apply)
    made.network(RING, "acc2", ["a", "b"])
    return made


def test_a_sample_has_each_nodes_distance_and_skips_a_node_without_a_value(history, feed):
    for seconds in (0, 2):
        feed.sample(seconds, [[1, 10], [4, 10], [1, 6], [np.nan, np.nan]], [1, 10], count=50 * seconds)
    latest = history.changes(Cursor())["latest"]
    assert (latest["values"], latest["distances"]) == ([1, 4, 1, None], [0, 3, 4, None])
    assert latest["error"] == pytest.approx((25 / 3) ** 0.5)
    assert (latest["low"], latest["high"], latest["speed"]) == (1, 4, 50)


@pytest.mark.parametrize("step", [1.0, 0.0])
def test_memory_is_bounded_and_a_late_viewer_has_what_an_early_one_has(history, feed, step):
    cursor, points = Cursor(), []
    for k in range(6 * MOST_POINTS):
        feed.sample(k * step, [k, 0, 0, 0], k / 4)
        feed.event(k, f"event {k}")
        if k % 97 == 0 or k == 6 * MOST_POINTS - 1:
            update = history.changes(cursor)
            points = points[: update["kept"]] + update["points"]
            assert len(points) <= MOST_POINTS and len(update["events"]) <= MOST_EVENTS
    assert history.changes(cursor) is None
    late = history.changes(Cursor())
    assert late["points"] == points and late["latest"]["values"][0] == k
    assert np.diff([0, *(point["x"] for point in points), k * step]).max() <= k / 100


def test_thinning_keeps_a_peak_of_one_sample(history, feed):
    peaks = {101: 7.0, 1501: 8.0}
    for k in range(4 * MOST_POINTS):
        feed.sample(k, [0, 0, 0, 0], 0, error=peaks.get(k, 1.0))
    points = history.changes(Cursor())["points"]
    assert {point["x"]: point["error"] for point in points if point["error"] > 1} == peaks


def test_only_changes_of_nodes_and_links_become_events(history, feed):
    feed.cut(1, [("1", "0")])
    feed.cut(2, [("0", "1"), ("2", "3")])
    feed.cut(3, [("2", "3")])
    feed.lost(4, ["1", "2"])
    feed.cut(4, [])
    feed.lost(5, ["2"])
    feed.lost(6, ["2"])
    assert texts(history.changes(Cursor())) == [
        "the link between '0' and '1' is cut",
        "the link between '2' and '3' is cut",
        "the link between '0' and '1' is back",
        "nodes '1', '2' are lost",
        "node '1' is back",
    ]


def run_epoch(observer, number, network, lost, ticks, now):
    """An epoch of one window, in which node i holds i/(1 + tick). Its last sample does not count."""
    observer.epoch(number, make_plan(network, Settings()), ["value"], lost, now)
    samples = np.array([[[int(name) / (1 + tick)] for name in network.names] for tick in ticks])
    observer.window(
        ticks, samples, TracePoint(ticks[-2], 1.0, 0.0), lambda: [[1, 0, 0.5], [1, 2, 0.25]], now + 1
    )


def test_epochs_join_into_one_network_and_one_count_of_ticks(history):
    observer = RunFeed(Feed(history.apply))
    run_epoch(observer, 1, RING, [], [0, 4, 8], now=10)
    run_epoch(observer, 2, RING.subnetwork(range(4), [(0, 1)]), [], [0, 4, 8], now=20)
    assert history.changes(Cursor())["cut"] == [("0", "1")]
    run_epoch(observer, 3, RING.subnetwork([1, 2, 3]), ["0"], [0, 3, 6], now=30)
    state = history.changes(Cursor())
    assert [point["x"] for point in state["points"]] == [0, 4, 4, 8, 8, 11]
    assert [point["mean"] for point in state["points"]] == [1.5] * 4 + [2] * 2
    assert state["latest"]["values"] == [None, 0.25, 0.5, 0.75]
    assert (state["latest"]["waits"], state["latest"]["seconds"]) == ([0, 0, 0.75, 0], 21)
    assert texts(state)[1:] == [
        "the link between '0' and '1' is cut",
        "epoch 2: 4 nodes, 3 links",
        "node '0' is lost",
        "epoch 3: 3 nodes, 2 links",
    ]


def test_a_node_that_missed_the_first_epoch_is_drawn_once_it_joins(history):
    observer = RunFeed(Feed(history.apply))
    run_epoch(observer, 1, RING.subnetwork([1, 2, 3]), ["0"], [0, 3, 6], now=0)
    run_epoch(observer, 2, RING, [], [0, 4, 8], now=5)
    state = history.changes(Cursor())
    assert state["about"]["network"]["names"] == list(RING.names) and len(state["latest"]["values"]) == 4
    assert "node '0' is back" in texts(state)


def test_a_fast_run_sends_few_samples_and_always_its_last():
    records = []
    observer = RunFeed(Feed(records.append))
    run_epoch(observer, 1, RING, [], range(0, 80_000, 4), now=0)
    observer.window([79_996], np.ones((1, 4, 1)), TracePoint(79_996, 1.01, 0.0), list, 1.01)
    observer.finish()
    assert len(records) < 500 and records[-1]["count"] == 79_996
    assert json.loads(json.dumps(records)) == records  # Plain data, which a pipe can carry.
