"""How many windows the coordinator keeps in flight."""

import math

import pytest

from accgossip.coordinator.options import RunOptions
from accgossip.coordinator.windows import Windows
from accgossip.methods.plan import make_plan
from accgossip.methods.settings import Settings
from accgossip.topologies.generators import generate

PLAN = make_plan(generate("cycle:16"), Settings())


def flights(run_options):
    """The ends of the windows in flight, each time that no more may go, in a run that never improves."""
    windows, stops = Windows(PLAN, run_options, 1, 0.0), []
    while not stops or stops[-1] < PLAN.last_tick:
        while windows.due_at < math.inf:
            stops.append(windows.take()[0])
        yield list(stops)
        if stops[-1] < PLAN.last_tick:
            windows.finished(stops.pop(0), 1.0)


@pytest.mark.parametrize(("window", "depth"), [(1, 1), (50, 2)])
def test_a_stated_window_keeps_its_depth(window, depth):
    assert {len(stops) for stops in flights(RunOptions(window=window))} == {depth}


def test_nothing_follows_a_window_that_may_be_the_last():
    seen = list(flights(RunOptions()))
    assert all(len(stops) == (2 if stops[0] < PLAN.predicted_ticks else 1) for stops in seen)
    assert {len(stops) for stops in seen} == {1, 2}
