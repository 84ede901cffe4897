"""One piece by accelerated gossip, with its certificate.

    Range up the tree → Start down → gossip → Extremes up → Verdict down → gossip → … → stop

No node gossips past the tick of the next check, so all stop at the same tick. The root chooses the plan.
"""

from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from accgossip.arrays import Floats, largest
from accgossip.methods.rule import Value
from accgossip.node.average.certificate import Certificate
from accgossip.node.average.messages import CENTRE_FIRST, Extremes, Range, Start, Verdict
from accgossip.node.average.piece import PieceAverage, Waits, scaled
from accgossip.node.average.plans import Checks
from accgossip.node.average.request import PieceMean
from accgossip.node.average.rule import InPairs, InRounds
from accgossip.node.average.tolerance import Tolerance, as_needed, pack_tolerances, unpack_tolerances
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
    IN_FLIGHT = 2
    _certificate: Certificate
    _checks: Checks
    """Only the root has these two."""

    def run(self) -> Waits[PieceMean]:
        context, weight, n = self.context, self.context.request.weight, self.view.network.n
        values = context.request.read(self.index) if weight else np.zeros(self.size, np.float32)
        start = None
        if context.plans and context.plans.has_few_rounds and self.size >= _UNCENTRED_PIECE:
            start = yield from self._start(Cover(weight, np.zeros(1), np.array([largest(values)])))
        if not start or start.tick == CENTRE_FIRST:
            start = yield from self._start(Cover(weight, values, 0.0))
        if start.tick == 0:
            mean, verdict = unpack(start.centre, self.size), (yield from self._verdict(0))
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

    def _start(self, cover: Cover) -> Waits[Start]:
        """Send the cover of this subtree up, and the root's answer down."""
        context, width, below = self.context, len(cover.centre), []
        for child in self.view.children:
            message = yield from self.take(child, Range)
            radius = unpack(message.radius, width) if message.radius else 0.0
            cover = cover.joined(Cover(context.heaviest_below[child], unpack(message.centre, width), radius))
            below.append(message.tolerances)
        tolerances = self.tolerances(below)
        if self.view.parent is None:
            start = self._choose(cover, tolerances)
        else:
            packed = b"" if isinstance(cover.radius, float) else pack(cover.radius)
            own = Range(*self.label, pack_tolerances(tolerances), pack(cover.centre), packed)
            context.send(self.view.parent, own)
            start = yield from self.take(self.view.parent, Start)
        context.send_down(start)
        return start

    def _choose(self, cover: Cover, tolerances: list[Tolerance]) -> Start:
        context, n, centre = self.context, self.view.network.n, cover.centre.astype(np.float64)
        reach = np.atleast_1d(cover.radius * (n / context.weight))
        certificate = self._certificate = Certificate(n, self.size, tolerances, centre, reach)
        if certificate.needs_centre:
            return Start(*self.label, CENTRE_FIRST)
        start, excess = Start(*self.label, 0, pack(centre)), certificate.first_excess()
        if context.plans and excess > 1:
            checks = self._checks = context.plans.fastest(certificate, excess, context.conditions)
            start = replace(start, tick=checks.tick, heaviest=context.heaviest, weight=context.weight)
            rounds = bool(checks.plan.rounds)
            start = replace(start, rounds=rounds, single=checks.single, single_until=checks.single_until)
        if certificate.is_centred:
            return start
        return replace(start, centre=b"") if start.rounds else Start(*self.label, CENTRE_FIRST)

    def _gossip(self, start: Start, initial: Numbers) -> Waits[tuple[Numbers, Verdict]]:
        """This node's x at the check that passes."""
        plan = self.context.plans and self.context.plans.named(start.rounds, start.single)
        if not plan:
            raise WireError("a Start for a plan that there is not")
        x, tick = (
            self._as_value(initial.astype(np.float32 if start.single else np.float64, copy=False)),
            start.tick,
        )
        rule: InRounds | InPairs
        if (
            start.rounds
        ):  # A value in float32 that was neither centred nor weighted loses nothing in that type.
            rule = InRounds(self, plan, x, initial if initial.itemsize == 4 else None)
        else:
            rule = InPairs(self, plan, x, start.single_until)
        while True:
            estimate = np.atleast_1d((yield from rule.gossip(tick)))
            verdict, gain = yield from self._check(tick, estimate, initial)
            if verdict.tick == tick:
                return estimate, verdict
            tick = verdict.tick
            # More rounds would never remove what rounding has added to the sum, so the root takes it back.
            if isinstance(rule, InRounds) and self.view.parent is None:
                rule.x -= self._as_value(gain)

    def _as_value(self, numbers: Numbers) -> Value:
        """A plain float is far faster than an array of one."""
        return numbers.item() if self.size == 1 else numbers

    def _check(self, tick: int, estimate: Numbers, initial: Numbers) -> Waits[tuple[Verdict, Floats]]:
        """The verdict on the nodes' x, and what this node's subtree has gained."""
        low = high = estimate
        gain = np.subtract(estimate, initial, dtype=np.float64)
        for child in self.view.children:
            below = yield from self.take(child, Extremes)
            low = np.minimum(low, unpack(below.low, self.size))
            high = np.maximum(high, unpack(below.high or below.low, self.size))
            gain += unpack(below.gain, self.size)
        if self.view.parent is not None:
            own = Extremes(*self.label, pack(low), b"" if high is low else pack(high), pack(gain))
            self.context.send(self.view.parent, own)
        elif (excess := self._certificate.excess(low, high, gain)) > 1:
            if not self._checks.go_on(excess):
                raise self._certificate.unreachable(tick, excess)
            self.context.send_down(verdict := Verdict(*self.label, self._checks.tick, b""))
            return verdict, gain
        return (yield from self._verdict(tick)), gain

    def _verdict(self, tick: int) -> Waits[Verdict]:
        """The parent's verdict, or at the root the one to stop. It is passed down."""
        if self.view.parent is None:
            verdict = Verdict(*self.label, tick, pack_tolerances(self._certificate.met))
        else:
            verdict = yield from self.take(self.view.parent, Verdict)
            if verdict.tick < tick or (verdict.tick and not tick):
                raise WireError("a verdict out of turn")
        self.context.send_down(verdict)
        return verdict
