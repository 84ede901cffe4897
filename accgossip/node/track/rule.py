"""The update rule of tracking: accelerated gossip in continuous time, with its registers on the links.

A node holds two flows for each link, f and g, which are the negatives of its neighbour's. In the terms
of `methods.rule`, x = input − Σf and d = −Σg. So a new input moves x at once, and when both ends forget
a link, every connected part sums to its own inputs again (flow updating: Jesus, Baquero and Almeida).

Time stands in for the common tick (continuized gossip: Even and others, 2021):

    over t seconds      q = exp(−2ηt),   f += (1 − q)g/2,   g ← qg
    at an exchange      h = (x − x_neighbour)/2,   f += h,   g += (γ − 1)h

Each link has its own γ and η, which one end chooses. No choice can change the sum, only the speed.
"""

import math
from collections.abc import Callable
from operator import methodcaller
from typing import NamedTuple

import numpy as np

from accgossip.arrays import Floats, largest
from accgossip.methods.rule import Value
from accgossip.topologies.network import Network
from accgossip.topologies.spectrum import spectrum

_DRAIN = 0.1
_DRAIN_CAP = 0.2


class Arithmetic(NamedTuple):
    """The few operations in which one number and a vector differ.

    A tracker of one number computes with floats, which is several times as fast as NumPy. Values are never
    changed in place, so another thread may read one at any time.
    """

    maximum: Callable[[Value, Value], Value]
    minimum: Callable[[Value, Value], Value]
    norm: Callable[[Value], float]
    """The size of the largest component."""
    any: Callable[[Value], bool]
    where: Callable[[Value, Value], Value]
    """The value in the components where the condition holds, and zero in the others."""


SCALAR = Arithmetic(max, min, abs, bool, lambda holds, x: x if holds else 0.0)
VECTOR = Arithmetic(
    np.maximum, np.minimum, largest, methodcaller("any"), lambda holds, x: np.where(holds, x, 0.0)
)


def as_value(numbers: Floats) -> Value:
    """A copy of a 1-D array, as a float if it holds one number."""
    return float(numbers[0]) if numbers.size == 1 else numbers.astype(np.float64)


def graph_constants(network: Network) -> list[float]:
    """The two numbers that `Momentum.of` needs, for a connected network. Empty for a lone node."""
    if network.n == 1:
        return []
    found = spectrum(network)
    return [found.lambda2, min(1.0, found.nu / network.m)]


class Momentum(NamedTuple):
    """The constants of a link that exchanges once a second. One that takes T seconds uses η/T."""

    gamma: float
    eta: float

    @classmethod
    def of(cls, lambda2: float, resistance: float) -> "Momentum":
        """Option 2 of the paper, from the algebraic connectivity and the greatest resistance of a link.

        Too large a value of either is safe, and no link's resistance is above 1.

        >>> Momentum.of(lambda2=0.125, resistance=1.0)
        Momentum(gamma=4.0, eta=0.25)
        """
        mu, nu = lambda2 / 2, resistance
        return cls(max(1.0, 1 / math.sqrt(mu * nu)), math.sqrt(mu / nu))


PLAIN = Momentum(gamma=1.0, eta=1.0)
"""Plain exchanges, which add nothing to g."""


class Flow:
    """What has left a node by one link, `f`, and its momentum, `g`, as of the time `at`."""

    __slots__ = ("at", "eta", "f", "g")

    def __init__(self, f: Value, g: Value, eta: float, at: float) -> None:
        self.f, self.g, self.eta, self.at = f, g, eta, at

    def read(self, now: float) -> Value:
        """f at the time `now`."""
        if not self.eta:
            return self.f
        return self.f - 0.5 * math.expm1(2 * self.eta * (self.at - now)) * self.g

    def advance(self, now: float) -> None:
        """Let the time up to `now` pass."""
        self.f, self.g = self.read(now), math.exp(2 * self.eta * (self.at - now)) * self.g
        self.at = now

    def exchange(self, h: Value, momentum: Momentum, period_s: float) -> None:
        """Send `h` to the neighbour, over a link that exchanges every `period_s` seconds."""
        self.f = self.f + h
        if momentum.gamma > 1:
            self.g = self.g + (momentum.gamma - 1) * h
            self.eta = momentum.eta / period_s

    def drain(self, drop: Value, h: Value, arithmetic: Arithmetic) -> Value:
        """Take a little off the part of f that only runs around cycles, and return an estimate of that part.

        Such flow changes no estimate until a link is cut, but it builds up while inputs change. It is
        what the `drop` in potential along the link does not explain. The cap, a share of the exchange
        `h`, keeps this from disturbing estimates that have nearly settled.
        """
        circulating, cap = self.f - drop, _DRAIN_CAP * abs(h)
        self.f = self.f - arithmetic.maximum(-cap, arithmetic.minimum(cap, _DRAIN * circulating))
        return circulating
