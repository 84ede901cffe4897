"""The program's side of `mix` and `catch_up`. `Node` documents both."""

import operator
from functools import partial
from typing import Any

import numpy as np

from accgossip.errors import InputError
from accgossip.methods.settings import flag, number
from accgossip.node.mix.service import CatchUpCall, MixCall, Mixer
from accgossip.node.mix.values import Values, check_range
from accgossip.node.runner import LONGEST_TIMEOUT_S, Runner
from accgossip.node.values import flatten

_MOST_ROUNDS = 10**9


def mix(runner: Runner, x: Any, rounds: int, momentum: bool, timeout: float) -> Any:
    """One step. Whatever it raises, the step is counted, and what it had changed is kept for the next."""
    mixer, name = runner.peer.service(Mixer), runner.peer.links.name
    with runner.exclusive():
        try:
            flat = flatten(x)
            timeout_s = number("timeout", timeout, below=LONGEST_TIMEOUT_S)
            call = MixCall(
                timeout_s, values=Values(flat), rounds=_rounds(rounds), momentum=flag("momentum", momentum)
            )
        except InputError as error:
            reason = f"on {name!r}, {error}"
            runner.call_soon(partial(mixer.decline, reason, True))
            raise InputError(reason) from None
        except BaseException as error:
            runner.call_soon(partial(mixer.decline, f"on {name!r}, {type(error).__name__}", False))
            raise
        try:
            info = runner.wait(partial(mixer.start, call), partial(mixer.abandon, call, None), timeout_s)
            check_range(flat, call.values.pieces)
            result = flat.restore(call.values.blocks, reuse=True)
        except BaseException:
            runner.call_soon(partial(mixer.abandon, call, Values(flat)))
            raise
        runner.last = info
        return result


def catch_up(runner: Runner, x: Any, timeout: float) -> tuple[Any, int]:
    """A neighbour's value in the form of `x`, with its step; or `x` itself and 0 if no node has mixed."""
    mixer = runner.peer.service(Mixer)
    with runner.exclusive():
        flat, timeout_s = flatten(x), number("timeout", timeout, below=LONGEST_TIMEOUT_S)
        call = CatchUpCall(timeout_s, layout=flat.layout, summary=flat.summary, size=flat.size)
        outcome = runner.wait(partial(mixer.start, call), partial(mixer.abandon, call, None), timeout_s)
        return (x, 0) if outcome is None else (flat.restore(outcome[0]), outcome[1])


def _rounds(given: Any) -> int:
    if isinstance(given, bool) or not isinstance(given, int | np.integer) or not 1 <= given <= _MOST_ROUNDS:
        raise InputError(f"rounds must be a whole number from 1 to {_MOST_ROUNDS:,}, not {given!r}")
    return operator.index(given)
