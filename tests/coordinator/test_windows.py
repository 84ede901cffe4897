"""How many windows the coordinator keeps in flight."""

import math
from collections import Counter

import pytest

from accgossip.coordinator.options import RunOptions
from accgossip.coordinator.windows import Windows
from accgossip.gossip import messages as m
from accgossip.methods.plan import make_plan
from accgossip.methods.settings import Settings
from accgossip.topologies.generators import generate
from accgossip.wire.codec import decode
from tests.faults import invariants
from tests.faults.cluster import Cluster

PLAN = make_plan(generate("cycle:6"), Settings())


def flights(run_options):
    """The ends of the windows in flight, each time that no more may go, in a run that never improves."""
    windows, stops = Windows(PLAN, run_options, 1, 0.0), []
    while not stops or stops[-1] < PLAN.last_tick:
        while windows.due_at < math.inf:
            stops.append(windows.take()[0])
        yield list(stops)
        if stops[-1] < PLAN.last_tick:
            finished = stops.pop(0)
            windows.replied(finished)
            windows.replied(finished)  # In lockstep, both agents of the tick reply.


@pytest.mark.parametrize(("window", "depth"), [(1, 1), (50, 2)])
def test_a_stated_window_keeps_its_depth(window, depth):
    assert {len(stops) for stops in flights(RunOptions(window=window))} == {depth}


def test_nothing_follows_a_window_that_may_be_the_last():
    seen = list(flights(RunOptions()))
    assert all(len(stops) == (2 if stops[0] < PLAN.predicted_ticks else 1) for stops in seen)
    assert {len(stops) for stops in seen} == {1, 2}


def lockstep(topology):
    """The frames of a lockstep run of 128 ticks, each with the address that it reached."""
    cluster, seen = Cluster(topology, Settings(ticks=128), RunOptions(window=1)).start(), []
    for address in cluster.network.machines:
        cluster.network.taps[address] = lambda data, address=address: seen.append((address, decode(data)))
    invariants.check_numbers(cluster, cluster.finish())
    return seen


@pytest.mark.parametrize("topology", ["cycle:4", "cycle:64"])
def test_a_lockstep_tick_costs_messages_to_its_own_pair_and_its_share_of_a_sample(topology):
    kinds = Counter(type(frame.message) for _, frame in lockstep(topology))
    assert kinds[m.Offer] == 2 * 128
    assert kinds[m.Window] == kinds[m.Done] + kinds[m.Report] <= 3.5 * 128


def test_in_lockstep_no_exchange_begins_before_the_last_has_ended():
    ticks = [frame.seq for _, frame in lockstep("cycle:16") if isinstance(frame.message, m.Offer)]
    assert ticks == sorted(2 * list(range(128)))
