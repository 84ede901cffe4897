"""How a local run adapts when its agents far outnumber the cores."""

import math
import os

from accgossip.wire.failure import DEFAULT_TIMEOUT_S

_TIMEOUT_PER_AGENT_S = 0.1  # On one core. Heartbeats then take a few percent of the machine, at any size.
_AGENTS_A_CORE_AT_FULL_PRIORITY = 16
_WEIGHT_PER_NICE = 1.25


def cores() -> int:
    """How many cores this process may use."""
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


def _agents_a_core(n: int) -> float:
    return n / cores()


def oversubscribed_timeout_s(n: int) -> float:
    """The default failure time-out. A live agent may wait while all the others have their turn."""
    return max(DEFAULT_TIMEOUT_S, float(round(_TIMEOUT_PER_AGENT_S * _agents_a_core(n))))


def niceness(n: int) -> int:
    """Lower the agents' priority until together they get the CPU share of 16 agents a core.

    The coordinator and the collector answer every agent, and would starve on the share of one.
    """
    return min(
        19, round(math.log(max(1.0, _agents_a_core(n) / _AGENTS_A_CORE_AT_FULL_PRIORITY), _WEIGHT_PER_NICE))
    )
