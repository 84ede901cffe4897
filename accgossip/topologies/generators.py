"""The generated topologies, such as `cycle:32` and `grid:10x10`. Nodes are named 0 to n − 1."""

import math
import re
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from accgossip.arrays import Floats, Ints
from accgossip.errors import InputError
from accgossip.limits import check_graph_size
from accgossip.topologies.network import Network, canonical_edges

EXAMPLES = {
    "cycle": "cycle:32",
    "path": "path:8",
    "grid": "grid:10x10",
    "torus": "torus:8x8",
    "rgg": "rgg:100",
    "complete": "complete:16",
    "star": "star:16",
    "barbell": "barbell:32",
    "regular": "regular:64,4",
    "hypercube": "hypercube:6",
}
_DRAWS = 200
# Keeps a random graph independent of the values and the edges that the same seed draws.
_GRAPH_STREAM = int.from_bytes(b"topo")


def is_generated(topology: str) -> bool:
    """Whether a TOPOLOGY names a generator, even with wrong sizes, rather than a file."""
    kind, colon, _ = topology.partition(":")
    return bool(colon) and kind.strip().lower() in EXAMPLES


def generate(topology: str, seed: int = 0) -> Network:
    """Build a connected network from a string for which `is_generated` holds.

    `seed` fixes the random kinds, `rgg` and `regular`. Raises InputError for sizes that cannot be read,
    that no such graph has, or that are past the limits.

    >>> generate("grid:2x3").m
    7
    """
    kind, _, rest = topology.lower().partition(":")
    kind = kind.strip()
    parts, wanted = (re.split("[x×,]", text) for text in (rest, EXAMPLES[kind].partition(":")[2]))
    if len(parts) != len(wanted) or not all(re.fullmatch(r"\s*[0-9]{1,30}\s*", part) for part in parts):
        raise InputError(f"cannot read the topology {topology!r}: write it like {EXAMPLES[kind]}")
    sizes = [int(part) for part in parts]
    if 0 in sizes and kind not in ("hypercube", "regular"):
        raise InputError(f"{topology} has no nodes")
    rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(_GRAPH_STREAM,)))
    builders: dict[str, Callable[..., Network]] = {
        "cycle": _cycle,
        "path": _path,
        "grid": partial(_lattice, wrap=False),
        "torus": partial(_lattice, wrap=True),
        "rgg": partial(_geometric, rng=rng),
        "complete": _complete,
        "star": _star,
        "barbell": _barbell,
        "regular": partial(_regular, rng=rng),
        "hypercube": _hypercube,
    }
    return builders[kind](topology, *sizes)


def _network(n: int, pairs: ArrayLike, positions: Floats | None = None) -> Network:
    return Network(tuple(map(str, range(n))), canonical_edges(pairs), positions)


def _pairs(a: Ints, b: Ints) -> Ints:
    return np.column_stack([a.ravel(), b.ravel()])


def _clique(n: int) -> Ints:
    return _pairs(*np.triu_indices(n, 1))


def _path(topology: str, n: int) -> Network:
    check_graph_size(n, n - 1, topology)
    return _network(n, _pairs(np.arange(n - 1), np.arange(1, n)))


def _cycle(topology: str, n: int) -> Network:
    check_graph_size(n, n, topology)
    return _network(n, _pairs(np.arange(n), np.roll(np.arange(n), 1)))


def _star(topology: str, n: int) -> Network:
    check_graph_size(n, n - 1, topology)
    return _network(n, _pairs(np.zeros(n - 1, dtype=np.int64), np.arange(1, n)))


def _complete(topology: str, n: int) -> Network:
    check_graph_size(n, math.comb(n, 2), topology)
    return _network(n, _clique(n))


def _barbell(topology: str, n: int) -> Network:
    half, odd = divmod(n, 2)
    if odd:
        raise InputError(f"{topology} needs an even number of nodes: it is two equal cliques and a bridge")
    check_graph_size(n, 2 * math.comb(half, 2) + 1, topology)
    clique = _clique(half)
    return _network(n, np.vstack([clique, clique + half, [[half - 1, half]]]))


def _lattice(topology: str, rows: int, columns: int, *, wrap: bool) -> Network:
    n = rows * columns
    check_graph_size(n, 2 * n, topology)
    node = np.arange(n).reshape(rows, columns)
    if wrap:
        links = [_pairs(node, np.roll(node, 1, axis)) for axis in (0, 1)]
    else:
        links = [_pairs(node[:-1], node[1:]), _pairs(node[:, :-1], node[:, 1:])]
    return _network(n, np.vstack(links), _pairs(node % columns, node // columns).astype(np.float64))


def _hypercube(topology: str, dimension: int) -> Network:
    # The cap keeps a huge exponent from being worked out only to be refused.
    n = 2 ** min(dimension, 64)
    check_graph_size(n, dimension * n // 2, topology)
    node = np.arange(n)[:, None]
    return _network(n, _pairs(node.repeat(dimension, axis=1), node ^ (1 << np.arange(dimension))))


def _geometric(topology: str, n: int, *, rng: "np.random.Generator") -> Network:
    check_graph_size(n, round(n * math.pi * math.log(n) / 2), topology)
    from scipy.spatial import KDTree

    def draw() -> Network:
        points = rng.random((n, 2))
        radius = math.sqrt(math.log(n) / n)
        return _network(n, KDTree(points).query_pairs(radius, output_type="ndarray"), points)

    return _first_connected(topology, draw)


def _regular(topology: str, n: int, degree: int, *, rng: "np.random.Generator") -> Network:
    if not min(n - 1, 2) <= degree < n or n * degree % 2:
        raise InputError(
            f"{topology} does not exist: a connected graph of N nodes of degree D needs 2 ≤ D < N, "
            "and N·D even"
        )
    check_graph_size(n, n * degree // 2, topology)
    if degree == 2:
        # A random graph of degree 2 is seldom connected, and then it is a cycle.
        order = rng.permutation(n)
        return _network(n, _pairs(order, np.roll(order, 1)))
    import networkx as nx

    def draw() -> Network:
        # Pairing stubs at random hardly ever ends for a dense graph, so draw the links that it lacks.
        drawn = min(degree, n - 1 - degree)
        pairs = canonical_edges(list(nx.random_regular_graph(drawn, n, int(rng.integers(2**63))).edges))
        if drawn == degree:
            return _network(n, pairs)
        linked = np.triu(np.ones((n, n), dtype=bool), 1)
        linked[pairs[:, 0], pairs[:, 1]] = False
        return _network(n, np.argwhere(linked))

    return _first_connected(topology, draw)


def _first_connected(topology: str, draw: Callable[[], Network]) -> Network:
    for _ in range(_DRAWS):
        network = draw()
        if len(network.components()) == 1:
            return network
    raise InputError(f"{topology} was not connected in {_DRAWS} draws; try another --seed")
