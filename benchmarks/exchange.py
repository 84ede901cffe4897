"""A step of `exchange` with one float on a ring of 8, against a bare ZeroMQ swap with both neighbours.

Both run in the same processes over ipc, in turns, on warm connections. A ring of 6 on emulated links then
shows what lost messages cost.
"""

import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median

import msgpack
import numpy as np
import zmq

import accgossip
from benchmarks.measuring import Row

RING, STEPS, TURNS = 8, 500, 7
LOSSY_RING, DELAY_MS, LOSS, CALLS, SEEDS = "cycle:6", 5.0, 0.05, 100, 7


def bare_swap(context: zmq.Context, place: int, folder: str) -> Callable[[], object]:
    inbox = context.socket(zmq.PULL)
    inbox.set(zmq.RCVTIMEO, 60_000)
    inbox.bind(f"ipc://{folder}/bare-{place}")
    outboxes = [context.socket(zmq.PUSH) for _ in range(2)]
    for outbox, offset in zip(outboxes, (-1, 1), strict=True):
        outbox.connect(f"ipc://{folder}/bare-{(place + offset) % RING}")
    held: dict[int, dict[int, float]] = {}
    steps = iter(range(10**9))

    def swap() -> dict[int, float]:
        step = next(steps)
        for outbox in outboxes:
            outbox.send(msgpack.packb([step, place, 1.0]))
        while len(held.get(step, ())) < 2:
            their_step, other, x = msgpack.unpackb(inbox.recv())
            held.setdefault(their_step, {})[other] = x
        return held.pop(step)

    return swap


def seconds_a_step(place: int, folder: str) -> list[list[float]]:
    around = {str(k % RING): f"ipc://{folder}/{k % RING}" for k in (place - 1, place + 1)}
    context, vector, turns = zmq.Context(), np.ones(10), []
    with accgossip.Node(str(place), f"ipc://{folder}/{place}", around) as node:
        ways = (
            bare_swap(context, place, folder),
            lambda: node.exchange(1.0),
            lambda: node.exchange(vector),
            lambda: node.mix(1.0),
        )
        for _ in range(1 + TURNS):
            turns.append([])
            for way in ways:
                node.average(0.0, method="tree")
                began_at = time.perf_counter()
                for _ in range(STEPS):
                    way()
                turns[-1].append((time.perf_counter() - began_at) / STEPS)
    context.destroy(linger=1000)
    return turns[1:]


def time_calls(node: accgossip.Node) -> float:
    node.average(0.0, method="tree")  # All links stand, and all nodes begin together.
    began_at = time.perf_counter()
    for _ in range(CALLS):
        node.exchange(1.0)
    return time.perf_counter() - began_at


def seconds_with(loss: float, seed: int) -> float:
    seconds = accgossip.spawn(time_calls, LOSSY_RING, seed=seed, link_delay=DELAY_MS, link_loss=loss)
    return max(seconds.values())


def cost_of_loss() -> list[Row]:
    ratios = [seconds_with(LOSS, seed) / seconds_with(0.0, seed) for seed in range(SEEDS)]
    name = f"seconds for {CALLS} calls, {LOSSY_RING}, {DELAY_MS:g} ms links, {LOSS:.0%} loss / none"
    return [(name, median(ratios), "≤ 4"), (f"… the worst of {SEEDS} seeds", max(ratios), "")]


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(RING, get_context("fork")) as pool:
        turns = np.max(list(pool.map(seconds_a_step, range(RING), [folder] * RING)), axis=0)
    ratios = turns[:, 1:] / turns[:, :1]
    return [
        ("microseconds a bare swap", 1e6 * median(turns[:, 0]), ""),
        ("seconds a step, exchange of one float / bare", median(ratios[:, 0]), "≤ 4"),
        ("… the worst turn", max(ratios[:, 0]), ""),
        ("… of an array of ten", median(ratios[:, 1]), ""),
        ("… mix of one float", median(ratios[:, 2]), ""),
        *cost_of_loss(),
    ]
