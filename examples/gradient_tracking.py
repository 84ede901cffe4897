"""Fifteen nodes fit one logistic regression by gradient tracking, and each sees only its own data.

The network is real: the marriages among Florentine families, as networkx ships them (Padgett; Breiger and
Pattison, 1986). The data is synthetic. It saves gradient_tracking.png.
"""

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
from scipy.optimize import root
from scipy.special import expit

import accgossip

GRAPH, STEPS, RATE = nx.florentine_families_graph(), 400, 0.2
random = np.random.default_rng(0)
INPUTS = {name: random.normal(random.normal(size=3) / 2, 1, (40, 3)) for name in GRAPH}
LABELS = {name: a @ [1, -2, 0.5] + random.logistic(size=40) > 0 for name, a in INPUTS.items()}


def gradient(name, w):
    return INPUTS[name].T @ (expit(INPUTS[name] @ w) - LABELS[name]) / 40 + 0.1 * w


def with_exchange(node, state):
    """A rule of our own: move toward each neighbour by its Metropolis weight."""
    weight = {other: 1 / (1 + max(GRAPH.degree[node.name], GRAPH.degree[other])) for other in GRAPH}
    return state + sum(weight[other] * (theirs - state) for other, theirs in node.exchange(state).items())


def with_mix(node, state):
    return node.mix(state)


def train(node, combine):
    """w is this node's model. The nodes' y always add up to their gradients, so each y nears the mean."""
    w, path = np.zeros(3), []
    y = g = gradient(node.name, w)
    for _ in range(STEPS):
        w, y = combine(node, np.array([w - RATE * y, y]))
        g, before = gradient(node.name, w), g
        y = y + g - before
        path.append(w)
    return np.array(path)


if __name__ == "__main__":
    optimum = root(lambda w: sum(gradient(name, w) for name in GRAPH), np.zeros(3), tol=1e-14).x
    print("one process:", optimum.round(8))
    for combine in (with_exchange, with_mix):
        paths = accgossip.spawn(lambda node, combine=combine: train(node, combine), GRAPH)
        error = np.abs(np.array(list(paths.values())) - optimum).max(axis=(0, 2))
        print(f"{combine.__name__}: every node ends within {error[-1]:.1e} of that")
        plt.semilogy(error, label=combine.__name__.replace("_", " "))
    plt.gca().set(xlabel="step", ylabel="largest error on any node", title="Gradient tracking")
    plt.legend()
    plt.savefig("gradient_tracking.png", dpi=120)
