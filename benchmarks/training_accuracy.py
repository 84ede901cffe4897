"""A network with 32 hidden units on scikit-learn's digits, sorted by label across a ring of processes.

Each figure is the test accuracy of the workers' own models before `finish`, as a mean over the workers and
three seeds. All-reduce is one process that takes all workers' batches at once, which is the same arithmetic.

To save time, one run trains nine independent models: one parameter has a row for each optimizer and
seed. Optimizers and mixing treat each number by itself, so the models do not affect each other.
"""

from typing import Any, NamedTuple

import numpy as np

from benchmarks import training_digits
from benchmarks.measuring import Row
from benchmarks.training_digits import Digits
from benchmarks.training_workers import Worker, installed, on_ring

SEEDS, STEPS, BATCH, HIDDEN = 3, 400, 16, 32
OPTIMIZERS = ("SGD", "SGD with momentum", "AdamW")
SHAPES = ((64, HIDDEN), (1, HIDDEN), (HIDDEN, 10), (1, 10))
SIZES = [rows * columns for rows, columns in SHAPES]


class Setting(NamedTuple):
    options: dict[str, Any]
    points: float | None = None
    """How far it may be behind all-reduce."""


ON_BOTH = [Setting({}, 1), Setting({"bits": 4}, 1.5), Setting({"bits": 4, "overlap": True}, 1.5)]
SETTINGS = {
    16: [
        *ON_BOTH,
        Setting({"gradient_tracking": False}),
        Setting({"bits": 4, "every": 8}, 4),
        Setting({"bits": 4, "every": 8, "momentum": False}),
    ],
    32: [*ON_BOTH, Setting({"momentum": False})],
}


def new_models() -> tuple[Any, Any]:
    """The parameter, drawn as torch.nn.Linear draws them, and one optimizer that stands for the three."""
    import torch

    class Together(torch.optim.Optimizer):
        def step(self) -> None:
            for row, gradient, optimizer in zip(rows, weights.grad, optimizers, strict=True):
                row.grad = gradient
                optimizer.step()

    bounds = np.repeat([64**-0.5, 64**-0.5, HIDDEN**-0.5, HIDDEN**-0.5], SIZES)
    start = np.random.default_rng(0).uniform(-bounds, bounds, (SEEDS, len(bounds))).astype("f4")
    weights = torch.nn.Parameter(torch.tensor(np.stack([start] * len(OPTIMIZERS))))
    rows = weights.detach().unbind()
    optimizers = [
        torch.optim.SGD(rows[:1], lr=0.2),
        torch.optim.SGD(rows[1:2], lr=0.02, momentum=0.9),
        torch.optim.AdamW(rows[2:], lr=0.005, fused=True),
    ]
    return weights, Together([weights], {})


def layers(weights: Any) -> list[Any]:
    """Each with the axes optimizer and seed in front."""
    parts = np.split(weights.detach().numpy(), np.cumsum(SIZES)[:-1], axis=-1)
    return [part.reshape(-1, SEEDS, *shape) for part, shape in zip(parts, SHAPES, strict=True)]


def gradients(weights: Any, images: Any, labels: Any) -> Any:
    """Those of the mean cross-entropy. For so small a network, autograd would take most of the time."""
    first, first_bias, second, second_bias = layers(weights)
    hidden = np.maximum(images @ first + first_bias, 0)
    scores = hidden @ second + second_bias
    odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
    at_scores = (odds / odds.sum(axis=-1, keepdims=True) - np.eye(10, dtype="f4")[labels]) / labels.shape[-1]
    at_hidden = (at_scores @ second.mT) * (hidden > 0)
    parts = images.mT @ at_hidden, at_hidden.sum(axis=-2), hidden.mT @ at_scores, at_scores.sum(axis=-2)
    return np.concatenate([part.reshape(len(weights), SEEDS, -1) for part in parts], axis=-1)


def percent_right(weights: Any, digits: Digits) -> Any:
    """By optimizer and seed."""
    first, first_bias, second, second_bias = layers(weights)
    scores = np.maximum(digits.test_images @ first + first_bias, 0) @ second + second_bias
    return 100 * (scores.argmax(axis=-1) == digits.test_labels).mean(axis=-1)


def batches(digits: Digits, rank: int, ring: int) -> Any:
    return np.random.default_rng(rank).choice(digits.shard(rank, ring), (STEPS, SEEDS, BATCH))


def train(weights: Any, optimizer: Any, digits: Digits, chosen: Any) -> Any:
    import torch

    for batch in chosen:
        weights.grad = torch.from_numpy(gradients(weights, digits.images[batch], digits.labels[batch]))
        optimizer.step()
    return percent_right(weights, digits)


def by_all_reduce(digits: Digits, ring: int) -> Any:
    chosen = np.concatenate([batches(digits, rank, ring) for rank in range(ring)], axis=-1)
    return train(*new_models(), digits, chosen)


def by_gossip(worker: Worker, digits: Digits, ring: int) -> list[tuple[Any, Any, int]]:
    """For each setting, the accuracy before and after `finish`, and the bytes sent from start to end."""
    import torch

    from accgossip.torch import GossipOptimizer

    torch.set_num_threads(1)
    results = []
    with worker.node() as node:
        for options, _ in SETTINGS[ring]:
            (weights, plain), sent_before = new_models(), node.bytes_sent
            optimizer = GossipOptimizer(plain, node, **options)
            own = train(weights, optimizer, digits, batches(digits, worker.rank, ring))
            optimizer.finish()
            results.append((own, percent_right(weights, digits), node.bytes_sent - sent_before))
    return results


def ring_rows(digits: Digits, ring: int) -> list[Row]:
    results = on_ring(ring, by_gossip, digits, ring)
    exact = by_all_reduce(digits, ring)
    # A ring's all-reduce sends each float32 twice, less the worker's own share.
    all_reduce = STEPS * len(OPTIMIZERS) * SEEDS * sum(SIZES) * 4 * 2 * (ring - 1) / ring
    rows = [
        (f"accuracy in percent, ring of {ring}, all-reduce, {name}", exact[k].mean(), "")
        for k, name in enumerate(OPTIMIZERS)
    ]
    for (options, points), workers in zip(SETTINGS[ring], zip(*results, strict=True), strict=True):
        own, final, sent = (np.mean(column, axis=0) for column in zip(*workers, strict=True))
        words = ", ".join(f"{name}={value}" for name, value in options.items()) or "default settings"
        rows += [(f"  {words}: bytes, all-reduce / ours", all_reduce / sent, "≥ 20" * (points == 4))]
        for k, name in enumerate(OPTIMIZERS):
            target = f"≤ {points}" if points and (ring == 16 or name != "SGD") else ""
            rows += [(f"    points behind, {name}", (exact - own)[k].mean(), target)]
        rows += [("    the worst seed of any optimizer", (exact - own).max(), "")]
        rows += [("    the worst optimizer after finish()", (exact - final).mean(axis=1).max(), "")]
    return rows


def measure() -> list[Row]:
    if not installed("torch", "sklearn"):
        return []
    digits = training_digits.load()
    return [row for ring in SETTINGS for row in ring_rows(digits, ring)]
