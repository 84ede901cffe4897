"""One segment over the spanning tree: weighted sums go up in float64, and the mean comes down."""

from collections.abc import Generator

import numpy as np

from accgossip.arrays import Floats, largest
from accgossip.node.average.messages import Mean, Partial
from accgossip.node.average.segment import Context, Inbox, SegmentMean
from accgossip.node.average.tolerance import (
    EPS,
    PRECISIONS,
    Tolerance,
    as_needed,
    checked_bounds,
    join,
    no_bounds,
    own_tolerances,
    pack_tolerances,
)
from accgossip.node.average.weights import scaled
from accgossip.node.values.encoding import Numbers, pack, unpack
from accgossip.wire.codec import WireError


class TreeSegment:
    IN_FLIGHT = 32

    def __init__(self, context: Context, segment: int, inbox: Inbox) -> None:
        self._context, self._segment, self._inbox = context, segment, inbox

    def run(self) -> Generator[None, None, SegmentMean]:
        context, request, parent = self._context, self._context.request, self._context.view.parent
        start, stop = request.extent(self._segment)
        size, label = stop - start, (context.attempt, self._segment)
        below = []
        for child in context.view.children:
            below.append((context.heaviest_below[child], (yield from self._inbox.take(child, Partial))))
        terms = [(w, unpack(each.total, size), each.magnitude, each.roundings) for w, each in below if w]
        if request.weight:
            values = request.read(self._segment)
            terms.append((request.weight, values, largest(values), 0))
        total, magnitude, roundings = _add(terms, context.heaviest)
        others = [each.tolerances for _, each in below]
        tolerances = join(own_tolerances(request, start, stop), others, size)
        del below, terms
        if parent is None:
            mean = np.divide(total, context.weight, dtype=np.float64)
            # Each term has been rounded this often, and twice more for the weight and the division.
            error = (roundings + 2) * EPS / 2 * magnitude / context.weight * (1 + 1e-6)
            bounds = _bounds(mean, error if context.view.children else 0.0, tolerances)
            result = Mean(*label, bounds, pack(as_needed(mean, bounds)))
        else:
            context.send(
                parent, Partial(*label, pack_tolerances(tolerances), magnitude, roundings, pack(total))
            )
            del total
            result = yield from self._inbox.take(parent, Mean)
        context.send_down(result)
        return SegmentMean(unpack(result.mean, size), 0, checked_bounds(result.bounds))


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


def _bounds(mean: Floats, error: float, tolerances: list[Tolerance]) -> list[float]:
    bounds = no_bounds()
    for tolerance in tolerances:
        precision = PRECISIONS[tolerance.precision]
        # In float64 the mean is returned as it is, and `error` has covered its last rounding.
        size = largest(mean[tolerance.start : tolerance.stop])
        rounding = float(precision.rounding(size)) if tolerance.precision else 0.0
        if not error + rounding < (tolerance.atol if tolerance.stated else np.inf):
            raise tolerance.unreachable(error + rounding, precision.name if rounding > error else "float64")
        bounds[tolerance.precision] = max(bounds[tolerance.precision], error + rounding)
    return bounds
