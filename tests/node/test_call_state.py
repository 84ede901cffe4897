"""The transitions of `CallState`, its invariants, and that nothing else assigns to it."""

import ast

import pytest
from hypothesis import given
from hypothesis import strategies as st

from accgossip.node.calls.cursor import Cursor
from accgossip.node.calls.state import CallState, NeighborAt, Presence, Progress, Stage
from tests.processes import ROOT

FIELDS = {name for name in vars(CallState("a", Cursor())) if not name.startswith("_")}


def assignments(source):
    """The fields that this code assigns to on an object called `state` or `_state`."""
    return [
        node.attr
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and node.attr in FIELDS
        if ast.unparse(node.value).endswith("state")
    ]


def test_only_its_own_transitions_assign_to_it():
    assert assignments("self.peer.state.made += 1; x, self._state.stage = y") == ["made", "stage"]
    for path in (ROOT / "accgossip").rglob("*.py"):
        assert assignments(path.read_text("utf-8")) == [], path


def test_a_new_node_takes_its_neighbours_count_with_a_jump():
    state = CallState("a", Cursor())
    number, progress = state.step_taken([NeighborAt(7, 5), NeighborAt(9, 6)], mixes=True)
    assert (number, progress.made, progress.jumped_at, state.stage) == (7, 5, 7, Stage.IN_JOB)


def test_a_jump_leaves_the_count_that_catch_up_has_given():
    state = CallState("a", Cursor())
    state.started_job(None)
    assert state.step_taken([NeighborAt(7, 5)], mixes=True)[1].made == 0


@pytest.mark.parametrize(("furthest", "averaged", "number"), [(18, False, 2), (19, False, 19), (3, True, 3)])
def test_a_node_waits_for_its_slowest_neighbour_unless_far_behind_or_after_an_average(
    furthest, averaged, number
):
    state = CallState("a", Cursor())
    state.step_taken([], mixes=True)
    if averaged:
        state.average_ended(tagged=False)
    assert state.step_skipped([NeighborAt(2, 0), NeighborAt(furthest, 0)]) == number


def test_the_count_of_averages_from_catch_up_holds_from_the_next_step():
    state = CallState("a", Cursor())
    state.caught_up(12, Progress(made=10, jumped_at=0, successes=4, averages=4))
    state.average_ended(tagged=False)
    number, progress = state.step_taken([NeighborAt(12, 10)], mixes=True)
    assert (number, progress.made, progress.averages) == (12, 10, 4)


def test_a_node_sits_out_only_up_to_the_next_average_or_its_own_next_step():
    state, before, after = CallState("a", Cursor()), Progress(3, 0, 0, 0), Progress(3, 0, 1, 1)
    state.stopped_mixing()
    assert state.sits_out(before) and not state.sits_out(after)
    state.step_called()
    assert not state.sits_out(before) and state.presence is Presence.PRESENT


TRANSITIONS = {
    "step": lambda state, k: state.step_taken([NeighborAt(state.upcoming_step + k, k)], mixes=False)[0],
    "skip": lambda state, k: state.step_skipped([NeighborAt(state.upcoming_step + k, k)]),
    "promise": lambda state, k: state.step_promised(k),
    "average": lambda state, k: state.average_ended(tagged=k % 2),
    "start": lambda state, k: state.started_job(None),
    "catch up": lambda state, k: state.caught_up(state.next_step + k, Progress(k, 0, 0, k)),
}


@given(st.lists(st.tuples(st.sampled_from(list(TRANSITIONS)), st.integers(0, 30)), max_size=20))
def test_the_invariants_hold_after_any_transitions(history):
    state, numbers = CallState("a", Cursor()), []
    for name, k in history:
        least_step, stage = state.least_step, state.stage
        if (number := TRANSITIONS[name](state, k)) is not None:
            assert number >= least_step and all(number > earlier for earlier in numbers)
            numbers.append(number)
        assert state.least_step >= least_step and state.stage.value >= stage.value
        assert all(number < state.next_step for number in numbers)
        assert (state.averages_since_step is None) == (not numbers)
