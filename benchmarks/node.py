"""The embedded node: what its certificate and an exchange cost, how well it chooses, how fast it heals."""

import contextlib
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from statistics import median
from typing import Any

import numpy as np
import zmq

from accgossip import NetworkError, Node, spawn
from accgossip.methods.plan import Plan
from accgossip.methods.rule import catch_up, exchange, offer
from accgossip.methods.schedule import Schedule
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
CHOICE_GRAPHS, CHOICE_WIDTHS = ("cycle:8", "regular:12,6"), (1, 50_000)


def graph_node(place: int, network: Network, folder: str, **options: Any) -> Node:
    """Names sort as places do, so the nodes find the edges, and the schedule, of `network`."""
    around = {f"{k:03}": f"ipc://{folder}/{k}" for k in network.neighbors()[place]}
    return Node(f"{place:03}", f"ipc://{folder}/{place}", around, **options)


def inputs(call: int, n: int) -> Any:
    return np.random.default_rng(call).standard_normal(n)


def certified_ticks(place: int, network: Network, folder: str) -> list[int]:
    with graph_node(place, network, folder, sampling="sweep") as node:
        values = (inputs(call, network.n)[place] for call in range(CALLS))
        return [(node.average(value, atol=ATOL), node.ticks)[1] for value in values]


def observed_ticks(plan: Plan, call: int) -> int:
    """The first tick at which an observer of every node, at every tick, sees all within ATOL."""
    n = plan.network.n
    block = plan.timeline().advance(1)[0]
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
    context = multiprocessing.get_context("spawn")
    counts, workers, kills, rejoins = context.Queue(), {}, [], []

    def start(place: int) -> None:
        workers[place] = context.Process(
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
    with graph_node(place, plan_for("cycle:3").network, folder, sampling="sweep") as node:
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
    context = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder, ProcessPoolExecutor(count, context) as pool:
        return max(pool.map(program, range(count), [folder] * count))


def seconds_by_sampling(auto: Node, repeats: int) -> dict[int, dict[str, float]]:
    """The median call for each width and sampling. They take turns, so that a drift meets all alike."""
    with Node.from_env(sampling="sweep") as sweep, Node.from_env(sampling="polynomial") as polynomial:
        nodes, found = {"auto": auto, "sweep": sweep, "polynomial": polynomial}, {}
        for width in CHOICE_WIDTHS:
            x = np.random.default_rng(int(auto.name)).standard_normal(width)
            seconds: dict[str, list[float]] = {name: [] for name in nodes}
            for _ in range(1 + repeats):
                for name, node in nodes.items():
                    node.average(0.0, method="tree")  # So that no call is timed with the end of another.
                    node.average(x)
                    seconds[name].append(node.last.seconds)
            found[width] = {name: median(taken[1:]) for name, taken in seconds.items()}
        return found


def choice_rows() -> list[Row]:
    """Tuned and uniform sampling are left out, since a sweep takes fewer ticks than either."""
    rows = []
    for topology in CHOICE_GRAPHS:
        for delay_ms, repeats in ((0, 5), (20, 2)):
            by_node = spawn(partial(seconds_by_sampling, repeats=repeats), topology, link_delay=delay_ms)
            for width in CHOICE_WIDTHS:
                auto, *fixed = (
                    median(each[width][name] for each in by_node.values())
                    for name in ("auto", "sweep", "polynomial")
                )
                words = f"{topology}, {delay_ms} ms, {width:,} float64"
                rows.append(
                    (f"seconds of average, auto / the best fixed, {words}", auto / min(fixed), "≤ 1.25")
                )
                rows.append(("  sweep / polynomial", fixed[0] / fixed[1], ""))
    return rows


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
        *choice_rows(),
        ("failure time-outs to the next right mean, ring of 8: after a kill", kill, "≤ 3"),
        ("  after a restart, Python's start included", rejoin, "≤ 3"),
    ]
