"""A million float32 on a ring of 8 processes: each verb beside gloo's all-reduce, and the memory of `mix`."""

import re
import timeit
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np

from accgossip.methods.rule import catch_up, exchange
from accgossip.node.mix.rule import mix_piece
from accgossip.node.values.pieces import PIECE_NUMBERS
from benchmarks.measuring import Row, skip, timed
from benchmarks.training_workers import Worker, installed, on_ring

RING, SIZE, LARGE_MODEL = 8, 1_000_000, 100_000_000
REPEATS = 5
_STATUS = Path("/proc/self/status")


def seconds_a_call(worker: Worker) -> dict[str, list[float]]:
    """The verbs take turns, so that a drift in the machine meets all. A barrier ends each batch of calls."""
    import torch

    x = np.random.default_rng(worker.rank).standard_normal(SIZE, dtype=np.float32)
    tensor = torch.zeros(SIZE)
    with worker.gloo() as gloo, worker.node() as node:
        verbs: dict[str, tuple[Callable[[], object], int]] = {
            "gloo": (lambda: gloo.all_reduce(tensor), 15),
            "mix": (lambda: node.mix(x), 15),
            "tree": (lambda: node.average(x, method="tree"), 10),
            "gossip": (lambda: node.average(x, timeout=300), 2),
        }
        seconds: dict[str, list[float]] = {name: [] for name in verbs}
        for _ in range(1 + REPEATS):
            for name, (call, count) in verbs.items():
                gloo.barrier()
                took_s = timeit.timeit(call, number=count) + timed(gloo.barrier)[1]
                seconds[name].append(took_s / count)
    return {name: taken[1:] for name, taken in seconds.items()}


def _status_bytes(field: str) -> int:
    return 1024 * int(re.findall(rf"{field}:\s*(\d+)", _STATUS.read_text())[0])


def extra_memory(worker: Worker, size: int, steps: int) -> tuple[float, float]:
    """The growth of peak resident memory in a loop of `x = node.mix(x)`, in arrays; and seconds a step."""
    with worker.node() as node:
        node.mix(0.0)
        x = np.full(size, worker.rank, np.float32)
        Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
        before, took_s = _status_bytes("VmRSS"), 0.0
        for _ in range(steps):
            x = node.mix(x, timeout=300)
            took_s += node.last.seconds
        return (_status_bytes("VmHWM") - before) / x.nbytes, took_s / steps


def gain_of_arithmetic_in_place() -> float:
    x, theirs, flow = np.random.default_rng(0).standard_normal((3, PIECE_NUMBERS), dtype=np.float32)
    alpha, gamma = 0.2, 3.0

    def by_the_rule() -> None:
        catch_up(*exchange(x, theirs, flow, 0.0, 1.0, gamma, 0.0), alpha, 1 - 2 * alpha)

    def in_place() -> None:
        h = x - theirs
        h *= 0.5
        mix_piece(x, h, flow, alpha, gamma)
        np.add(x, flow, out=x)

    return min(timeit.repeat(by_the_rule, number=10)) / min(timeit.repeat(in_place, number=10))


def time_rows() -> list[Row]:
    seconds = on_ring(RING, seconds_a_call)[0]
    rows = [("milliseconds, gloo's all-reduce", 1000 * median(seconds["gloo"]), "")]
    for name, words, target in (
        ("mix", "a mix round", "≤ 3.5"),
        ("tree", 'method="tree"', "≤ 3"),
        ("gossip", "gossip average at the default atol", "≤ 20"),
    ):
        ratios = [ours / gloo for ours, gloo in zip(seconds[name], seconds["gloo"], strict=True)]
        rows += [(f"seconds, {words} / all-reduce", median(ratios), target)]
        rows += [(f"  the worst of {REPEATS}", max(ratios), "")]
    return [*rows, ("seconds a piece, methods/rule.py / mix in place", gain_of_arithmetic_in_place(), "")]


def memory_rows() -> list[Row]:
    if not _STATUS.exists():
        skip("the memory of mix, which is read from Linux's /proc")
        return []
    small, large, pair = (
        [max(column) for column in zip(*on_ring(ring, extra_memory, size, steps), strict=True)]
        for ring, size, steps in ((RING, SIZE, 20), (RING, 10 * SIZE, 4), (2, LARGE_MODEL, 3))
    )
    return [
        ("extra peak memory of mix / the array, worst worker", small[0], "≤ 5"),
        ("  at ten times the size", large[0], "≤ 5"),
        ("  100,000,000 float32 on two nodes", pair[0], "≤ 5"),
        ("seconds a mix round, 100,000,000 float32 on two nodes", pair[1], ""),
    ]


def measure() -> list[Row]:
    return [*time_rows(), *memory_rows()] if installed("torch") else []
