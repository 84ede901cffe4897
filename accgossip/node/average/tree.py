"""One piece over the spanning tree: weighted sums go up in float64, and the mean comes down."""

from typing import NamedTuple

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
        result = yield from self.fold(_Sum(self))
        return PieceMean(unpack(result.mean, self.size), 0, unpack_tolerances(result.met, self.size))


class _Term(NamedTuple):
    """A weighted sum in units of `weight`. No part of it exceeds `magnitude`, or had more `roundings`."""

    weight: float
    numbers: Numbers
    magnitude: float
    roundings: int


class _Sum:
    UP, DOWN = Partial, Mean

    def __init__(self, piece: PieceAverage) -> None:
        self._piece, self._context = piece, piece.context
        self._terms: list[_Term] = []
        self._asked: list[bytes] = []

    def add(self, child: str, message: Partial) -> None:
        self._asked.append(message.tolerances)
        if weight := self._context.heaviest_below[child]:
            if not (0 <= message.roundings < 1 << 32 and message.magnitude >= 0):
                raise WireError("a partial sum that is out of range")
            numbers = unpack(message.total, self._piece.size)
            self._terms.append(_Term(weight, numbers, message.magnitude, message.roundings))

    def report(self) -> Partial:
        total, asked = self._total(), pack_tolerances(self._piece.tolerances(self._asked))
        return Partial(*self._piece.label, asked, total.magnitude, total.roundings, pack(total.numbers))

    def decide(self) -> Mean:
        total, weight, error = self._total(), self._context.weight, 0.0
        mean = np.divide(total.numbers, weight, dtype=np.float64)
        if self._piece.view.children:
            # Each term has been rounded this often, and twice more for the weight and the division.
            error = (total.roundings + 2) * EPS / 2 * total.magnitude / weight * (1 + 1e-6)
        met = [_met(each, mean, error) for each in self._piece.tolerances(self._asked)]
        return Mean(*self._piece.label, pack_tolerances(met), pack(as_needed(mean, met)))

    def _total(self) -> _Term:
        """With this node's own value, which comes last. A single term stays float32."""
        request, heaviest = self._context.request, self._context.heaviest
        terms, self._terms = self._terms, []
        if request.weight:
            values = request.read(self._piece.index)
            terms.append(_Term(request.weight, values, largest(values), 0))
        if not terms:
            return _Term(heaviest, np.empty(0), 0.0, 0)
        total, *others = (scaled(term.numbers, term.weight, heaviest) for term in terms)
        if others:
            total = np.add(total, others[0], dtype=np.float64)
        for other in others[1:]:
            total += other
        magnitude = sum(float(scaled(term.magnitude, term.weight, heaviest)) for term in terms)
        before = max(term.roundings + (2 if term.weight < heaviest else 0) for term in terms)
        return _Term(heaviest, total, magnitude, before + len(others))


def _met(tolerance: Tolerance, mean: Floats, error: float) -> Tolerance:
    precision, rounding = PRECISIONS[tolerance.precision], 0.0
    if tolerance.precision:  # In float64 the mean is returned as it is, and `error` covers its last rounding.
        rounding = float(precision.rounding(largest(mean[tolerance.start : tolerance.stop])))
    if not error + rounding < (tolerance.atol if tolerance.stated else np.inf):
        raise tolerance.unreachable(error + rounding, precision.name if rounding > error else "float64")
    return tolerance._replace(atol=error + rounding)
