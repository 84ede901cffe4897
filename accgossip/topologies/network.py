"""The one form in which a graph travels through the package.

Agents import this module, so it needs neither networkx nor SciPy.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from msgspec import Meta, Struct, ValidationError, convert
from numpy.typing import ArrayLike

from accgossip.arrays import Floats, Ints

Index = Annotated[int, Meta(ge=0, lt=2**31)]
"""The number of a node or of an edge, in a stored record."""


class NetworkRecord(Struct):
    """What `Network.to_record` gives, declared so that a stored one can be checked."""

    names: list[str]
    edges: list[tuple[Index, Index]]
    positions: list[tuple[float | None, float | None]] | None
    geographic: bool

    def to_network(self) -> "Network":
        """Raises ValueError if the fields do not fit one another."""
        edges, n = canonical_edges(self.edges), len(self.names)
        if edges.max(initial=-1) >= n:
            raise ValueError("its network has a link to a node that it lacks")
        if self.positions is not None and len(self.positions) != n:
            raise ValueError("its network has not one position for each node")
        positions = None if self.positions is None else np.array(self.positions, dtype=float).reshape(n, 2)
        return Network(tuple(self.names), edges, positions, self.geographic)


@dataclass(frozen=True, eq=False)
class Network:
    """A simple undirected graph with named nodes.

    `edges` has one row (i, j) of node indices per link, with i < j, and its rows are sorted. A seed
    picks rows by position, so this order is part of what makes a run repeatable.
    """

    names: tuple[str, ...]
    edges: Ints
    positions: Floats | None = None
    """One row (x, y) per node, NaN where unknown. Longitude and latitude if `geographic`."""
    geographic: bool = False
    labels: tuple[str, ...] | None = None
    """A second name per node, where the file gave one. Labels may repeat or be empty."""

    @property
    def n(self) -> int:
        """The number of nodes."""
        return len(self.names)

    @property
    def m(self) -> int:
        """The number of edges."""
        return len(self.edges)

    def degrees(self) -> Ints:
        """The number of neighbours of each node."""
        return np.bincount(self.edges.ravel(), minlength=self.n)

    def neighbors(self) -> list[list[int]]:
        """The neighbours of each node, in ascending order."""
        around: list[list[int]] = [[] for _ in self.names]
        for i, j in self.edges.tolist():
            around[i].append(j)
            around[j].append(i)
        return around

    def components(self) -> list[list[int]]:
        """The connected parts, largest first; of two equal parts, the one with the earlier node."""
        root = np.arange(self.n)
        while True:
            a, b = root[self.edges[:, 0]], root[self.edges[:, 1]]
            if np.array_equal(a, b):
                break
            np.minimum.at(root, np.maximum(a, b), np.minimum(a, b))
            while not np.array_equal(jumped := root[root], root):
                root = jumped
        parts: dict[int, list[int]] = {}
        for node, first in enumerate(root.tolist()):
            parts.setdefault(first, []).append(node)
        return sorted(parts.values(), key=len, reverse=True)

    def subnetwork(self, nodes: Sequence[int], without: Iterable[tuple[int, int]] = ()) -> "Network":
        """The given nodes, in the given order, with the links among them less those in `without`."""
        index = np.full(self.n, -1)
        index[list(nodes)] = np.arange(len(nodes))
        kept = (index[self.edges] >= 0).all(axis=1)
        for link in without:
            kept &= (self.edges != sorted(link)).any(axis=1)
        return Network(
            tuple(self.names[i] for i in nodes),
            canonical_edges(index[self.edges[kept]]),
            None if self.positions is None else self.positions[list(nodes)],
            self.geographic,
            None if self.labels is None else tuple(self.labels[i] for i in nodes),
        )

    def to_record(self) -> dict[str, Any]:
        """The network, less its labels, as strict JSON can hold it."""
        positions = None
        if self.positions is not None:
            positions = [xy if math.isfinite(sum(xy)) else [None, None] for xy in self.positions.tolist()]
        return {
            "names": list(self.names),
            "edges": self.edges.tolist(),
            "positions": positions,
            "geographic": self.geographic,
        }

    @classmethod
    def from_record(cls, record: object) -> "Network":
        """The inverse of `to_record`. A damaged record raises ValueError."""
        try:
            return convert(record, NetworkRecord).to_network()
        except ValidationError as error:  # It is no ValueError before msgspec 0.21.
            raise ValueError(str(error)) from None


def canonical_edges(pairs: ArrayLike) -> Ints:
    """Index pairs in the form of `Network.edges`: no loop, no repeat, i < j, rows sorted."""
    ends = np.asarray(pairs, dtype=np.int64).reshape(-1, 2)
    low, high = ends.min(axis=1), ends.max(axis=1)
    keys = np.sort((low << 32 | high)[low != high])
    keys = keys[np.diff(keys, prepend=keys[:1] - 1) != 0]  # np.unique would import numpy.ma, which is slow.
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])
