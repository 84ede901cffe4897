"""Split a network's edges into matchings: an edge colouring, in integer arithmetic alone."""

from itertools import pairwise

import numpy as np

from accgossip.arrays import Ints
from accgossip.topologies.network import Network


def edge_colors(network: Network) -> Ints:
    """For each row of `network.edges`, the number of its matching: a set of edges that share no node.

    With Δ the greatest degree, there are Δ of them on a bipartite network, such as an even ring, a
    grid or a tree, and at most Δ + 1 on any. Every host gets the same answer from the same network.

    >>> square = Network(tuple("abcd"), np.array([[0, 1], [0, 3], [1, 2], [2, 3]]))
    >>> edge_colors(square).tolist()
    [0, 1, 1, 0]
    """
    coloring = _Coloring(network.n, int(network.degrees().max(initial=0)))
    pairs = network.edges.tolist()
    for u, v in pairs:
        coloring.add(u, v)
    return np.array([coloring.color[u][v] for u, v in pairs], dtype=np.int64)


class _Coloring:
    """A proper colouring of the edges added so far."""

    def __init__(self, n: int, degree: int) -> None:
        self.color: list[dict[int, int]] = [{} for _ in range(n)]
        """By node and neighbour."""
        self._neighbor: list[dict[int, int]] = [{} for _ in range(n)]
        """By node and colour."""
        self._taken = [0] * n
        """A bit for each colour at a node."""
        self._degree = degree

    def add(self, u: int, v: int) -> None:
        shared = _lowest_clear_bit(self._taken[u] | self._taken[v])
        if shared < self._degree:
            self._paint(u, v, shared)
            return
        # Kőnig's step: swap two colours along a path from v. Only an odd cycle leads that path to u.
        a, b = self._free(u), self._free(v)
        path = self._alternating_path(v, a, b)
        if path[-1] != u:
            self._swap(path, a, b)
            self._paint(u, v, a)
        elif shared == self._degree:
            self._paint(u, v, shared)
        else:
            self._rotate_fan(u, v)

    def _rotate_fan(self, u: int, v: int) -> None:
        """The step of Misra and Gries, which needs no colour above Δ."""
        fan = [v]
        while (following := self._neighbor[u].get(self._free(fan[-1]))) is not None and following not in fan:
            fan.append(following)
        a, b = self._free(fan[-1]), self._free(u)
        self._swap(self._alternating_path(u, a, b), a, b)
        for node, following in zip(fan, [*fan[1:], u], strict=True):
            if a not in self._neighbor[node]:
                self._paint(u, node, a)
                return
            self._paint(u, node, self._erase(u, following))

    def _free(self, node: int) -> int:
        return _lowest_clear_bit(self._taken[node])

    def _alternating_path(self, start: int, a: int, b: int) -> list[int]:
        path = [start]
        while a in self._neighbor[path[-1]]:
            path.append(self._neighbor[path[-1]][a])
            a, b = b, a
        return path

    def _swap(self, path: list[int], a: int, b: int) -> None:
        for u, v, color in [(u, v, self._erase(u, v)) for u, v in pairwise(path)]:
            self._paint(u, v, a + b - color)

    def _paint(self, u: int, v: int, color: int) -> None:
        for here, there in ((u, v), (v, u)):
            self.color[here][there], self._neighbor[here][color] = color, there
            self._taken[here] |= 1 << color

    def _erase(self, u: int, v: int) -> int:
        for here, there in ((u, v), (v, u)):
            color = self.color[here].pop(there)
            del self._neighbor[here][color]
            self._taken[here] ^= 1 << color
        return color


def _lowest_clear_bit(bits: int) -> int:
    return (~bits & (bits + 1)).bit_length() - 1
