"""λ₂ of a large weighted graph, from below."""

from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.csgraph import dijkstra, reverse_cuthill_mckee
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigsh, splu

from accgossip.arrays import Floats
from accgossip.topologies.lanczos import estimates
from accgossip.topologies.laplacian import rayleigh
from accgossip.topologies.network import Network

_FINE_MARGIN, _COARSE_MARGIN = 1e-8, 1e-3
_FINE_STEPS = 4000
"""After this many steps, more digits are not worth the wait."""
_STEPS_BEFORE_FACTORING = 300
_LEAST_STEPS = 20_000
_LANCZOS_WORK = 10**10
"""In entries of the Laplacian visited."""


def sparse_laplacian(network: Network, weights: Floats) -> csr_array:
    """Σ wₑ bₑbₑᵀ, where bₑ = eᵢ − eⱼ for edge e = (i, j)."""
    i, j = network.edges.T.astype(np.int32)
    upper = csr_array((weights, (i, j)), shape=(network.n, network.n))
    links = upper + upper.T
    return csr_array(diags_array(links.sum(axis=1)) - links)


def connectivity(network: Network, weights: Floats) -> float:
    """λ₂ of the weighted Laplacian, less a margin for the solver's error.

    Lanczos's method takes about √(λmax/λ₂) steps, so it suits well-connected graphs, whose factors would
    fill in. Thin graphs are the other way round. A graph that defeats both gets a bound from its distances.
    """
    matrix = sparse_laplacian(network, weights)
    order = reverse_cuthill_mckee(matrix, symmetric_mode=True)
    # Besides showing the bandwidth, this order keeps a product's reads close together in memory.
    banded = matrix[order][:, order]
    start = np.random.default_rng(0).standard_normal(network.n)
    hub = int(network.degrees().argmax())
    mean_eigenvalue = 2 * weights.sum() / (network.n - 1)

    def apply(x: Floats) -> Floats:
        # Rounding feeds the constant vector. Moved from zero to mid-spectrum, it does not grow.
        return np.asarray(banded @ x + mean_eigenvalue * x.mean())

    may_factor = _factors_cheaply(network, banded)
    for estimate in estimates(apply, start - start.mean()):
        bound = estimate.lower_bound(_FINE_MARGIN if estimate.steps < _FINE_STEPS else _COARSE_MARGIN)
        if bound is not None:
            return bound
        if may_factor and estimate.steps > _STEPS_BEFORE_FACTORING:
            may_factor = False
            with suppress(ArpackNoConvergence):  # A cluster of eigenvalues at λ₂, as on a wheel.
                return rayleigh(network.edges, weights, _fiedler_vector(matrix, hub, start)) * (
                    1 - _FINE_MARGIN
                )
        if estimate.steps > max(_LEAST_STEPS, _LANCZOS_WORK // matrix.nnz):
            break
    # 1/λ₂ is at most the trace of the inverse grounded at the hub, and no resistance exceeds a path's.
    lengths = abs(sparse_laplacian(network, 1 / weights))
    return float(1 / dijkstra(lengths, indices=[hub]).sum())


def _factors_cheaply(network: Network, banded: csr_array) -> bool:
    """Whether some order of elimination is known to be cheap: along the band, or trees and chains first."""
    widths = np.arange(network.n) - np.minimum.reduceat(banded.indices, banded.indptr[:-1])
    junctions = 2 * (network.m - network.n + 1)
    operations = min(float(np.square(widths, dtype=np.float64).sum()), junctions**3 / 3)
    return operations <= 2e9 + 1e4 * network.m


def _fiedler_vector(matrix: csr_array, ground: int, start: Floats) -> Floats:
    """The eigenvector of λ₂, as the dominant one of the pseudo-inverse."""
    free = np.delete(np.arange(len(start)), ground)
    factors = splu(
        matrix[free][:, free].tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )

    def solve(currents: Floats) -> Floats:
        potentials = np.insert(factors.solve((currents - currents.mean())[free]), ground, 0.0)
        return np.asarray(potentials - potentials.mean())

    inverse = LinearOperator(matrix.shape, matvec=solve, dtype=np.float64)
    return eigsh(inverse, k=1, v0=start, tol=_FINE_MARGIN / 100, maxiter=8)[1][:, 0]
