"""A round of `mix` as one matrix, written from the paper's x and v with no code of the package."""

import numpy as np


def round_matrix(network, colors, alpha, gamma):
    """The map of the stacked (x, v − x)."""
    n, eye = network.n, np.eye(network.n)
    x, v = np.hstack([eye, 0 * eye]), np.hstack([eye, eye])
    for _, (i, j) in sorted(zip(colors, network.edges.tolist(), strict=True)):
        h = np.outer(eye[i] - eye[j], x[i] - x[j]) / 2
        x, v = x - h, v - gamma * h
    x, v = x + alpha * (v - x), v + alpha * (x - v)
    return np.vstack([x, v - x]).reshape(2 * n, 2 * n)
