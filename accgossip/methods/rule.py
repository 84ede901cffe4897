"""The update rule: Algorithm 2 of Loizou, Rabbat and Richtárik, as one node sees it.

The simulator, its compiled form, the agents and the embedded node all call these functions. They
use only +, −, × and ÷, so floats, arrays and compiled code round alike, on every host.

A node keeps x and d = v − x in place of the paper's x and v. As d shrinks to zero it keeps its
precision, which v would lose beside a large mean. In these terms a tick is

    y = αv + (1 − α)x = x + αd          on every node
    h = (y − y_partner)/2               on the drawn pair, and 0 elsewhere
    x ← y − h
    v ← βv + (1 − β)y − γh,   that is   d ← β(1 − α)d − (γ − 1)h

The two baselines are special cases. `pairwise` is α = 0, γ = 1, where d stays zero. `heavy-ball`
is α = 0, γ = 2, where d is x − x_prev, and x also gains `momentum`·d.
"""

from typing import Any

Value = Any
"""A float or an array of float64. Numba cannot see through a generic, so this is left open."""


def idle_map(decay: Any, drift: Any, stationary: bool, since: Any, until: Any) -> tuple[Any, Any]:
    """The (s, q) for which the idle ticks from `since` to `until` give x += s·d and d *= q.

    The tables are those of a `timeline.Block`, and ticks count from its start. They may be arrays.
    """
    if stationary:
        return drift[until - since], decay[until - since]
    q = decay[until] / decay[since]
    return drift[since] - q * drift[until], q


def catch_up(x: Value, d: Value, s: Value, q: Value) -> tuple[Value, Value]:
    """The registers after a stretch of idle ticks."""
    return x + s * d, q * d


def offer(x: Value, d: Value, alpha: float) -> Value:
    """The y that a node sends to its partner."""
    return x + alpha * d


def exchange(
    y: Value, y_partner: Value, d: Value, alpha: float, beta: float, gamma: float, momentum: float
) -> tuple[Value, Value]:
    """The new x and d of a node that has swapped y with its partner."""
    h = (y - y_partner) * 0.5
    x = y - h
    if momentum:
        x = x + momentum * d
    return x, beta * (1.0 - alpha) * d - (gamma - 1.0) * h
