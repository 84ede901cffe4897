"""The methods straight from their papers, on whole vectors. It shares no code with accgossip."""

import itertools
import math

import networkx as nx
import numpy as np
import scipy.linalg


def incidence(graph):
    """The incidence matrix with rows of unit length, in the order of `graph.edges`."""
    return nx.incidence_matrix(graph, oriented=True).toarray().T / math.sqrt(2)


def constants(A):
    """λ, the least positive eigenvalue of AᵀA, and the paper's ν."""
    gram, basis = A.T @ A, scipy.linalg.orth(A.T)
    inverse = np.linalg.pinv(gram, rtol=1e-12)
    moment = sum(np.outer(a, a) * (a @ inverse @ a) for a in A)
    nu = scipy.linalg.eigvalsh(basis.T @ moment @ basis, basis.T @ gram @ basis / len(A))[-1]
    return scipy.linalg.eigvalsh(basis.T @ gram @ basis)[0], nu


def iterate(method, A, b, x, drawn):
    """x after projecting on the rows `drawn`. For acc1 and acc2 this is the paper's Algorithm 1."""
    m, (lam, nu) = len(A), constants(A)
    v, before, gamma = x, x, 0.0
    for i in drawn:
        if method in ("plain", "pairwise", "heavy-ball"):
            momentum = 0.4 if method == "heavy-ball" else 0.0
            x, before = x - np.multiply.outer(A[i], A[i] @ x - b[i]) + momentum * (x - before), x
            continue
        if method == "acc1":
            gamma = np.roots([1, (lam * gamma**2 - 1) / m, -(gamma**2)]).max()
            alpha, beta = (m - gamma * lam) / (gamma * (m**2 - lam)), 1 - gamma * lam / m
        else:
            beta, gamma = 1 - math.sqrt(lam / m / nu), math.sqrt(m / (lam * nu))
            alpha = 1 / (1 + gamma * nu)
        y = alpha * v + (1 - alpha) * x
        step = np.multiply.outer(A[i], A[i] @ y - b[i])
        x, v = y - step, beta * v + (1 - beta) * y - gamma * step
    return x


def tick_matrix(n, i, j, alpha, beta, gamma):
    """The paper's Algorithm 2 for one tick on edge (i, j), as a matrix on the stacked (x, v)."""
    one, b = np.eye(n), np.zeros(n)
    b[i], b[j] = 1, -1
    y = np.hstack([(1 - alpha) * one, alpha * one])
    step = np.outer(b, b @ y) / 2
    return np.vstack([y - step, np.hstack([0 * one, beta * one]) + (1 - beta) * y - gamma * step])


def period_radius(n, pairs, alpha, beta, gamma):
    """The spectral radius of these ticks, on the registers x and v that each sum to zero."""
    basis = np.kron(np.eye(2), scipy.linalg.null_space(np.ones((1, n))))
    image = basis
    for i, j in pairs:
        image = tick_matrix(n, i, j, alpha, beta, gamma) @ image
    return np.abs(np.linalg.eigvals(basis.T @ image)).max()


def rounds(laplacian, coefficients, x):
    """x after each of these rounds, by the two-term recurrence on whole vectors."""
    before = x
    for step, momentum in coefficients:
        x, before = x - step * (laplacian @ x) + momentum * (x - before), x
        yield x


def least_squares(laplacian, degree):
    """The least mean of p(λ)² over the positive eigenvalues, for p of this degree with p(0) = 1."""
    values = np.linalg.eigvalsh(laplacian)[1:]
    basis = values[:, None] * np.polynomial.chebyshev.chebvander(2 * values / values[-1] - 1, degree - 1)
    return np.square(1 - basis @ np.linalg.lstsq(basis, np.ones(len(values)))[0]).mean()


def chebyshev_errors(graph, inputs):
    """The squared relative error after 0, 1, 2, … rounds, from the polynomial on each eigenvalue."""
    values, vectors = np.linalg.eigh(nx.laplacian_matrix(graph, weight=None).toarray())
    values, parts = values[1:], (vectors.T @ inputs)[1:]
    middle, half = (values[-1] + values[0]) / 2, (values[-1] - values[0]) / 2
    for rounds in itertools.count():
        polynomial = np.polynomial.Chebyshev.basis(rounds)
        left = polynomial((middle - values) / half) / polynomial(middle / half) * parts
        yield np.square(left).sum() / np.square(parts).sum()
