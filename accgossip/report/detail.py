"""A run's detail.json, checked: the network, the history of some values, and the waits."""

from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypedDict

import numpy as np
from msgspec import Meta

from accgossip.arrays import Floats
from accgossip.results.files import checked, reading, within
from accgossip.results.result import Result
from accgossip.topologies.network import Network
from accgossip.wire.messages import Counted

_Seconds = Annotated[float, Meta(ge=0, lt=1e12)]


class _History(TypedDict):
    """NumPy reads and checks both arrays."""

    ticks: Any
    values: Any


class _Stored(TypedDict, total=False):
    """detail.json. A comparison leaves it empty for most of its runs."""

    network: dict[str, Any] | None
    """`Network.from_record` checks it."""
    history: _History
    waits: list[tuple[Counted, Counted, _Seconds]]
    """The node that waited, the neighbour that it waited for, and for how long."""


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
    with reading(folder / "detail.json"):
        record = checked(run._detail, _Stored)
        with within("'network'"):
            network = _network(record.get("network"), run)
        with within("'history'"):
            history = _history(record.get("history"))
        names = network.names if network else tuple(run.values)
        nodes: dict[int, float] = defaultdict(float)
        caused: dict[int, float] = defaultdict(float)
        links: dict[tuple[int, int], float] = defaultdict(float)
        for i, j, waited_s in record.get("waits", ()):
            if max(i, j) >= len(names):
                raise ValueError(f"the wait {[i, j, waited_s]} is out of range")
            if waited_s:
                nodes[i] += waited_s
                caused[j] += waited_s
                links[min(i, j), max(i, j)] += waited_s
    return Detail(network, history, names, dict(nodes), dict(caused), dict(links))


def _network(record: dict[str, Any] | None, run: Result) -> Network | None:
    if record is None:
        return None
    network = Network.from_record(record)
    if (network.n, network.m) != (run.nodes, run.edges) or len(network.components()) != 1:
        raise ValueError("it is not that of the run")
    return network


def _history(record: _History | None) -> ValueTrace | None:
    if record is None or not record["ticks"]:
        return None
    ticks = np.array(record["ticks"], dtype=float).reshape(-1)
    history = ValueTrace(ticks, np.array(record["values"], dtype=float).reshape(len(ticks), -1))
    if not history.values.size or not all(np.isfinite(part).all() for part in history):
        raise ValueError("it is not all numbers")
    return history
