"""The orders of edges that a sweep tries as its period. No one order suits every network."""

from collections.abc import Iterator

import numpy as np

from accgossip.arrays import Floats, Ints
from accgossip.methods.draws import fractions
from accgossip.topologies.matchings import edge_colors
from accgossip.topologies.network import Network

_TICKS_PER_EDGE = 4
_TICKS_PER_NODE = 12
"""A period in which edges repeat has the lesser of these two lengths."""
_COLORED_EDGES = 10_000
_FEW_EDGES, _JITTERED_TRIES = 8, 3
"""On a small star one random order can be much better than another, and a trial costs little."""


def candidate_orders(network: Network, weights: Ints | None) -> Iterator[Ints]:
    """Periods for the tuned `weights` (None is uniform), as rows of `network.edges`, most regular first.

    1. Each matching once. This suits rings, grids and other networks whose edges are alike.
    2. Each edge in proportion to its weight, evenly spaced, and offset by its matching. An edge of
       very little weight is left out.
    3. The same shares, with each exchange at a random place in its interval. A hub that visits its
       neighbours in one fixed order only passes each value on to the next, and needs this.
    """
    shares = np.full(network.m, 1 / network.m) if weights is None else weights / weights.sum()
    repeats = shares * min(_TICKS_PER_EDGE * network.m, _TICKS_PER_NODE * network.n)
    if network.m <= _COLORED_EDGES:
        colors = edge_colors(network)
        yield np.argsort(colors, kind="stable")
        if weights is not None and repeats.max() >= 1:
            yield _evenly_spaced(np.rint(repeats).astype(np.int64), (colors + 0.5) / (colors.max() + 1))
    for seed in range(_JITTERED_TRIES if network.m <= _FEW_EDGES and weights is None else 1):
        yield _jittered(repeats, seed)


def _evenly_spaced(counts: Ints, offsets: Floats) -> Ints:
    edges, turns = _turns(counts)
    return edges[np.argsort((turns + offsets[edges]) / counts[edges], kind="stable")]


def _jittered(repeats: Floats, seed: int) -> Ints:
    edges, turns = _turns(np.ceil(repeats).astype(np.int64))
    times = (turns + fractions(seed, len(edges))) / repeats[edges]
    return edges[np.argsort(times, kind="stable")[: np.count_nonzero(times < 1)]]


def _turns(counts: Ints) -> tuple[Ints, Ints]:
    """Each edge `counts` times, and beside it 0, 1, 2, … for its turns."""
    edges = np.repeat(np.arange(len(counts)), counts)
    return edges, np.arange(len(edges)) - (np.cumsum(counts) - counts)[edges]
