"""A node's x and d for one segment. `offer` and then `exchange` make one tick of `methods.rule`."""

from typing import Any

import numpy as np

from accgossip.methods.rule import Value, catch_up, exchange, offer
from accgossip.node.values.encoding import Numbers


class Registers:
    """It calls the rule as it stands. `s` and `q` are always those of the idle ticks before."""

    def __init__(self, x: Value) -> None:
        self._x, self._d = x, 0.0

    def read(self, s: float, q: float) -> Value:
        return catch_up(self._x, self._d, s, q)[0]

    def settle(self, s: float, q: float) -> None:
        self._x, self._d = catch_up(self._x, self._d, s, q)

    def offer(self, s: float, q: float, alpha: float) -> Value:
        self.settle(s, q)
        self._x = offer(self._x, self._d, alpha)
        return self._x

    def exchange(self, own: Value, theirs: Value, alpha: float, beta: float, gamma: float) -> None:
        self._x, self._d = exchange(own, theirs, self._d, alpha, beta, gamma, 0.0)


class RegistersInPlace(Registers):
    """For long segments, where the rule's new array for each operation is a third of all the time.

    `own` is y as the partner has it, which may be rounded. Both ends then compute h from the same two
    values, so the sum is kept.
    """

    _d: Any

    def __init__(self, x: Numbers) -> None:
        self._x, self._d = x.copy(), np.zeros_like(x)
        self._q = 1.0

    def offer(self, s: float, q: float, alpha: float) -> Value:
        self._x += (s + alpha * q) * self._d
        self._q = q
        return self._x

    def exchange(self, own: Value, theirs: Value, alpha: float, beta: float, gamma: float) -> None:
        h = own - theirs
        h *= 0.5
        self._x -= h
        self._d *= beta * (1.0 - alpha) * self._q
        h *= gamma - 1.0
        self._d -= h
