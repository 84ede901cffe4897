"""One segment by accelerated gossip, with its certificate.

    Range up the tree → Start down → gossip → Extremes up → Verdict down → gossip → … → stop

No node gossips past the tick of the next check, so all stop at the same tick. The root chooses the plan.
"""

from collections.abc import Generator
from dataclasses import replace
from itertools import cycle

import numpy as np

from accgossip.arrays import Floats, largest
from accgossip.methods.plan import Plan
from accgossip.methods.rounds import neighbor_weights
from accgossip.methods.rule import RoundRegisters, Value, disagreement
from accgossip.methods.steps import READ, SETTLE, Stepper, unpack_steps
from accgossip.node.average.certificate import LONG_SEGMENT, Certificate, needs_centre
from accgossip.node.average.messages import CENTRE_FIRST, Extremes, Offer, Range, Start, Verdict
from accgossip.node.average.plans import Checks
from accgossip.node.average.registers import Registers, RegistersInPlace
from accgossip.node.average.segment import Context, Inbox, SegmentMean
from accgossip.node.average.tolerance import (
    Tolerance,
    as_needed,
    checked_bounds,
    join,
    no_bounds,
    own_tolerances,
    pack_tolerances,
)
from accgossip.node.average.weights import Cover, scaled
from accgossip.node.values.encoding import EXACT, SINGLE, Numbers, pack, unpack
from accgossip.wire.codec import WireError

_WINDOW = 1 << 16
_UNCENTRED_SEGMENT = 1 << 15
"""From this many numbers, a centre for each costs as much as several rounds, so 0 is tried as the centre."""

_Gossip = Generator[None, None, tuple[Numbers, Verdict]]


class GossipSegment:
    IN_FLIGHT = 2

    def __init__(self, context: Context, segment: int, inbox: Inbox) -> None:
        self._context, self._inbox, self._view = context, inbox, context.view
        self._label = context.attempt, segment
        self._extent = context.request.extent(segment)
        self._size = self._extent[1] - self._extent[0]
        self._certificate: Certificate | None = None
        self._checks: Checks | None = None
        """With the certificate, only the root has these."""

    def run(self) -> Generator[None, None, SegmentMean]:
        context, weight = self._context, self._context.request.weight
        values = context.request.read(self._label[1]) if weight else np.zeros(self._size, np.float32)
        start = None
        if context.plans and context.plans.has_few_rounds and self._size >= _UNCENTRED_SEGMENT:
            start = yield from self._start(Cover(weight, np.zeros(1), np.array([largest(values)])))
        if not start or start.tick == CENTRE_FIRST:
            start = yield from self._start(Cover(weight, values, 0.0))
        centre = unpack(start.centre, self._size).astype(np.float64, copy=False) if start.centre else None
        if start.tick == 0:
            mean, verdict = unpack(start.centre, self._size), (yield from self._verdict(0))
            return SegmentMean(as_needed(mean, verdict.bounds), 0, verdict.bounds)
        plan = context.plans.named(start.rounds, start.single) if context.plans else None
        if not (plan and weight <= start.heaviest and start.weight > 0 and start.tick > 0):
            raise WireError("a Start that is out of range")
        initial = values if centre is None else values - centre
        initial = scaled(initial, weight, start.heaviest) if weight else np.zeros(self._size)
        if start.weight != self._view.network.n:
            initial = np.multiply(initial, self._view.network.n / start.weight, dtype=np.float64)
        x: Value = initial.astype(np.float32 if start.single else np.float64, copy=False)
        if self._size == 1:  # A plain float is far faster than an array of one.
            x = x.item()
        estimate, verdict = yield from (self._rounds if plan.rounds else self._pairs)(plan, start, x, initial)
        mean = estimate.astype(np.float64, copy=False) if centre is None else centre + estimate
        return SegmentMean(as_needed(mean, verdict.bounds), verdict.tick, verdict.bounds)

    def _start(self, cover: Cover) -> Generator[None, None, Start]:
        """Send the cover of this subtree up, and the root's answer down."""
        context, width, below = self._context, len(cover.centre), []
        for child in self._view.children:
            message = yield from self._inbox.take(child, Range)
            radius = unpack(message.radius, width) if message.radius else 0.0
            cover = cover.joined(Cover(context.heaviest_below[child], unpack(message.centre, width), radius))
            below.append(message.tolerances)
        tolerances = join(own_tolerances(context.request, *self._extent), below, self._size)
        if self._view.parent is None:
            start = self._choose(cover, tolerances)
        else:
            packed = b"" if isinstance(cover.radius, float) else pack(cover.radius)
            own = Range(*self._label, pack_tolerances(tolerances), pack(cover.centre), packed)
            context.send(self._view.parent, own)
            start = yield from self._inbox.take(self._view.parent, Start)
        context.send_down(start)
        return start

    def _choose(self, cover: Cover, tolerances: list[Tolerance]) -> Start:
        context, size, n = self._context, self._size, self._view.network.n
        centred, weights = len(cover.centre) == size, (context.heaviest, context.weight)
        centre = np.broadcast_to(cover.centre.astype(np.float64), size)
        reach = np.broadcast_to(cover.radius * (n / context.weight), size)
        again = Start(*self._label, CENTRE_FIRST, b"", *weights, False, False, 0)
        if not centred and needs_centre(n, tolerances, float(reach[0])):
            return again
        certificate = self._certificate = Certificate(n, tolerances, centre, reach)
        packed = pack(centre) if centred else b""
        if not context.plans or certificate.first_excess <= 1:
            return replace(again, tick=0, centre=packed) if centred else again
        conditions = replace(context.conditions, value_bytes=8 * size)
        checks = self._checks = context.plans.fastest(certificate, conditions)
        how = bool(checks.plan.rounds), checks.single, checks.single_until
        return Start(*self._label, checks.tick, packed, *weights, *how) if centred or how[0] else again

    def _pairs(self, plan: Plan, start: Start, x: Value, initial: Numbers) -> _Gossip:
        registers = (RegistersInPlace if self._size >= LONG_SEGMENT else Registers)(x)
        stepper, tick = Stepper(plan), start.tick
        while True:
            estimate = np.atleast_1d((yield from self._gossip(registers, stepper, tick, start.single_until)))
            verdict, _ = yield from self._check(tick, estimate, initial)
            if verdict.tick == tick:
                return estimate, verdict
            tick = verdict.tick

    def _rounds(self, plan: Plan, start: Start, x: Value, initial: Numbers) -> _Gossip:
        assert plan.rounds
        network, index, send = plan.network, self._view.index, self._context.send
        streams = {
            name: self._inbox.streams[name] for name in (network.names[k] for k in network.neighbors()[index])
        }
        weights = neighbor_weights(network, plan.rounds.weighted)[index]
        coefficients = plan.rounds.coefficients(0, len(plan.rounds))
        done, tick = 0, start.tick
        while True:
            registers = RoundRegisters(x)
            for at, (step, momentum) in zip(range(done, tick, network.m), cycle(coefficients)):
                y = registers.offer(momentum)
                # A value in float32 that was neither centred nor weighted has lost nothing in that type.
                sent = initial if at == 0 and initial.itemsize == 4 else y
                for name, stream in streams.items():
                    send(name, Offer(*self._label, stream.offer(sent)))
                while not all(stream.ready for stream in streams.values()):
                    yield
                theirs = [stream.take()[1] for stream in streams.values()]
                registers.update(disagreement(y, theirs, weights), step, momentum)
            x = registers.x
            verdict, gain = yield from self._check(tick, np.atleast_1d(x), initial)
            if verdict.tick == tick:
                return np.atleast_1d(x), verdict
            done, tick = tick, verdict.tick
            if (
                self._view.parent is None
            ):  # More rounds would never remove what rounding has added to the sum.
                x -= gain.item() if self._size == 1 else gain

    def _gossip(
        self, registers: Registers, stepper: Stepper, until: int, single_until: int
    ) -> Generator[None, None, Value]:
        """Advance `registers`, and return x as of the tick `until`."""
        send, names, read = self._context.send, self._view.network.names, None
        while stepper.tick < until:
            stop = min(until, stepper.tick + _WINDOW)
            steps = stepper.window(stop, [stop] if stop == until else [])[self._view.index]
            for tick, partner, s, q, alpha, beta, gamma in unpack_steps(steps):
                if partner == READ:
                    read = registers.read(s, q)
                elif partner == SETTLE:
                    registers.settle(s, q)
                else:
                    stream = self._inbox.streams[names[partner]]
                    encoding = SINGLE if tick < single_until and self._size >= LONG_SEGMENT else EXACT
                    y = stream.offer(registers.offer(s, q, alpha), encoding)
                    send(names[partner], Offer(*self._label, y))
                    while not stream.ready:
                        yield
                    registers.exchange(*stream.take(), alpha, beta, gamma)
        return read

    def _check(
        self, tick: int, estimate: Numbers, initial: Numbers
    ) -> Generator[None, None, tuple[Verdict, Floats]]:
        """The verdict on the nodes' x, and what this node's subtree has gained."""
        low = high = estimate
        gain = np.subtract(estimate, initial, dtype=np.float64)
        for child in self._view.children:
            below = yield from self._inbox.take(child, Extremes)
            low = np.minimum(low, unpack(below.low, self._size))
            high = np.maximum(high, unpack(below.high or below.low, self._size))
            gain += unpack(below.gain, self._size)
        if self._view.parent is not None:
            own = Extremes(*self._label, pack(low), b"" if high is low else pack(high), pack(gain))
            self._context.send(self._view.parent, own)
        elif self._certificate and self._checks:
            wide = low.astype(np.float64, copy=False), high.astype(np.float64, copy=False)
            excess = self._certificate.excess(*wide, gain)
            if excess > 1:
                if not self._checks.go_on(excess):
                    raise self._certificate.unreachable(tick, excess)
                self._context.send_down(verdict := Verdict(*self._label, self._checks.tick, no_bounds()))
                return verdict, gain
        return (yield from self._verdict(tick)), gain

    def _verdict(self, tick: int) -> Generator[None, None, Verdict]:
        """The parent's verdict, or at the root the one to stop. It is passed down."""
        if self._view.parent is not None:
            verdict = yield from self._inbox.take(self._view.parent, Verdict)
            if verdict.tick < tick or (verdict.tick and not tick):
                raise WireError("a verdict out of turn")
            checked_bounds(verdict.bounds)
        else:
            assert self._certificate
            verdict = Verdict(*self._label, tick, self._certificate.bounds)
        self._context.send_down(verdict)
        return verdict
