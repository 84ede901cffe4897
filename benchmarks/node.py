"""The embedded node: what certification costs in ticks, and an exchange of a million values in time."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from statistics import median
from typing import Any

import numpy as np
import zmq

from accgossip import Node
from accgossip.methods.coefficients import option2
from accgossip.methods.rule import catch_up, exchange, offer
from accgossip.methods.schedule import Schedule
from benchmarks.measuring import Row, median_ratio, plan_for, timed

RING, ATOL, CALLS = 32, 1e-9, 15
WIDTH, SWAPS = 1_000_000, 40


def ring_node(place: int, size: int, folder: str) -> Node:
    """Names sort as places do, so the ring has the edges, and the schedule, of cycle:SIZE."""
    around = {f"{k % size:03}": f"ipc://{folder}/{k % size}" for k in (place - 1, place + 1)}
    return Node(f"{place:03}", f"ipc://{folder}/{place}", around)


def inputs(call: int) -> Any:
    return np.random.default_rng(call).standard_normal(RING)


def certified_ticks(place: int, folder: str) -> list[int]:
    with ring_node(place, RING, folder) as node:
        return [(node.average(inputs(call)[place], atol=ATOL), node.ticks)[1] for call in range(CALLS)]


def observed_ticks(call: int) -> int:
    """The first tick at which an observer of every node, at every tick, sees all within ATOL."""
    plan = plan_for(f"cycle:{RING}", sampling="tuned", seed=call)
    x, d, rule = inputs(call), np.zeros(RING), option2(plan.spectrum.mu, plan.spectrum.nu)
    for tick, pair in enumerate(Schedule(plan).pairs(0, 10 * plan.last_tick), 1):
        y = offer(x, d, rule[0])
        swapped = y.copy()
        swapped[pair] = y[pair[::-1]]
        x, d = exchange(y, swapped, d, *rule, 0.0)
        if np.abs(x - inputs(call).mean()).max() <= ATOL:
            return tick
    raise RuntimeError("the observed run did not converge")


def node_exchange_s(place: int, folder: str) -> float:
    """A whole call over its ticks. On a triangle no two exchanges overlap."""
    values = np.random.default_rng(place).standard_normal(WIDTH)
    with ring_node(place, 3, folder) as node:
        node.average(0.0)
        return timed(lambda: node.average(values))[1] / node.ticks


def bare_exchange_s(place: int, folder: str) -> float:
    x, d = np.random.default_rng(place).standard_normal((2, WIDTH))
    with zmq.Context() as context, context.socket(zmq.PAIR) as socket:
        socket.set(zmq.RCVTIMEO, 60_000)
        (socket.connect if place else socket.bind)(f"ipc://{folder}/pair")
        for swap in range(SWAPS + 1):
            if swap == 1:
                began_at = time.perf_counter()
            x, d = catch_up(x, d, 0.1, 0.9)
            y = offer(x, d, 0.1)
            socket.send(y, copy=False)
            x, d = exchange(y, np.frombuffer(socket.recv(copy=False).buffer), d, 0.1, 0.9, 1.1, 0.0)
        return (time.perf_counter() - began_at) / SWAPS


def in_processes(program: Any, count: int) -> float:
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(count, spawn) as pool:
        return max(pool.map(program, range(count), [folder] * count))


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(RING) as pool:
        certified, *_ = pool.map(certified_ticks, range(RING), [folder] * RING)
    overhead = [ticks / observed_ticks(call) for call, ticks in enumerate(certified)]
    cost = median_ratio(
        lambda _: in_processes(node_exchange_s, 3), lambda _: in_processes(bare_exchange_s, 2), 5
    )
    return [
        ("ticks, certified / all-seeing observer, cycle:32", median(overhead), "≤ 1.3"),
        (f"  the worst of {CALLS} calls", max(overhead), ""),
        ("seconds an exchange of 1,000,000 values, Node / bare", cost, "≤ 2"),
    ]
