"""Synchronous rounds, in which every node swaps y with all its neighbours at once.

After k rounds the values are pₖ(L)·x, for a polynomial with pₖ(0) = 1 and the network's Laplacian L. So
max pₖ(λ)² over L's positive eigenvalues bounds the squared relative error of every input, before any
message is sent. `polynomial.py` chooses the polynomial, and `rule.RoundRegisters` applies it.
"""

import math
import sys
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct
from numpy.typing import NDArray

from accgossip.arrays import Floats
from accgossip.methods.rule import RoundRegisters, disagreement
from accgossip.topologies.network import Network
from accgossip.wire.messages import Amount

_WIDE = 256
"""From this many columns, the rows are summed one node at a time, which needs no row for each link."""

Positive = Annotated[float, Meta(gt=0, le=sys.float_info.max)]


class Rounds(Struct, frozen=True):
    """A checked plan of rounds for one network. A run that goes past its last round repeats it.

    It is stored and sent as it is. Reading one does not repeat the check of its polynomial.
    """

    steps: Annotated[list[Positive], Meta(min_length=1)]
    momenta: list[Amount]
    """sₖ and mₖ of each round. Only the first momentum is 0."""
    bounds: list[Positive]
    """After 0, 1, 2, … rounds, the squared relative error of every input is at most this.

    It is the proven bound of exact arithmetic, plus an allowance for the rounding that the check measured.
    """
    typical: list[Positive]
    """The same for the mean error of Gaussian inputs."""
    weighted: bool
    """Whether a link weighs 1 over the greater degree of its ends. Otherwise every link weighs 1."""

    def __len__(self) -> int:
        return len(self.steps)

    def coefficients(self, start: int, stop: int) -> list[tuple[float, float]]:
        """The step and the momentum of each round from `start` up to `stop`."""
        count = len(self)
        return [(self.steps[k % count], self.momenta[k % count]) for k in range(start, stop)]

    def needed(self, tol: float, typical: bool = False) -> int:
        """The fewest rounds after which the bound, or else the `typical` error, is at most `tol`."""
        errors = self.typical if typical else self.bounds
        repeats = max(0, math.ceil(math.log(tol) / math.log(errors[-1])) - 1)
        enough = np.log(errors) + repeats * math.log(errors[-1]) <= math.log(tol) + 1e-9
        return repeats * len(self) + int(enough.argmax())

    def check(self) -> None:
        """Raise ValueError unless the fields of a stored plan fit one another."""
        count = len(self.steps)
        if (len(self.momenta), len(self.bounds), len(self.typical)) != (count, count + 1, count + 1):
            raise ValueError("the lists of its rounds differ in length")
        if self.momenta[0] != 0 or 0 in self.momenta[1:] or max(self.bounds[-1], self.typical[-1]) >= 1:
            raise ValueError("its rounds are out of range")


def link_weights(network: Network, weighted: bool) -> Floats:
    """The weight of each row of `network.edges`, for a plan whose `Rounds.weighted` is as given."""
    return 1.0 / network.degrees()[network.edges].max(axis=1) if weighted else np.ones(network.m)


def neighbor_weights(network: Network, weighted: bool) -> list[list[float]]:
    """For each node, the weights of its links, in the order of `network.neighbors()`."""
    around: list[list[float]] = [[] for _ in network.names]
    for (i, j), weight in zip(network.edges.tolist(), link_weights(network, weighted).tolist(), strict=True):
        around[i].append(weight)
        around[j].append(weight)
    return around


def run_rounds(
    network: Network, weighted: bool, coefficients: Iterable[tuple[float, float]], inputs: NDArray[Any]
) -> Iterator[NDArray[Any]]:
    """Every node's x after each round, with the bits that the nodes themselves compute.

    `inputs` has a row for each node, and its type is the working precision.
    """
    width, registers = inputs.shape[1], RoundRegisters(inputs)
    if width >= _WIDE:
        links = list(zip(network.neighbors(), neighbor_weights(network, weighted), strict=True))
    else:
        # Both directions of every link. Each node's neighbours come in ascending order.
        own, other = np.concatenate([network.edges[:, ::-1], network.edges]).T
        weights = np.tile(link_weights(network, weighted), 2).astype(inputs.dtype)[:, None]
        cells = (own[:, None] * width + np.arange(width)).ravel()
    for step, momentum in coefficients:
        y = registers.offer(momentum)
        total = np.zeros(y.shape, y.dtype)
        if width >= _WIDE:
            for node, (around, own_weights) in enumerate(links):
                total[node] = disagreement(y[node], [y[neighbor] for neighbor in around], own_weights)
        else:  # `add.at` adds in order, as `disagreement` does.
            np.add.at(total.reshape(-1), cells, (weights * (y.take(own, 0) - y.take(other, 0))).ravel())
        registers.update(total, step, momentum)
        yield registers.x
