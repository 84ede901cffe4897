"""The numbers of a graph that set the accelerated methods' parameters: λ₂, μ and ν."""

from dataclasses import dataclass

import numpy as np

from accgossip.arrays import Floats, Ints
from accgossip.topologies.laplacian import Modes, across, laplacian, rayleigh
from accgossip.topologies.network import Network


@dataclass(frozen=True)
class Spectrum:
    """What the paper's theorems need to know of a graph and of how its edges are drawn."""

    lambda2: float
    """The algebraic connectivity: the least positive eigenvalue of the plain Laplacian."""
    nu: float
    """The paper's ν for this sampling."""
    mu: float
    """λ₂(Lₚ)/2, where Lₚ weights each edge by its probability; λ₂/(2m) for uniform sampling."""
    exact: bool
    """False where `nu` is an upper bound, and `lambda2` and `mu` are estimates from below."""


def spectrum(network: Network, weights: Ints | None = None) -> Spectrum:
    """λ₂, ν and μ of a connected network whose edge e is drawn with probability ∝ `weights[e]`."""
    if network.n == 1:
        return Spectrum(0.0, 0.0, 0.0, exact=True)
    ones = np.ones(network.m)
    w = ones if weights is None else weights / weights.mean()
    gap, resistance = _dense(network, w)
    lambda2 = gap if weights is None else _dense(network, ones)[0]
    return Spectrum(
        _rounded(lambda2), _rounded(network.m * resistance), _rounded(gap / (2 * network.m)), True
    )


def _dense(network: Network, w: Floats) -> tuple[float, float]:
    modes = Modes.of(network, w)
    root = modes.root()
    resistances = across(network.edges, root @ root.T)
    top = np.linalg.eigvalsh(root.T @ laplacian(network, w * resistances) @ root)[-1]
    return rayleigh(network.edges, w, modes.vectors[:, 0]), float(min(top, resistances.max()))


def _rounded(value: float) -> float:
    return float(f"{value:.9e}")
