"""Ctrl-C at any line of a call leaves the node usable, and a callback cannot wait for its own node."""

import itertools
import queue
import sys
from concurrent import futures

import pytest

from accgossip import InputError, Node
from accgossip.node import runner
from tests.processes import free_addresses


def interrupted(action, at_line):
    """Raise KeyboardInterrupt before that line of the runner. False if the action has fewer."""
    lines = itertools.count()

    def trace(frame, event, argument):
        if event == "line" and next(lines) == at_line:
            raise KeyboardInterrupt
        return trace if frame.f_code.co_filename == runner.__file__ else None

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        action()
    except KeyboardInterrupt:
        return True
    except InputError:
        pass
    finally:
        sys.settrace(earlier)
    return False


@pytest.mark.parametrize("value", [1.0, "no number"], ids=["a good call", "one that is being cancelled"])
def test_after_an_interrupt_at_any_line_the_next_call_works_and_none_counts_twice(value):
    with Node("a", "127.0.0.1:0", {}) as node:
        state = node._runner.peer.state
        for line in itertools.count():
            made = state.made
            if not interrupted(lambda: node.exchange(value), line):
                break
            assert node.average(2.0, timeout=10) == 2.0
            assert state.made - made <= 1
        assert line > 20


@pytest.mark.parametrize(
    "wait", [futures.Future.result, futures.Future.exception, futures.wait], ids=lambda each: each.__name__
)
def test_a_callback_that_waits_for_its_own_node_gets_an_error(wait):
    (first, second), outcomes = free_addresses(2), queue.SimpleQueue()

    def then(_):
        future = a.average(2.0, wait=False)
        try:
            wait([future], 5) if wait is futures.wait else getattr(future, wait.__name__)(5)
        except Exception as error:
            outcomes.put((error, future))

    with Node("a", first, {"b": second}) as a, Node("b", second, {"a": first}) as b:
        a.average(1.0, wait=False).add_done_callback(then)
        b.average(1.0)
        error, future = outcomes.get(timeout=20)
        assert isinstance(error, InputError) and "must not wait" in str(error)
        assert b.average(4.0) == pytest.approx(3) == future.result(20)
