"""The numbers of a graph that set the accelerated methods' parameters: λ₂, μ and ν."""

import math

import numpy as np
from msgspec import Struct

from accgossip.arrays import Ints
from accgossip.topologies.laplacian import Modes, algebraic_connectivity
from accgossip.topologies.network import Network

DENSE_NODES = 1200
"""The most nodes for which the results are exact. The cost of that grows as n³."""


class Spectrum(Struct, frozen=True, forbid_unknown_fields=True):
    """What the paper's theorems need to know of a graph and of how its edges are drawn."""

    lambda2: float
    """The algebraic connectivity: the least positive eigenvalue of the plain Laplacian."""
    nu: float
    """The paper's ν for this sampling."""
    mu: float
    """λ₂(Lₚ)/2, where Lₚ weights each edge by its probability; λ₂/(2m) for uniform sampling."""
    exact: bool
    """False where `nu` is an upper bound, and `lambda2` and `mu` are estimates from below."""

    @property
    def rate(self) -> float:
        """√(μ/ν): Option 2's bound on the error shrinks by this share at each tick. 1 for a lone node."""
        return math.sqrt(self.mu / self.nu) if self.nu else 1.0


def spectrum(network: Network, weights: Ints | None = None) -> Spectrum:
    """λ₂, ν and μ of a connected network whose edge e is drawn with probability ∝ `weights[e]`.

    With Rₑ the effective resistance of edge e in Lₚ, the paper's ν (section 2.2) is
    λmax(Lₚ⁺ Σ pₑRₑ bₑbₑᵀ), which is at most max Rₑ. Above `DENSE_NODES` nodes, a bound on that maximum
    stands in for it. Results keep ten digits, so that hosts whose solvers differ nearly always agree.

    >>> triangle = Network(("a", "b", "c"), np.array([[0, 1], [0, 2], [1, 2]]))
    >>> spectrum(triangle)
    Spectrum(lambda2=3.0, nu=2.0, mu=0.5, exact=True)
    """
    if network.n == 1:
        return Spectrum(0.0, 0.0, 0.0, exact=True)
    # Weights of mean 1 are m·p, so uniform sampling is the plain Laplacian.
    ones = np.ones(network.m)
    w = ones if weights is None else weights / weights.mean()
    exact = network.n <= DENSE_NODES
    if exact:
        modes = Modes(network, w)
        gap, resistance = modes.gap, min(np.linalg.eigvalsh(modes.moment)[-1], modes.resistances.max())
        lambda2 = gap if weights is None else algebraic_connectivity(network, ones)
    else:
        # Imported here because these need SciPy, which would double the start-up time of a small run.
        from accgossip.topologies.connectivity import connectivity
        from accgossip.topologies.resistance import greatest_resistance

        gap = connectivity(network, w)
        resistance = greatest_resistance(network, w, gap)
        lambda2 = gap if weights is None else connectivity(network, ones)
    return Spectrum(
        _rounded(lambda2), _rounded(network.m * resistance), _rounded(gap / (2 * network.m)), exact
    )


def _rounded(value: float) -> float:
    return float(f"{value:.9e}")
