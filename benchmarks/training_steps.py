"""Steps a second on a ring of 8: against DistributedDataParallel, and against the tree on slow links.

Workers sleep in place of computing, so that eight of them on a few cores behave like eight machines. A
pause is a further sleep, drawn alike for both contestants.
"""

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
    for _ in range(3):
        step()
    barrier()
    began_at = time.perf_counter()
    for sleep_s in sleeps_s:
        time.sleep(sleep_s)
        step()
    barrier()
    return time.perf_counter() - began_at


def against_ddp(worker: Worker, width: int, pause_share: float, steps: int) -> float:
    import torch

    from accgossip.torch import GossipOptimizer

    def training_s(model: Any, optimizer: Any) -> float:
        def step() -> None:
            optimizer.zero_grad()
            model(torch.randn(1, 64)).square().mean().backward()
            optimizer.step()

        return loop_s(step, sleeps_s, gloo.barrier)

    sleeps_s = COMPUTE_S + PAUSE_S * (np.random.default_rng(worker.rank).random(steps) < pause_share)
    model = torch.nn.Sequential(torch.nn.Linear(64, width), torch.nn.ReLU(), torch.nn.Linear(width, 10))
    with worker.gloo() as gloo, worker.node() as node:
        plain = torch.optim.SGD(model.parameters(), lr=1e-5)
        ours_s = training_s(model, GossipOptimizer(plain, node))
        return training_s(torch.nn.parallel.DistributedDataParallel(model), plain) / ours_s


def against_tree(worker: Worker, size: int, steps: int) -> float:
    x, sleeps_s = np.full(size, worker.rank, np.float32), [COMPUTE_S] * steps
    with worker.gloo() as gloo, worker.node(LINK_DELAY_S) as node:
        tree_s = loop_s(lambda: node.average(x, method="tree"), sleeps_s, gloo.barrier)
        return tree_s / loop_s(lambda: node.mix(x), sleeps_s, gloo.barrier)


def measure() -> list[Row]:
    if not installed("torch"):
        return []
    rows = []
    for width, words in ((256, "19,000"), (13_333, "1,000,000")):
        steps = 80 if width == 256 else 30
        calm, paused = (on_ring(RING, against_ddp, width, share, steps)[0] for share in (0.0, PAUSE_SHARE))
        rows += [(f"steps a second, GossipOptimizer / DDP, {words} parameters", calm, "")]
        rows += [(f"  when a tenth of each worker's steps pause for {PAUSE_S:g} s", paused, "")]
    for size, steps in ((19_000, 15), (1_000_000, 8)):
        ratio = on_ring(RING, against_tree, size, steps)[0]
        rows += [(f"steps a second on 20 ms links, mix / tree, {size:,} parameters", ratio, "")]
    return rows
