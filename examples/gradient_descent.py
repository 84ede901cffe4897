"""Four workers train one logistic regression on data that they do not share. The data is synthetic.

At each step they average their gradients, weighted by their numbers of examples. That is the
gradient on all the data, so they follow the path of centralised gradient descent.
"""

import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import accgossip

WORKERS, STEPS = 4, 30


def examples(worker: int) -> tuple[np.ndarray, np.ndarray]:
    random = np.random.default_rng(worker)
    x = random.normal(worker / 4, 1, (50 * (worker + 1), 3))
    return x, (x @ [1.0, -2.0, 0.5] + random.logistic(size=len(x)) > 0).astype(float)


def descend(x: np.ndarray, y: np.ndarray, combine: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    w = np.zeros(x.shape[1])
    for _ in range(STEPS):
        w -= 2.0 * combine(x.T @ (1 / (1 + np.exp(-x @ w)) - y) / len(y))
    return w


def train(worker: int, addresses: list[str]) -> np.ndarray:
    """The whole program of one worker. It talks to its two neighbours on a ring."""
    x, y = examples(worker)
    neighbors = {str(k % WORKERS): addresses[k % WORKERS] for k in (worker - 1, worker + 1)}
    with accgossip.Node(str(worker), listen=addresses[worker], neighbors=neighbors) as node:
        return descend(x, y, lambda gradient: node.average(gradient, weight=len(y)))


if __name__ == "__main__":
    x, y = map(np.concatenate, zip(*map(examples, range(WORKERS)), strict=True))
    print("centralised:", descend(x, y, lambda gradient: gradient).round(6).tolist())
    # On separate hosts the addresses would be tcp://HOST:PORT.
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(WORKERS) as pool:
        addresses = [f"ipc://{folder}/{k}" for k in range(WORKERS)]
        for worker, model in enumerate(pool.map(train, range(WORKERS), [addresses] * WORKERS)):
            print(f"worker {worker}:   ", model.round(6).tolist())
