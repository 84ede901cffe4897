"""How many windows the coordinator keeps in flight."""

import math
from collections import Counter

import pytest

from accgossip.coordinator.options import RunOptions
from accgossip.coordinator.windows import Windows
from accgossip.methods.plan import make_plan
from accgossip.methods.settings import Settings
from accgossip.roles import messages as m
from accgossip.topologies.generators import generate
from accgossip.wire.codec import decode
from tests.faults import invariants
from tests.faults.cluster import Cluster

PLAN = make_plan(generate("cycle:6"), Settings())


def flights(run_options):
    """The ends of the windows in flight, each time that no more may go, in a run that never improves."""
    windows, stops = Windows(PLAN, run_options, 1), []
    windows.start(0.0)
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


def sent(topology, **settings):
    """The ends of the windows of a run, and the tick of its verdict."""
    cluster, stops = Cluster(topology, Settings(**settings)).start(), []
    cluster.network.taps[cluster.addresses["0"]] = lambda data: stops.append(decode(data).message)
    ticks = cluster.finish().ticks
    return [message.stop for message in stops if isinstance(message, m.Window)], ticks


@pytest.mark.parametrize(("sampling", "most_windows"), [("uniform", 3), ("sweep", 1)])
def test_a_run_takes_few_windows_and_hardly_passes_its_verdict(sampling, most_windows):
    stops, ticks = sent("cycle:32", sampling=sampling)
    assert len(stops) <= most_windows and stops[-1] <= 1.1 * ticks


def test_the_next_window_is_sent_early_only_far_from_the_end():
    plan = make_plan(generate("cycle:64"), Settings())
    windows, depths = Windows(plan, RunOptions(), 1), []
    assert windows.due_at == math.inf
    windows.start(0.0)
    stops = [windows.take()[0]]
    while stops[-1] < plan.predicted_ticks:
        windows.replied(stops[-2] if stops[1:] else -1)
        depths.append(windows.due_at < math.inf)
        stops.append(windows.take()[0])
    assert depths == [True, True, False]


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
