"""Long y values on slow links between agents."""

import math
from collections import Counter

import numpy as np
import pytest

import accgossip
from accgossip.methods.settings import Settings
from accgossip.roles import messages as m
from accgossip.wire.codec import decode
from tests.faults import invariants
from tests.faults.cluster import Cluster


def between_agents(width, crossing_s, lose=lambda frame: False):
    """The bytes of each kind that the agents of a run send each other, where a y takes `crossing_s`."""
    cluster = Cluster("cycle:4", Settings(ticks=24), width=width).start()
    network, agents, sent, idle_at = cluster.network, set(cluster.addresses.values()), Counter(), Counter()
    send = network.send

    def slowly(source, target, data):
        if not {source, target} <= agents:
            return send(source, target, data)
        frame, link = decode(data), (source, target)
        sent[type(frame.message)] += len(data)
        idle_at[link] = max(idle_at[link], network.now) + crossing_s * len(data) / (8 * width)
        if not lose(frame):
            network.at(idle_at[link], lambda: send(source, target, data))

    network.send = slowly
    result = cluster.finish()
    invariants.check_numbers(cluster, result)
    assert result.status == "completed"
    return sent


@pytest.mark.parametrize(("width", "crossing_s"), [(100, 0.05), (1000, 0.3), (1000, 2.5), (20_000, 1.0)])
def test_a_slow_link_carries_hardly_more_than_a_fast_one(width, crossing_s):
    assert between_agents(width, crossing_s).total() <= 1.1 * between_agents(width, 0.0).total()


def test_a_lost_long_y_is_sent_again_once():
    sent = between_agents(20_000, 1.0, lambda frame: isinstance(frame.message, m.Offer) and frame.seq == 5)
    assert round(sent[m.Answer] / (8 * 20_000)) == 2


def test_a_slow_link_that_loses_nine_copies_in_a_row_is_not_given_up():
    lost = Counter()

    def lose(frame):
        copy = isinstance(frame.message, m.Offer | m.Answer) and frame.message.y and frame.seq == 5
        lost[frame.sender] += bool(copy)
        return copy and lost[frame.sender] <= 9

    between_agents(1000, 2.4, lose)
    assert max(lost.values()) == 10


def test_an_emulated_link_takes_its_time_and_nothing_is_resent(no_orphans):
    values = np.random.default_rng(0).standard_normal((2, 12_500))
    result = accgossip.run("path:2", values, ticks=3, link_bandwidth=2)
    assert result.values == accgossip.simulate("path:2", values, ticks=3).values
    assert result.seconds["consensus"] >= 3 * 0.4 and result.resent < 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (
            {"link_bandwidth": 0.1, "failure_timeout": 10},
            "takes 8 s .* raise --failure-timeout to 33",
        ),
        ({"link_bandwidth": 0}, "link_bandwidth must be"),
        ({"link_bandwidth": math.nan}, "link_bandwidth must be"),
    ],
)
def test_a_bandwidth_that_cannot_work_is_refused(options, words):
    with pytest.raises(accgossip.InputError, match=words):
        accgossip.run("path:2", np.zeros((2, 12_500)), **options)
