"""One piece over the spanning tree: weighted sums go up in float64, and the mean comes down."""

import numpy as np

from accgossip.arrays import Floats, largest
from accgossip.node.average.messages import Mean, Partial
from accgossip.node.average.piece import PieceAverage, Waits, scaled
from accgossip.node.average.request import PieceMean
from accgossip.node.average.tolerance import (
    EPS,
    PRECISIONS,
    Tolerance,
    as_needed,
    pack_tolerances,
    unpack_tolerances,
)
from accgossip.node.values.encoding import Numbers, pack, unpack
from accgossip.wire.codec import WireError


class TreePiece(PieceAverage):
    IN_FLIGHT = 32

    def run(self) -> Waits[PieceMean]:
        context, request, parent, size = self.context, self.context.request, self.view.parent, self.size
        below = []
        for child in self.view.children:
            below.append((context.heaviest_below[child], (yield from self.take(child, Partial))))
        terms = [(w, unpack(each.total, size), each.magnitude, each.roundings) for w, each in below if w]
        if request.weight:
            values = request.read(self.index)
            terms.append((request.weight, values, largest(values), 0))
        total, magnitude, roundings = _add(terms, context.heaviest)
        tolerances = self.tolerances(each.tolerances for _, each in below)
        del below, terms
        if parent is None:
            mean = np.divide(total, context.weight, dtype=np.float64)
            # Each term has been rounded this often, and twice more for the weight and the division.
            error = (roundings + 2) * EPS / 2 * magnitude / context.weight * (1 + 1e-6)
            met = [_met(each, mean, error if self.view.children else 0.0) for each in tolerances]
            result = Mean(*self.label, pack_tolerances(met), pack(as_needed(mean, met)))
        else:
            own = Partial(*self.label, pack_tolerances(tolerances), magnitude, roundings, pack(total))
            context.send(parent, own)
            del total, own
            result = yield from self.take(parent, Mean)
        context.send_down(result)
        return PieceMean(unpack(result.mean, size), 0, unpack_tolerances(result.met, size))


def _add(terms: list[tuple[float, Numbers, float, int]], heaviest: float) -> tuple[Numbers, float, int]:
    """From (weight, numbers, magnitude, roundings) of each term, the same of their sum. One stays float32."""
    if not all(0 <= count < 1 << 32 and size >= 0 for _, _, size, count in terms):
        raise WireError("a partial sum that is out of range")
    parts = [scaled(numbers, weight, heaviest) for weight, numbers, _, _ in terms]
    total = np.add(parts[0], parts[1], dtype=np.float64) if parts[1:] else parts[0] if parts else np.empty(0)
    for part in parts[2:]:
        total += part
    magnitude = sum(float(scaled(size, weight, heaviest)) for weight, _, size, _ in terms)
    before = max((count + 2 * (weight < heaviest) for weight, _, _, count in terms), default=0)
    return total, float(magnitude), before + max(0, len(terms) - 1)


def _met(tolerance: Tolerance, mean: Floats, error: float) -> Tolerance:
    precision, rounding = PRECISIONS[tolerance.precision], 0.0
    if tolerance.precision:  # In float64 the mean is returned as it is, and `error` covers its last rounding.
        rounding = float(precision.rounding(largest(mean[tolerance.start : tolerance.stop])))
    if not error + rounding < (tolerance.atol if tolerance.stated else np.inf):
        raise tolerance.unreachable(error + rounding, precision.name if rounding > error else "float64")
    return tolerance._replace(atol=error + rounding)
