"""Synchronous Chebyshev averaging, the reference against which gossip is compared.

In each round every node hears from all its neighbours, so a round costs m pair exchanges. Of all
polynomials in the Laplacian, this one has the least worst-case error on [λ₂, λmax].
"""

import math
from collections.abc import Iterator

import numpy as np

from accgossip.arrays import Floats
from accgossip.methods.error import ErrorMetric
from accgossip.topologies.laplacian import laplacian
from accgossip.topologies.network import Network
from accgossip.topologies.spectrum import DENSE_NODES


class Chebyshev:
    """The method on a connected `network` whose Laplacian has the least positive eigenvalue `lambda2`.

    A round is x ← x_before + ω(x − `step`·Lx − x_before), with that round's ω from `weights`. Above
    `DENSE_NODES` nodes, the greatest sum of the degrees at an edge stands in for λmax, which it bounds.
    """

    def __init__(self, network: Network, lambda2: float) -> None:
        self._network = network
        if network.n <= DENSE_NODES:
            greatest = float(np.linalg.eigvalsh(laplacian(network.n, network.edges, np.ones(network.m)))[-1])
        else:
            greatest = float(network.degrees()[network.edges].sum(axis=1).max())
        self.step = 2 / (lambda2 + greatest) if network.m else 0.0
        # The spectral radius of one plain round. On a complete graph it is 0, up to rounding.
        self._radius = max(1.0 - self.step * lambda2, 1e-9) if network.m else 1e-9

    def weights(self) -> Iterator[float]:
        """ω for each round, without end."""
        yield 1.0
        omega = 2.0
        while True:
            omega = 1 / (1 - self._radius**2 * omega / 4)
            yield omega

    def rounds(self, inputs: Floats, tol: float, max_exchanges: int | None = None) -> int | None:
        """The rounds that take `inputs`, a row for each node, to the squared relative error `tol`.

        None if that needs more than `max_exchanges`, or if rounding keeps the error above `tol`.
        """
        n, (i, j) = self._network.n, self._network.edges.T
        x = before = inputs.reshape(n, -1)
        metric = ErrorMetric(x)
        promised = math.ceil((math.log(2) - math.log(min(tol, 1.0)) / 2) / math.acosh(1 / self._radius))
        most = 2 * promised if max_exchanges is None else min(2 * promised, max_exchanges // max(1, len(i)))
        for done, omega in zip(range(most + 1), self.weights(), strict=False):
            if metric.errors(x[None])[0] <= tol:
                return done
            drops = (x[i] - x[j]).T
            pull = np.column_stack([np.bincount(i, drop, n) - np.bincount(j, drop, n) for drop in drops])
            x, before = before + omega * (x - before - self.step * pull), x
        return None
