"""Softmax regression on scikit-learn's digits, sorted by label across a ring of 16 processes.

Each figure is the test accuracy of the workers' own models, as a mean over workers and five seeds. The seeds
are the first axis of one array, which mixing treats as five independent models.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.measuring import Row
from benchmarks.training_workers import Worker, installed, on_ring

RING, SEEDS, STEPS, BATCH, STEP_SIZE = 16, 5, 400, 16, 0.5
Data = tuple[Any, Any]


def digits() -> tuple[list[Data], Data]:
    """Each worker's images and labels, and those for the test. The last feature is a constant."""
    from sklearn.datasets import load_digits
    from sklearn.model_selection import train_test_split

    images, labels = load_digits(return_X_y=True)
    features = np.column_stack([images / 16, np.ones(len(images))]).astype(np.float32)
    x, test_x, y, test_y = train_test_split(features, labels, random_state=0, stratify=labels)
    shares = np.array_split(np.argsort(y, kind="stable"), RING)
    return [(x[share], y[share]) for share in shares], (test_x, test_y)


def local_step(weights: Any, share: Data, rank: int, step: int) -> Any:
    batch = np.random.default_rng([rank, step]).integers(len(share[1]), size=(SEEDS, BATCH))
    x, wanted = share[0][batch], np.eye(10, dtype=np.float32)[share[1][batch]]
    scores = x @ weights
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    return weights - STEP_SIZE / BATCH * x.mT @ (odds / odds.sum(axis=-1, keepdims=True) - wanted)


def percent_right(weights: Any, test: Data) -> Any:
    """For each seed."""
    return 100 * ((test[0] @ weights).argmax(axis=-1) == test[1]).mean(axis=-1)


def train(worker: Worker, shares: list[Data], test: Data) -> list[Any]:
    import torch

    def accuracy(communicate: Callable[[Any], Any]) -> Any:
        weights = np.zeros((SEEDS, 65, 10), np.float32)
        for step in range(STEPS):
            weights = communicate(local_step(weights, shares[worker.rank], worker.rank, step))
        return percent_right(weights, test)

    def all_reduce(weights: Any) -> Any:
        gloo.all_reduce(torch.from_numpy(weights))
        return weights / RING

    with worker.gloo() as gloo, worker.node() as node:
        return [accuracy(way) for way in (all_reduce, node.mix, lambda x: node.mix(x, momentum=False))]


def metropolis(shares: list[Data], test: Data) -> Any:
    """The usual mixing, computed in one process: a third each for a worker and its two neighbours."""
    weights = np.zeros((RING, SEEDS, 65, 10), np.float32)
    for step in range(STEPS):
        local = np.array([local_step(weights[rank], shares[rank], rank, step) for rank in range(RING)])
        weights = (local + np.roll(local, 1, axis=0) + np.roll(local, -1, axis=0)) / 3
    return percent_right(weights, test)


def measure() -> list[Row]:
    if not installed("torch", "sklearn"):
        return []
    shares, test = digits()
    exact, mixed, plain = np.mean(on_ring(RING, train, shares, test), axis=0)
    return [
        ("accuracy in percent, gloo's all-reduce, ring of 16", exact.mean(), ""),
        ("  mix", mixed.mean(), ""),
        ("  mix with momentum=False", plain.mean(), ""),
        ("  Metropolis mixing", metropolis(shares, test).mean(), ""),
        ("points of accuracy, all-reduce − mix", (exact - mixed).mean(), "≤ 1.5"),
        (f"  the worst of {SEEDS} seeds", (exact - mixed).max(), ""),
    ]
