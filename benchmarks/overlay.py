"""Nodes that join through one address: forming and repair in real processes, and scale in the simulation."""

import gc
import json
import logging
import random
import select
import subprocess
import sys
import time
import types
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import networkx as nx
import numpy as np
from msgspec.structs import replace
from scipy.sparse.linalg import eigsh

from accgossip.node.average.plans import plan_record
from accgossip.node.network import rings
from accgossip.node.network.view import Record, View, make_view, survey
from accgossip.wire.codec import pack_record
from benchmarks.measuring import ROOT, Row
from tests.node.overlay.fake import TIMEOUT_S, JoinedNodes
from tests.processes import free_addresses

PROCESSES = 32
FAILURE_TIMEOUT_S = 2.0
SIZES = (16, 64, 256)
_WITHIN_S = 120

_MEMBER = """
import json, sys
from accgossip import Node
arguments = json.loads(sys.argv[1])
print(flush=True)
sys.stdin.readline()
with Node(**arguments) as node:
    print(len(node.wait_for(int(sys.argv[2]))), flush=True)
    for count in sys.stdin:
        while (mean := node.average(float(node.name))) and len(node.last.members) != int(count):
            pass
        print(mean, flush=True)
"""


def _lines(processes: list[Any], say: object = None) -> list[str]:
    """Tell every process something, and wait for a line from each."""
    for process in processes if say is not None else ():
        print(say, file=process.stdin, flush=True)
    for process in processes:
        assert select.select([process.stdout], [], [], _WITHIN_S)[0], "a member did not answer"
    return [process.stdout.readline() for process in processes]


@contextmanager
def _network(joined: bool) -> Iterator[tuple[list[Any], float, float]]:
    """The processes, with the seconds for which they imported, and then those until each listed all."""
    addresses, graph = free_addresses(PROCESSES), nx.random_regular_graph(6, PROCESSES, seed=0)
    with ExitStack() as stack:
        processes, began_at = [], time.perf_counter()
        for k, listen in enumerate(addresses):
            wiring = {"join": addresses[0]} if joined else {"neighbors": {j: addresses[j] for j in graph[k]}}
            arguments = {"name": str(k), "listen": listen, "failure_timeout": FAILURE_TIMEOUT_S, **wiring}
            command = [sys.executable, "-c", _MEMBER, json.dumps(arguments), str(PROCESSES)]
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            process = subprocess.Popen(command, **pipes, stderr=subprocess.DEVNULL, text=True, cwd=ROOT)
            processes.append(stack.enter_context(process))
            stack.callback(process.kill)
        _lines(processes)
        imported_at = time.perf_counter()
        assert set(_lines(processes, "")) == {f"{PROCESSES}\n"}
        yield processes, imported_at - began_at, time.perf_counter() - imported_at


def _repair_timeouts(processes: list[Any], seed: int) -> float:
    alive = sorted(random.Random(seed).sample(range(1, PROCESSES), PROCESSES // 2))
    for k in set(range(PROCESSES)) - set(alive):
        processes[k].kill()
    killed_at = time.perf_counter()
    means = _lines([processes[k] for k in alive], len(alive))
    assert np.allclose(list(map(float, means)), np.mean(alive), rtol=0, atol=1e-9)
    return (time.perf_counter() - killed_at) / FAILURE_TIMEOUT_S


def in_processes(repeats: int = 2) -> list[Row]:
    whole, forming, repairs = [], [], []
    for repeat in range(repeats):
        with _network(joined=False) as (_, importing_s, wired_s):
            pass
        with _network(joined=True) as (processes, importing_too_s, joined_s):
            repairs.append(_repair_timeouts(processes, repeat))
        whole.append((importing_too_s + joined_s) / (importing_s + wired_s))
        forming.append(joined_s / wired_s)
    return [
        ("32 processes until all list 32, joining / hand-wired, worst", max(whole), "≤ 3"),
        ("  without the time of Python's imports, worst", max(forming), ""),
        ("time-outs to the next mean after half of 32 are killed, worst", max(repairs), "≤ 4"),
    ]


def _bytes_a_node(nodes: JoinedNodes, action: Any) -> float:
    before = nodes.network.counts["bytes"]
    action()
    return float(nodes.network.counts["bytes"] - before) / len(nodes.running())


def simulated(size: int) -> dict[str, float]:
    """The counts for a network of this size, of which an eighth only connect outwards."""
    nodes, listening = JoinedNodes(failure_timeout=10.0), size - size // 8

    def start() -> None:
        for place in range(size):
            nodes.join(place, listens=place < listening)
        assert nodes.settle(within_s=60)
        nodes.network.run_for(10)
        assert nodes.agree()

    start_bytes, graph = _bytes_a_node(nodes, start), nodes.links()
    figures = {
        "lambda2": np.linalg.eigvalsh(nx.laplacian_matrix(graph).toarray())[1],
        "links": max(degree for _, degree in graph.degree),
        "start": start_bytes,
        "idle": _bytes_a_node(nodes, lambda: nodes.network.run_for(20)) / 20,
        "held": _bytes_held(nodes, 1),
        "join": _bytes_a_node(nodes, lambda: nodes.grow([size])),
    }
    nodes.stop()
    return figures


def _bytes_held(nodes: JoinedNodes, place: int) -> int:
    """The size of all objects that one node's state machine refers to, but for the fake network and code."""
    shared = (type, types.ModuleType, types.FunctionType, types.BuiltinFunctionType, logging.Logger)
    waiting, seen, total = [nodes.nodes[place].thread.peer], {id(nodes.network)}, 0
    while waiting:
        if id(thing := waiting.pop()) not in seen and not isinstance(thing, shared):
            seen.add(id(thing))
            total += sys.getsizeof(thing)
            waiting += gc.get_referents(thing)
    return total


def memory_ratio() -> float:
    """Of a network of three, which node after node joins and leaves, by turns closing and crashing."""
    nodes, held = JoinedNodes().grow(range(3)), Counter[int]()
    for count in range(1, 1001):
        place = 1000 + count
        nodes.grow([place], through=[count % 3])
        nodes.nodes[place].close() if count % 2 else nodes.crash(place)
        assert nodes.settle(range(3), 2 * TIMEOUT_S)
        nodes.forget(place)
        if count in (100, 1000):
            held[count] = sum(_bytes_held(nodes, member) for member in range(3))
    nodes.stop()
    return held[1000] / held[100]


def _records(size: int, prefix: str) -> dict[int, Record]:
    """Those of a settled network in which an eighth of the nodes only connect outwards."""
    chance, records = random.Random(prefix), {}
    for k in range(size):
        own, address = chance.getrandbits(62), f"tcp://10.0.{k // 256}.{k % 256}:7000" if k % 8 else ""
        records[own] = Record(incarnation=own, name=f"{prefix}{k}", address=address)
    graph = nx.Graph(rings.wanted_links(records.values(), ()))
    return {own: replace(record, up=tuple(graph[own])) for own, record in records.items()}


def _lambda2(records: dict[int, Record]) -> float:
    laplacian = nx.laplacian_matrix(nx.Graph(rings.present_links(records))).astype(float)
    return float(max(eigsh(laplacian, 2, which="SA", tol=1e-6, return_eigenvectors=False)))


def _cpu_s(action: Callable[[], Any]) -> tuple[Any, float]:
    began_s = time.process_time()
    return action(), time.process_time() - began_s


def one_change(size: int) -> list[Row]:
    """What every member computes after a change, and the first member besides. No messages are simulated."""
    records = _records(size, "node-")
    own = min(records)

    def follow() -> View:
        reached = survey(records, own).reached
        wanted = rings.wanted_links(reached.values(), rings.failed_pairs(reached))
        rings.spare_links(rings.present_links(reached), wanted)
        return make_view(reached, own)

    view, follow_s = _cpu_s(follow)
    _, plan_s = _cpu_s(lambda: plan_record(view.network, "auto"))
    return [
        (f"λ₂ of the links chosen for {size:,} nodes", _lambda2(records), ""),
        ("  bytes of all records", len(pack_record(list(records.values()))), ""),
        ("  CPU seconds for a node to derive the links and the view", follow_s, ""),
        ("  CPU seconds for the first node to plan an average", plan_s, ""),
    ]


def in_simulation() -> list[Row]:
    found = {size: simulated(size) for size in SIZES}
    rows: list[Row] = []
    for key, label, target in (
        ("lambda2", "λ₂", "≥ 0.5"),
        ("links", "most links at a node", "≤ 8"),
        ("idle", "  bytes a second that an idle node sends", ""),
        ("join", "  bytes a node sends when another joins", ""),
        ("start", "  bytes a node sends when all start", ""),
        ("held", "  bytes of a node's state", ""),
    ):
        rows += [(f"{label}, {size} simulated nodes", found[size][key], target) for size in SIZES]
    least = min(_lambda2(_records(size, f"{k}-")) for size in SIZES for k in range(30))
    return [
        *rows,
        ("least λ₂ of the links chosen for 30 sets of names at each size", least, "≥ 0.5"),
        ("an idle node's bytes a second, 256 / 16 nodes", found[256]["idle"] / found[16]["idle"], "≤ 1.5"),
        ("memory after 1,000 / 100 joins and departures", memory_ratio(), "≤ 1.1"),
    ]


def measure() -> list[Row]:
    logging.getLogger("accgossip").addHandler(logging.NullHandler())
    return in_processes() + in_simulation() + one_change(1000) + one_change(10_000)
