"""Breadth-first search over any kind of node. It imports nothing heavy, so a node's process may use it."""

from collections import deque
from collections.abc import Callable, Hashable, Iterable
from typing import TypeVar

Vertex = TypeVar("Vertex", bound=Hashable)


def breadth_first(start: Vertex, neighbors_of: Callable[[Vertex], Iterable[Vertex]]) -> dict[Vertex, Vertex]:
    """Each node that `start` reaches, in the order of discovery, with the node from which it was found.

    `start` is its own parent. `neighbors_of` is called once for each node, in that same order, and its
    order decides between parents that are equally near.

    >>> breadth_first("a", {"a": "cb", "b": "ad", "c": "ad", "d": "bc", "e": "a"}.__getitem__)
    {'a': 'a', 'c': 'a', 'b': 'a', 'd': 'c'}
    """
    parents = {start: start}
    queue = deque([start])
    while queue:
        node = queue.popleft()
        for neighbor in neighbors_of(node):
            if neighbor not in parents:
                parents[neighbor] = node
                queue.append(neighbor)
    return parents
