"""Dense algebra on a graph's weighted Laplacian, with NumPy alone: SciPy is slow to import."""

from dataclasses import dataclass

import numpy as np

from accgossip.arrays import Floats, Ints
from accgossip.topologies.network import Network


def laplacian(network: Network, weights: Floats) -> Floats:
    """Σ wₑ bₑbₑᵀ, where bₑ = eᵢ − eⱼ for edge e = (i, j)."""
    i, j = network.edges.T
    matrix = np.zeros((network.n, network.n))
    matrix[i, j] = matrix[j, i] = -weights
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def across(edges: Ints, matrix: Floats) -> Floats:
    """bₑᵀ·matrix·bₑ for every edge. Of a Laplacian's pseudo-inverse, these are the effective resistances."""
    i, j = edges.T
    diagonal = matrix.diagonal()
    return diagonal[i] + diagonal[j] - 2 * matrix[i, j]


def rayleigh(edges: Ints, weights: Floats, vector: Floats) -> float:
    """The Laplacian's Rayleigh quotient at a vector, less its mean.

    As a sum of squares it keeps all its digits, where a solver's small eigenvalue loses them.
    """
    drops = vector[edges[:, 0]] - vector[edges[:, 1]]
    return float((weights * drops**2).sum() / ((vector - vector.mean()) ** 2).sum())


@dataclass(frozen=True, eq=False)
class Modes:
    """The n − 1 positive eigenvalues of a connected graph's Laplacian, ascending, and their vectors."""

    values: Floats
    vectors: Floats

    @classmethod
    def of(cls, network: Network, weights: Floats) -> "Modes":
        values, vectors = np.linalg.eigh(laplacian(network, weights))
        return cls(values[1:], vectors[:, 1:])

    def root(self) -> Floats:
        """The matrix S with SSᵀ = L⁺ and SᵀLS = I."""
        return self.vectors / np.sqrt(self.values)
