"""An upper bound on the greatest effective resistance of an edge in a large weighted graph.

Every edge starts at its own resistance, 1/wₑ, and two methods lower that. Quadrature suits graphs
whose λ₂ is large. Patches suit meshes and geometric graphs, which have short cycles. Only the
greatest bound matters, so each method takes the likeliest edges first and passes over any edge that is
already below them. Both stop at a fixed amount of work, and the bounds hold wherever they stop.
"""

from collections import Counter

import numpy as np
from scipy.sparse import csr_array, diags_array

from accgossip.arrays import Floats, Ints
from accgossip.topologies.connectivity import sparse_laplacian
from accgossip.topologies.laplacian import across, laplacian, resistance_floors
from accgossip.topologies.network import Network

_SLACK = 1.02
"""A bound this near the best to be had is left alone: it costs 1% in ticks."""
_ROUNDING = 1 + 1e-9

_QUADRATURE_WORK = 2 * 10**8
_WORK_PER_EDGE = 10_000
_WORK_PER_BATCH = 2 * 10**6
"""These three count multiplications in sparse products."""
_QUADRATURE_STEPS = 30

_PATCH_NODES = 160
_WIDE_PATCH_NODES = 800
_PATCH_WORK = 8 * 10**6
_PATCH_WORK_PER_NODE = 1500
"""A patch costs the square of its size, which at these sizes fits its time better than the cube."""


def greatest_resistance(network: Network, weights: Floats, gap: float) -> float:
    """At least max Rₑ in the weighted Laplacian, given `gap`, which is at most its λ₂."""
    floors = resistance_floors(network, weights)
    # Foster's theorem, Σ wₑRₑ = n − 1, gives a second floor under the greatest.
    floor = max(floors.max(), (network.n - 1) / weights.sum())
    bounds = np.minimum(1 / weights, 2 / gap)
    matrix = sparse_laplacian(network, weights)
    _lower_by_quadrature(bounds, network.edges, np.argsort(-floors, kind="stable"), matrix, gap, floor)
    # Rounded so that equal bounds fall in the same order on every host.
    queue = np.lexsort((-floors, -bounds.astype(np.float32)))
    _lower_by_patches(bounds, network, weights, queue, matrix, floor)
    return float(bounds.max())


def _lower_by_quadrature(
    bounds: Floats, edges: Ints, queue: Ints, matrix: csr_array, gap: float, floor: float
) -> None:
    allowance = min(_WORK_PER_EDGE, _QUADRATURE_WORK // len(edges) + 1)
    target = _SLACK * floor
    size = 8  # The first batch is small, so each of its edges gets far more work, and a sharp bound.
    while len(queue := queue[bounds[queue] > target]) and target < bounds.max():
        batch, queue = queue[:size], queue[size:]
        bounds[batch] = np.minimum(bounds[batch], _gauss_radau(edges[batch], matrix, gap, target))
        target = max(target, bounds[batch].max())
        size = _WORK_PER_BATCH // allowance


def _gauss_radau(edges: Ints, matrix: csr_array, gap: float, target: float) -> Floats:
    """Bound bₑᵀL⁺bₑ for these edges, by a few steps of conjugate gradients on Lx = bₑ, a sparse row each.

    The steps taken sum to a lower bound. The Gauss–Radau rule with a node at `gap` bounds the rest.
    """
    count = len(edges)
    ends, starts = edges.ravel().astype(np.int32), np.arange(0, 2 * count + 1, 2, dtype=np.int32)
    residual = direction = csr_array((np.tile([1.0, -1.0], count), ends, starts), (count, matrix.shape[0]))
    square, lower, radau = np.full(count, 2.0), np.zeros(count), np.full(count, 1 / gap)
    upper: Floats = radau * square
    rows = np.arange(count)
    row_lengths = np.diff(matrix.indptr)
    work = 0
    for _ in range(_QUADRATURE_STEPS):
        work += int(row_lengths[direction.indices].sum())
        if work > _WORK_PER_BATCH or not len(rows):
            break
        image = direction @ matrix
        step = square / direction.multiply(image).sum(axis=1)
        lower += step * square
        residual = residual - diags_array(step) @ image
        ratio = residual.power(2).sum(axis=1) / square
        square *= ratio
        excess = radau - step
        # Where the excess is lost in rounding, fall back on the plain bound ‖r‖²/λ₂.
        radau = 1 / (gap + np.divide(ratio, excess, out=np.zeros_like(ratio), where=excess > 1e-6 * step))
        upper[rows] = (lower + radau * square) * _ROUNDING
        keep = np.flatnonzero(upper[rows] > max(target, _SLACK * lower.max()))
        direction = (residual + diags_array(ratio) @ direction)[keep]
        residual, rows, square, lower, radau = (
            residual[keep],
            rows[keep],
            square[keep],
            lower[keep],
            radau[keep],
        )
    return upper


def _lower_by_patches(
    bounds: Floats, network: Network, weights: Floats, queue: Ints, matrix: csr_array, floor: float
) -> None:
    """Take resistances within small subgraphs. Leaving edges out never lowers one (Rayleigh's law)."""
    i, j = network.edges.T.astype(np.int32)
    # Edge numbers, from 1, by their ends: a block of this lists the edges of a patch.
    numbers = csr_array((np.arange(1, network.m + 1), (i, j)), shape=matrix.shape)
    degrees = network.degrees()
    usual = min(max(_PATCH_NODES, 8 * network.m // network.n), _WIDE_PATCH_NODES)
    budget = _PATCH_WORK + _PATCH_WORK_PER_NODE * network.n
    target, worst = _SLACK * floor, bounds.max()
    queue = queue[bounds[queue] > target]
    spent, review_at = 0, _PATCH_WORK
    for edge in queue.tolist():
        for size in (usual, _WIDE_PATCH_NODES):
            if bounds[edge] <= target:
                break
            if spent > review_at:
                # Give up as soon as the pace shows that the budget cannot last.
                if spent > budget or (bounds[queue] <= target).mean() < spent / budget / 2:
                    return
                review_at += _PATCH_WORK
            nodes = _ball(matrix, network.edges[edge].tolist(), size)
            spent += size * size + int(degrees[nodes].sum())
            block = numbers[nodes][:, nodes].tocoo()
            inside, ends = block.data - 1, np.column_stack([block.row, block.col]).astype(np.int64)
            bounds[inside] = np.minimum(bounds[inside], _resistances(len(nodes), ends, weights[inside]))
        else:
            target = max(target, _SLACK * bounds[edge])
            if target >= worst:
                return


def _ball(matrix: csr_array, centre: list[int], size: int) -> Ints:
    """The `size` nodes nearest an edge; of the outermost, those with the most links inward."""
    nodes, rim = set(centre), centre
    while rim and len(nodes) < size:
        rows = [matrix.indices[matrix.indptr[i] : matrix.indptr[i + 1]] for i in rim]
        # A hub would fill the patch with unrelated nodes, so it is followed only where there is nothing else.
        rows = [row for row in rows if len(row) <= size] or [row[: 2 * size] for row in rows]
        links = Counter(np.concatenate(rows).tolist())
        rim = [i for i, _ in links.most_common() if i not in nodes][: size - len(nodes)]
        nodes.update(rim)
    return np.array(sorted(nodes))


def _resistances(n: int, edges: Ints, weights: Floats) -> Floats:
    """The effective resistance of every edge of a small connected graph."""
    matrix = laplacian(n, edges, weights)
    # One tie to the ground makes the matrix regular, and carries none of the current between two nodes.
    matrix[0, 0] *= 2
    return across(edges, np.asarray(np.linalg.inv(matrix), dtype=np.float64)) * _ROUNDING
