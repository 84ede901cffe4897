"""The four methods straight from their papers, on whole vectors. It shares no code with accgossip."""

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
