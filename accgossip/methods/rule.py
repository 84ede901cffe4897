"""The update rule: Algorithm 2 of Loizou, Rabbat and Richtárik, as one node sees it.

The simulator, its compiled form, the agents and a node's `average` of a short value call these functions.
They use only +, −, × and ÷, so floats, arrays and compiled code round alike, on every host. Three parts of
the node have forms of their own: `mix` and the `average` of a long value work in place, to save memory,
and `track` keeps its state on the links.

A node keeps x and d = v − x in place of the paper's x and v. As d shrinks to zero it keeps its
precision, which v would lose beside a large mean. In these terms a tick is

    y = αv + (1 − α)x = x + αd          on every node
    h = (y − y_partner)/2               on the drawn pair, and 0 elsewhere
    x ← y − h
    v ← βv + (1 − β)y − γh,   that is   d ← β(1 − α)d − (γ − 1)h

The two baselines are special cases. `pairwise` is α = 0, γ = 1, where d stays zero. `heavy-ball`
is α = 0, γ = 2, where d is x − x_prev, and x also gains `momentum`·d.
"""

from collections.abc import Sequence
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


def disagreement(y: Value, theirs: Sequence[Value], weights: Sequence[float]) -> Value:
    """This node's entry of Ly, from the y of its neighbours and the weights of their links.

    Give the neighbours in ascending order, or the bits will depend on who answered first.
    """
    total: Value = 0.0
    for other, weight in zip(theirs, weights, strict=True):
        total += y - other if weight == 1.0 else weight * (y - other)
    return total


class RoundRegisters:
    """A node's registers in synchronous rounds, each of which is x ← x − sₖ·Lx + mₖ·(x − x_before).

    Nodes swap x only in a plan's first round, which is the one with mₖ = 0. After that they swap their
    last moves, and add up Lx from those. Later rounds magnify a rounding error in what is swapped, and in
    this form it is small beside the moves, however large an offset the values share.
    """

    __slots__ = ("_moved", "_residual", "_start", "_y")

    def __init__(self, x: Value) -> None:
        self._start: Value = x
        self._y: Value = x
        self._moved: Value = 0.0
        self._residual: Value = 0.0

    @property
    def x(self) -> Value:
        """The node's estimate of the average."""
        return self._start + self._moved

    def offer(self, momentum: float) -> Value:
        """Begin a round, and return the y to send to every neighbour. It is never changed in place."""
        if momentum == 0.0:
            self._start = self._y = self.x
            self._moved = self._residual = 0.0
        return self._y

    def update(self, disagreement: Value, step: float, momentum: float) -> None:
        """End the round, given this node's entry of Ly."""
        self._residual += disagreement
        self._y = momentum * self._y - step * self._residual
        self._moved += self._y
