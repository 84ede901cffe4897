"""The embedded node: what certification costs in ticks, an exchange in time, and how fast it heals."""

import contextlib
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from statistics import median
from typing import Any

import numpy as np
import zmq

from accgossip import NetworkError, Node
from accgossip.methods.plan import Plan
from accgossip.methods.rule import catch_up, exchange, offer
from accgossip.methods.schedule import Schedule
from accgossip.methods.timeline import Timeline
from accgossip.topologies.network import Network
from benchmarks.measuring import Row, median_ratio, plan_for, timed

ATOL, CALLS, TIMEOUT_S = 1e-9, 9, 2.0
GRAPHS = (
    "cycle:4",
    "cycle:8",
    "cycle:32",
    "path:3",
    "path:8",
    "star:8",
    "complete:6",
    "barbell:8",
    "grid:4x4",
)
WIDTH, SWAPS = 1_000_000, 40


def graph_node(place: int, network: Network, folder: str, **options: Any) -> Node:
    """Names sort as places do, so the nodes find the edges, and the schedule, of `network`."""
    around = {f"{k:03}": f"ipc://{folder}/{k}" for k in network.neighbors()[place]}
    return Node(f"{place:03}", f"ipc://{folder}/{place}", around, **options)


def inputs(call: int, n: int) -> Any:
    return np.random.default_rng(call).standard_normal(n)


def certified_ticks(place: int, network: Network, folder: str) -> list[int]:
    with graph_node(place, network, folder) as node:
        values = (inputs(call, network.n)[place] for call in range(CALLS))
        return [(node.average(value, atol=ATOL), node.ticks)[1] for value in values]


def observed_ticks(plan: Plan, call: int) -> int:
    """The first tick at which an observer of every node, at every tick, sees all within ATOL."""
    n = plan.network.n
    block = Timeline(plan).advance(1)[0]
    x, d, rule = inputs(call, n), np.zeros(n), (block.alpha[0], block.beta[0], block.gamma[0])
    mean = x.mean()
    for tick, pair in enumerate(Schedule(plan).pairs(0, 10 * plan.last_tick), 1):
        y = offer(x, d, rule[0])
        swapped = y.copy()
        swapped[pair] = y[pair[::-1]]
        x, d = exchange(y, swapped, d, *rule, 0.0)
        if np.abs(x - mean).max() <= ATOL:
            return tick
    raise RuntimeError("the observed run did not converge")


def certificate_cost(topology: str) -> float:
    plan = plan_for(topology, sampling="sweep")
    n = plan.network.n
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(n) as pool:
        certified, *_ = pool.map(certified_ticks, range(n), [plan.network] * n, [folder] * n)
    return median(ticks / observed_ticks(plan, call) for call, ticks in enumerate(certified))


def keep_averaging(place: int, folder: str, counts: Any = None) -> None:
    """Average for ever. With `counts`, put there when each right mean came, and how many it covers."""
    ring = plan_for("cycle:8").network
    with graph_node(place, ring, folder, on_failure="continue", failure_timeout=TIMEOUT_S) as node:
        while True:
            with contextlib.suppress(NetworkError):
                mean = node.average(place)
                assert node.last and abs(mean - np.mean([int(name) for name in node.last.members])) <= ATOL
                if counts:
                    counts.put((time.monotonic(), len(node.last.members)))


def healing_timeouts() -> tuple[float, float]:
    """From a kill, and from the start of the new process, to the next right mean: the worst of four."""
    spawn = multiprocessing.get_context("spawn")
    counts, workers, kills, rejoins = spawn.Queue(), {}, [], []

    def start(place: int) -> None:
        workers[place] = spawn.Process(
            target=keep_averaging, args=(place, folder, counts if place == 7 else None)
        )
        workers[place].start()

    def until(members: int) -> float:
        began_at = time.monotonic()
        while (found := counts.get(timeout=60))[1] != members or found[0] < began_at:
            if time.monotonic() > began_at + 60:
                raise RuntimeError("the ring did not heal")
        return (found[0] - began_at) / TIMEOUT_S

    with tempfile.TemporaryDirectory() as folder:
        try:
            for place in range(8):
                start(place)
            until(8)
            for place in (0, 3, 6, 0):  # Node 0 is the root of the tree, and computes the parameters.
                workers[place].kill()
                kills.append(until(7))
                start(place)
                rejoins.append(until(8))
        finally:
            for worker in workers.values():
                worker.kill()
                worker.join()
    return max(kills), max(rejoins)


def node_exchange_s(place: int, folder: str) -> float:
    """A whole call over its ticks. On a triangle no two exchanges overlap."""
    values = np.random.default_rng(place).standard_normal(WIDTH)
    with graph_node(place, plan_for("cycle:3").network, folder) as node:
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
    cost = median_ratio(
        lambda _: in_processes(node_exchange_s, 3), lambda _: in_processes(bare_exchange_s, 2), 5
    )
    overheads = {topology: certificate_cost(topology) for topology in GRAPHS}
    kill, rejoin = healing_timeouts()
    return [
        *(
            (
                f"ticks, certified / all-seeing observer, {topology}",
                ratio,
                "≤ 1.3" if topology == "cycle:32" else "",
            )
            for topology, ratio in overheads.items()
        ),
        ("seconds an exchange of 1,000,000 values, Node / bare", cost, "≤ 2"),
        ("failure time-outs to the next right mean, ring of 8: after a kill", kill, "≤ 3"),
        ("  after a restart, Python's start included", rejoin, "≤ 3"),
    ]
