"""Steps a second on a ring of 8: against DistributedDataParallel, and against the tree on slow links.

Workers sleep in place of computing, so that eight of them on a few cores behave like eight machines. A
pause is a further sleep, drawn alike for both contestants.
"""

import resource
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.measuring import Row
from benchmarks.training_workers import Worker, installed, on_ring

RING = 8
COMPUTE_S, PAUSE_S, PAUSE_SHARE = 0.02, 0.1, 0.1
LINK_DELAY_S = 0.02


def loop_s(step: Callable[[], object], sleeps_s: Any, barrier: Callable[[], object]) -> float:
    for _ in range(4):
        step()
    barrier()
    began_at = time.perf_counter()
    for sleep_s in sleeps_s:
        time.sleep(sleep_s)
        step()
    barrier()
    return time.perf_counter() - began_at


def against_ddp(
    worker: Worker, width: int, pause_share: float, steps: int, settings: list[Any]
) -> list[float]:
    """Steps a second with each setting, divided by those of DDP."""
    import torch

    from accgossip.torch import GossipOptimizer

    def training_s(model: Any, optimizer: Any) -> float:
        def step() -> None:
            optimizer.zero_grad()
            model(torch.randn(1, 64)).square().mean().backward()
            optimizer.step()

        return loop_s(step, sleeps_s, gloo.barrier)

    def ours_s(options: dict[str, Any]) -> float:
        optimizer = GossipOptimizer(plain, node, **options)
        seconds = training_s(model, optimizer)
        optimizer.finish()
        return seconds

    torch.manual_seed(worker.rank)
    sleeps_s = COMPUTE_S + PAUSE_S * (np.random.default_rng(worker.rank).random(steps) < pause_share)
    model = torch.nn.Sequential(torch.nn.Linear(64, width), torch.nn.ReLU(), torch.nn.Linear(width, 10))
    with worker.gloo() as gloo, worker.node() as node:
        plain = torch.optim.SGD(model.parameters(), lr=1e-5)
        ours = [ours_s(options) for options in settings]
        ddp_s = training_s(torch.nn.parallel.DistributedDataParallel(model), plain)
    return [ddp_s / each for each in ours]


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def extra_memory(worker: Worker, size: int) -> float:
    """How far every option together raises the peak resident memory of a plain loop, in parameters."""
    import torch

    from accgossip.torch import GossipOptimizer

    def train(optimizer: Any) -> None:
        for _ in range(8):
            for each in weights:
                each.grad.uniform_()
            optimizer.step()

    def parameters(count: int) -> list[Any]:
        made = [torch.nn.Parameter(torch.zeros(count // 10)) for _ in range(10)]
        for each in made:
            each.grad = torch.zeros_like(each)
        return made

    torch.set_num_threads(1)
    torch.manual_seed(worker.rank)
    with worker.node() as node:
        for count in (1000, size):  # The first loads the code, which is no cost of the parameters.
            weights = parameters(count)
            plain = torch.optim.SGD(weights, lr=1e-3)
            train(plain)
            before = peak_bytes()
            optimizer = GossipOptimizer(plain, node, bits=4, every=2, overlap=True)
            train(optimizer)
            optimizer.finish()
        return (peak_bytes() - before) / (4 * size)


def against_tree(worker: Worker, size: int, steps: int) -> float:
    x, sleeps_s = np.full(size, worker.rank, np.float32), [COMPUTE_S] * steps
    with worker.gloo() as gloo, worker.node(LINK_DELAY_S) as node:
        tree_s = loop_s(lambda: node.average(x, method="tree"), sleeps_s, gloo.barrier)
        return tree_s / loop_s(lambda: node.mix(x), sleeps_s, gloo.barrier)


def measure() -> list[Row]:
    if not installed("torch"):
        return []
    rows = []
    for width, words, steps in ((256, "19,000", 60), (13_333, "1,000,000", 24)):
        settings = [{}, {"every": 4}, {"gradient_tracking": False}]
        default, fourth, untracked = on_ring(RING, against_ddp, width, 0.0, steps, settings)[0]
        [paused] = on_ring(RING, against_ddp, width, PAUSE_SHARE, steps, [{}])[0]
        rows += [
            (f"steps a second, GossipOptimizer / DDP, {words} parameters", default, ""),
            ("  with every=4", fourth, "≥ 1" if width > 256 else ""),
            ("  with gradient_tracking=False", untracked, ""),
            (f"  when a tenth of each worker's steps pause for {PAUSE_S:g} s", paused, ""),
        ]
    for size, steps in ((19_000, 15), (1_000_000, 8)):
        ratio = on_ring(RING, against_tree, size, steps)[0]
        rows += [(f"steps a second on 20 ms links, mix / tree, {size:,} parameters", ratio, "")]
    small, large = (max(on_ring(RING, extra_memory, size)) for size in (1_000_000, 10_000_000))
    return [
        *rows,
        ("extra peak memory, every option on / a million parameters", small, "≤ 10"),
        ("  at ten times the size", large, "≤ 10"),
    ]
