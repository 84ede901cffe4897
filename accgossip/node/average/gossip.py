"""One piece by accelerated gossip, with its certificate.

    Range up the tree → Start down → gossip → Extremes up → Verdict down → gossip → … → stop

No node gossips past the tick of the next check, so all stop at the same tick. The root chooses the plan.
"""

from typing import NamedTuple

import numpy as np

from accgossip.arrays import Floats, largest
from accgossip.methods.rule import Value
from accgossip.node.average.certificate import Certificate
from accgossip.node.average.messages import CENTRE_FIRST, Extremes, Range, Start, Verdict
from accgossip.node.average.piece import PieceAverage, Waits, scaled
from accgossip.node.average.plans import Checks
from accgossip.node.average.request import PieceMean
from accgossip.node.average.rule import InPairs, InRounds
from accgossip.node.average.tolerance import as_needed, pack_tolerances, unpack_tolerances
from accgossip.node.values.encoding import Numbers, pack, unpack
from accgossip.wire.codec import WireError

_UNCENTRED_PIECE = 1 << 15
"""From this many numbers, a centre for each costs as much as several rounds, so 0 is tried as the centre."""


class Cover(NamedTuple):
    """Every value c of weight w in some set has (w/`heaviest`)·|c − `centre`| ≤ `radius`."""

    heaviest: float
    centre: Numbers
    radius: Floats | float

    def joined(self, other: "Cover") -> "Cover":
        """The cover of both sets with the least radius. For equal weights it spans their range."""
        heavy, light = (self, other) if self.heaviest >= other.heaviest else (other, self)
        if not light.heaviest:
            return heavy
        step = np.subtract(light.centre, heavy.centre, dtype=np.float64)
        distance = np.abs(step)
        pull = scaled(light.radius + distance, light.heaviest, heavy.heaviest) - heavy.radius
        pull /= 1 + light.heaviest / heavy.heaviest
        centre = heavy.centre + np.copysign(np.clip(pull, 0.0, distance), step)
        from_light = scaled(light.radius + np.abs(light.centre - centre), light.heaviest, heavy.heaviest)
        return Cover(
            heavy.heaviest, centre, np.maximum(heavy.radius + np.abs(heavy.centre - centre), from_light)
        )


class GossipPiece(PieceAverage):
    IN_FLIGHT, NEEDS_PLANS = 2, True
    certificate: Certificate
    checks: Checks
    """Only the root has these two."""

    def run(self) -> Waits[PieceMean]:
        context, weight, n = self.context, self.context.request.weight, self.view.network.n
        values = context.request.read(self.index) if weight else np.zeros(self.size, np.float32)
        start = None
        if context.plans and context.plans.has_few_rounds and self.size >= _UNCENTRED_PIECE:
            start = yield from self.fold(
                _Covering(self, Cover(weight, np.zeros(1), np.array([largest(values)])))
            )
        if not start or start.tick == CENTRE_FIRST:
            start = yield from self.fold(_Covering(self, Cover(weight, values, 0.0)))
        if start.tick == 0:
            mean, verdict = unpack(start.centre, self.size), Verdict(*self.label, 0, start.met)
        else:
            if not (weight <= start.heaviest and start.weight > 0 and start.tick > 0):
                raise WireError("a Start that is out of range")
            centre = unpack(start.centre, self.size).astype(np.float64, copy=False) if start.centre else None
            initial = values if centre is None else values - centre
            initial = scaled(initial, weight, start.heaviest) if weight else np.zeros(self.size)
            if start.weight != n:
                initial = np.multiply(initial, n / start.weight, dtype=np.float64)
            estimate, verdict = yield from self._gossip(start, initial)
            mean = estimate.astype(np.float64, copy=False) if centre is None else centre + estimate
        met = unpack_tolerances(verdict.met, self.size)
        return PieceMean(as_needed(mean, met), verdict.tick, met)

    def _gossip(self, start: Start, initial: Numbers) -> Waits[tuple[Numbers, Verdict]]:
        """This node's x at the check that passes."""
        plan = self.context.plans and self.context.plans.named(start.rounds, start.single)
        if not plan:
            raise WireError("a Start for a plan that there is not")
        x = self._as_value(initial.astype(np.float32 if start.single else np.float64, copy=False))
        rule: InRounds | InPairs
        if start.rounds:
            # A value in float32 that was neither centred nor weighted loses nothing in that type.
            rule = InRounds(self, plan, x, initial if initial.itemsize == 4 else None)
        else:
            rule = InPairs(self, plan, x, start.single_until)
        tick = start.tick
        while True:
            estimate = np.atleast_1d((yield from rule.gossip(tick)))
            check = _Check(self, tick, estimate, initial)
            verdict = yield from self.fold(check)
            if verdict.tick == tick:
                return estimate, verdict
            if verdict.tick < tick:
                raise WireError("a verdict out of turn")
            tick = verdict.tick
            # More rounds would never remove what rounding has added to the sum, so the root takes it back.
            if isinstance(rule, InRounds) and self.view.parent is None:
                rule.x -= self._as_value(check.gain)

    def _as_value(self, numbers: Numbers) -> Value:
        """A plain float is far faster than an array of one."""
        return numbers.item() if self.size == 1 else numbers


class _Covering:
    """The cover of all values goes up, and the root chooses how to gossip."""

    UP, DOWN = Range, Start

    def __init__(self, piece: GossipPiece, own: Cover) -> None:
        self._piece, self._cover = piece, own
        self._asked: list[bytes] = []

    def add(self, child: str, message: Range) -> None:
        width, heaviest = len(self._cover.centre), self._piece.context.heaviest_below[child]
        radius = unpack(message.radius, width) if message.radius else 0.0
        self._cover = self._cover.joined(Cover(heaviest, unpack(message.centre, width), radius))
        self._asked.append(message.tolerances)

    def report(self) -> Range:
        piece, cover = self._piece, self._cover
        radius = b"" if isinstance(cover.radius, float) else pack(cover.radius)
        return Range(*piece.label, pack_tolerances(piece.tolerances(self._asked)), pack(cover.centre), radius)

    def decide(self) -> Start:
        piece, context, n = self._piece, self._piece.context, self._piece.view.network.n
        centre = self._cover.centre.astype(np.float64)
        reach = np.atleast_1d(self._cover.radius * (n / context.weight))
        certificate = Certificate(n, piece.size, piece.tolerances(self._asked), centre, reach)
        piece.certificate = certificate
        if certificate.needs_centre:
            return Start(*piece.label, CENTRE_FIRST)
        excess = certificate.first_excess()
        if not (context.plans and excess > 1):
            if not certificate.is_centred:
                return Start(*piece.label, CENTRE_FIRST)
            return Start(*piece.label, 0, pack(centre), met=pack_tolerances(certificate.met))
        checks = piece.checks = context.plans.fastest(certificate, excess, context.conditions)
        if not (certificate.is_centred or checks.plan.rounds):  # Exchanges need a centre.
            return Start(*piece.label, CENTRE_FIRST)
        return Start(
            *piece.label,
            tick=checks.tick,
            centre=pack(centre) if certificate.is_centred else b"",
            heaviest=context.heaviest,
            weight=context.weight,
            rounds=bool(checks.plan.rounds),
            single=checks.single,
            single_until=checks.single_until,
        )


class _Check:
    """The extremes of the nodes' x go up with what they have gained, and the root says whether to stop."""

    UP, DOWN = Extremes, Verdict

    def __init__(self, piece: GossipPiece, tick: int, estimate: Numbers, initial: Numbers) -> None:
        self._piece, self._tick = piece, tick
        self._low = self._high = estimate
        self.gain = np.subtract(estimate, initial, dtype=np.float64)

    def add(self, child: str, message: Extremes) -> None:
        size = self._piece.size
        self._low = np.minimum(self._low, unpack(message.low, size))
        self._high = np.maximum(self._high, unpack(message.high or message.low, size))
        self.gain += unpack(message.gain, size)

    def report(self) -> Extremes:
        high = b"" if self._high is self._low else pack(self._high)
        return Extremes(*self._piece.label, pack(self._low), high, pack(self.gain))

    def decide(self) -> Verdict:
        piece, certificate = self._piece, self._piece.certificate
        excess = certificate.excess(self._low, self._high, self.gain)
        if excess <= 1:
            return Verdict(*piece.label, self._tick, pack_tolerances(certificate.met))
        if not piece.checks.go_on(excess):
            raise certificate.unreachable(self._tick, excess)
        return Verdict(*piece.label, piece.checks.tick, b"")
