"""What must hold of every call that returned, whatever the programs and the faults were."""

import numpy as np

from tests.node.programs.worker import ATOL, PLACES


def check_calls(calls, graph, first=0):
    for call in calls[first:]:
        if call.result is not None:
            CHECKS[call.verb](call, calls, {str(place) for place in graph[call.worker.place]})


def calls_in(result, places, calls):
    """The call of each place that has gone into a combination of marked values."""
    return [calls[round(result[PLACES + k] / result[k])] for k in places]


def _check_average(call, calls, neighbors):
    places = [int(name) for name in call.info.members]
    assert all(call.result[k] > 10 * ATOL for k in places), "a mean lacks a member that it names"
    used = calls_in(call.result, places, calls)
    assert [(each.verb, each.worker.place) for each in used] == [("average", k) for k in places], (
        "a mean is not of the members that it names"
    )
    weights = np.array([each.weight for each in used], np.longdouble)  # Finer than any bound.
    exact = weights @ np.array([each.value for each in used]) / weights.sum()
    assert np.abs(call.result - exact).max() <= call.info.error_bound <= ATOL, "a mean is wrong"
    assert {each.tag for each in used} == {call.tag}, "a mean is of different tags"
    assert {each.quantity for each in used} == {call.quantity}, "a mean is of different quantities"
    assert call.tag is not None or call in used, "a mean lacks the caller's own value"


def _check_mix(call, calls, neighbors):
    assert np.isfinite(call.result).all(), "a mixed value is not finite"
    assert set(call.info.members) - neighbors == {str(call.worker.place)}, "a mix names strangers"


def _check_exchange(call, calls, neighbors):
    own = str(call.worker.place)
    assert {own, *call.result} == set(call.info.members) and set(call.result) <= neighbors
    assert call.worker.scenario.on_failure == "continue" or set(call.result) == neighbors, (
        "a value is lacking"
    )
    for name, value in call.result.items():
        theirs = calls[round(value[PLACES + int(name)])]
        assert theirs.verb == "exchange" and np.array_equal(value, theirs.value), "an exchanged value changed"
        if theirs.result and own in theirs.result:
            assert np.array_equal(theirs.result[own], call.value), "the two ends paired different steps"


def _check_catch_up(call, calls, neighbors):
    x, step = call.result
    if step == 0:
        assert np.array_equal(x, call.value), "catch_up dropped a value before any step was made"
        return
    sources = [
        each
        for each in calls
        if each.verb in ("mix", "exchange")
        and str(each.worker.place) in neighbors
        and each.began_at <= call.ended_at
    ]
    assert any(each.steps == step or not each.worker.knows_the_step for each in sources), (
        "catch_up gave a step that no neighbour has made"
    )


CHECKS = {
    "average": _check_average,
    "mix": _check_mix,
    "exchange": _check_exchange,
    "catch_up": _check_catch_up,
}
