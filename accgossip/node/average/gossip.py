"""One segment by accelerated gossip, with its certificate.

    Range up the tree → Start down → gossip → Extremes up → Verdict down → gossip → … → stop

No node gossips past the tick of the next check, so all stop at the same tick.
"""

from collections.abc import Generator

import numpy as np

from accgossip.arrays import Floats
from accgossip.methods.rule import Value
from accgossip.methods.steps import READ, SETTLE, Stepper, unpack_steps
from accgossip.node.average.certificate import LONG_SEGMENT, Certificate
from accgossip.node.average.messages import Extremes, Offer, Range, Start, Verdict
from accgossip.node.average.registers import Registers, RegistersInPlace
from accgossip.node.average.segment import Context, Inbox, SegmentMean
from accgossip.node.average.tolerance import (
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


class GossipSegment:
    IN_FLIGHT = 2

    def __init__(self, context: Context, segment: int, inbox: Inbox) -> None:
        self._context, self._inbox, self._view = context, inbox, context.view
        self._label = context.attempt, segment
        self._extent = context.request.extent(segment)
        self._size = self._extent[1] - self._extent[0]
        self._certificate: Certificate | None = None

    def run(self) -> Generator[None, None, SegmentMean]:
        context, weight = self._context, self._context.request.weight
        values = context.request.read(self._label[1]) if weight else np.zeros(self._size, np.float32)
        start = yield from self._start(values)
        context.send_down(start)
        centre = unpack(start.centre, self._size).astype(np.float64, copy=False)
        if start.tick == 0:
            verdict = yield from self._verdict(0)
            return SegmentMean(as_needed(centre, verdict.bounds), 0, verdict.bounds)
        if not (context.plan and weight <= start.heaviest and start.weight > 0 and start.tick > 0):
            raise WireError("a Start that is out of range")
        initial = scaled(values - centre, weight, start.heaviest) if weight else np.zeros(self._size)
        if start.weight != self._view.network.n:
            initial *= self._view.network.n / start.weight
        registers: Registers
        if self._size >= LONG_SEGMENT:
            registers = RegistersInPlace(initial.astype(np.float32) if start.single else initial)
        else:  # A plain float is far faster than an array of one.
            registers = Registers(initial if self._size > 1 else initial.item())
        stepper, tick = Stepper(context.plan), start.tick
        while True:
            estimate = np.atleast_1d((yield from self._gossip(registers, stepper, tick, start.single_until)))
            verdict = yield from self._check(tick, estimate, initial)
            if verdict.tick == tick:
                return SegmentMean(as_needed(centre + estimate, verdict.bounds), tick, verdict.bounds)
            tick = verdict.tick

    def _start(self, values: Numbers) -> Generator[None, None, Start]:
        context, size = self._context, self._size
        cover, below = Cover(context.request.weight, values, 0.0), []
        for child in self._view.children:
            message = yield from self._inbox.take(child, Range)
            radius = unpack(message.radius, size) if message.radius else 0.0
            cover = cover.joined(Cover(context.heaviest_below[child], unpack(message.centre, size), radius))
            below.append(message.tolerances)
        tolerances = join(own_tolerances(context.request, *self._extent), below, size)
        if self._view.parent is not None:
            packed = b"" if isinstance(cover.radius, float) else pack(cover.radius)
            own = Range(*self._label, pack_tolerances(tolerances), pack(cover.centre), packed)
            context.send(self._view.parent, own)
            return (yield from self._inbox.take(self._view.parent, Start))
        centre = cover.centre.astype(np.float64)
        reach = np.broadcast_to(cover.radius, size) * (self._view.network.n / context.weight)
        certificate = self._certificate = Certificate(context.plan, tolerances, centre, reach)
        tick, single = certificate.first_tick(), certificate.allows_single
        return Start(
            *self._label,
            tick,
            pack(centre),
            context.heaviest,
            context.weight,
            single,
            certificate.single_until(tick),
        )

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

    def _check(self, tick: int, estimate: Numbers, initial: Floats) -> Generator[None, None, Verdict]:
        low = high = estimate
        gain = estimate - initial
        for child in self._view.children:
            below = yield from self._inbox.take(child, Extremes)
            low = np.minimum(low, unpack(below.low, self._size))
            high = np.maximum(high, unpack(below.high or below.low, self._size))
            gain += unpack(below.gain, self._size)
        if self._view.parent is not None:
            own = Extremes(*self._label, pack(low), b"" if high is low else pack(high), pack(gain))
            self._context.send(self._view.parent, own)
        elif self._certificate:
            wide = low.astype(np.float64, copy=False), high.astype(np.float64, copy=False)
            next_tick = self._certificate.next_tick(tick, *wide, gain)
            if next_tick > tick:
                self._context.send_down(verdict := Verdict(*self._label, next_tick, no_bounds()))
                return verdict
        return (yield from self._verdict(tick))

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
