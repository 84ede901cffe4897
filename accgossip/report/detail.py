"""A run's detail.json, checked: the network, the history of some values, and the waits."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from accgossip.arrays import Floats
from accgossip.results.files import reading
from accgossip.results.result import Result
from accgossip.topologies.network import Network


class ValueTrace(NamedTuple):
    """Some nodes' values at some ticks."""

    ticks: Floats
    values: Floats
    """The first column of some nodes, shaped (ticks, nodes)."""


@dataclass(frozen=True)
class Detail:
    """What the figures of one run need. The network and the history are None where none was saved."""

    network: Network | None
    history: ValueTrace | None
    names: tuple[str, ...]
    node_waits: dict[int, float]
    """Seconds for which each node waited for its neighbours."""
    waits_caused: dict[int, float]
    """Seconds for which its neighbours waited for each node."""
    link_waits: dict[tuple[int, int], float]
    """Seconds for which either end of each link waited for the other."""


def read_detail(run: Result, folder: Path) -> Detail:
    """Check the detail of `run`, loaded from `folder`. Raises `InputError` if it is damaged."""
    record = run._detail
    with reading(folder / "detail.json"):
        network = None if record.get("network") is None else Network.from_record(record["network"])
        if network:
            outside = network.m and not 0 <= network.edges.min() <= network.edges.max() < network.n
            if (network.n, network.m) != (run.nodes, run.edges) or outside or len(network.components()) != 1:
                raise ValueError("its network is not that of the run")
        history = None
        if (past := record.get("history")) and past["ticks"]:
            ticks = np.array(past["ticks"], dtype=float).reshape(-1)
            history = ValueTrace(ticks, np.array(past["values"], dtype=float).reshape(len(ticks), -1))
            if not history.values.size or not all(np.isfinite(part).all() for part in history):
                raise ValueError("its history is not all numbers")
        names = network.names if network else tuple(run.values)
        nodes: dict[int, float] = defaultdict(float)
        caused: dict[int, float] = defaultdict(float)
        links: dict[tuple[int, int], float] = defaultdict(float)
        for i, j, waited_s in record.get("waits", ()):
            if not (all(type(k) is int and 0 <= k < len(names) for k in (i, j)) and 0 <= waited_s < 1e12):
                raise ValueError(f"the wait {[i, j, waited_s]} is out of range")
            if waited_s:
                nodes[i] += waited_s
                caused[j] += waited_s
                links[min(i, j), max(i, j)] += waited_s
    return Detail(network, history, names, dict(nodes), dict(caused), dict(links))
