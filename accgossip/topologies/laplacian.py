"""Dense algebra on a graph's weighted Laplacian, with NumPy alone: SciPy is slow to import."""

import numpy as np

from accgossip.arrays import Floats, Ints
from accgossip.topologies.network import Network


def laplacian(n: int, edges: Ints, weights: Floats) -> Floats:
    """Σ wₑ bₑbₑᵀ, where bₑ = eᵢ − eⱼ for edge e = (i, j)."""
    i, j = edges.T
    matrix = np.zeros((n, n))
    matrix[i, j] = matrix[j, i] = -weights
    np.fill_diagonal(matrix, -matrix.sum(axis=1))
    return matrix


def across(edges: Ints, matrix: Floats) -> Floats:
    """bₑᵀ·matrix·bₑ for every edge. Of a Laplacian's pseudo-inverse, these are the effective resistances."""
    i, j = edges.T
    diagonal = matrix.diagonal()
    return np.asarray(diagonal[i] + diagonal[j] - 2 * matrix[i, j])


def rayleigh(edges: Ints, weights: Floats, vector: Floats) -> float:
    """The Laplacian's Rayleigh quotient at a vector, less its mean.

    As a sum of squares it keeps all its digits, where a solver's small eigenvalue loses them.
    """
    drops = vector[edges[:, 0]] - vector[edges[:, 1]]
    return float((weights * drops**2).sum() / ((vector - vector.mean()) ** 2).sum())


def resistance_floors(network: Network, weights: Floats) -> Floats:
    """A lower bound on each edge's effective resistance: what it is with all other nodes shorted together."""
    strengths = np.bincount(network.edges.ravel(), np.repeat(weights, 2), network.n)
    a, b = strengths[network.edges.T] - weights
    in_series = np.divide(a * b, a + b, out=np.zeros(network.m), where=a + b > 0)
    return np.asarray(1 / (weights + in_series))


def algebraic_connectivity(network: Network, weights: Floats) -> float:
    """λ₂ alone, at half the cost of `Modes`."""
    _, vectors = np.linalg.eigh(laplacian(network.n, network.edges, weights))
    return rayleigh(network.edges, weights, vectors[:, 1])


class Modes:
    """The eigendecomposition of a connected graph's weighted Laplacian L, and what follows from it."""

    def __init__(self, network: Network, weights: Floats) -> None:
        values, vectors = np.linalg.eigh(laplacian(network.n, network.edges, weights))
        self.gap = rayleigh(network.edges, weights, vectors[:, 1])
        """λ₂."""
        self.values: Floats = values[1:]
        """The n − 1 positive eigenvalues, ascending."""
        self.root: Floats = vectors[:, 1:] / np.sqrt(self.values)
        """Their vectors, as the columns of S, scaled so that SSᵀ = L⁺."""
        self.inverse: Floats = self.root @ self.root.T
        self.resistances = across(network.edges, self.inverse)
        weighted = laplacian(network.n, network.edges, weights * self.resistances)
        self.moment: Floats = self.root.T @ weighted @ self.root
        """Sᵀ(Σ wₑRₑ bₑbₑᵀ)S. Its greatest eigenvalue is the paper's ν, divided by Σ wₑ."""
