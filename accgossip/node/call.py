"""One call of `average`, as one node sees it.

    Terms up the tree → Start down → gossip → Extremes up → Verdict down → gossip → … → stop

No node gossips past the tick of the next check, so all stop at the same tick. Each call is an epoch
of its own, with its own seed.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.gossip.exchange import Exchanger, Reads
from accgossip.gossip.messages import Offer
from accgossip.methods.rule import Value
from accgossip.methods.steps import Stepper
from accgossip.node.certificate import WISHES, Certificate, atols_of
from accgossip.node.discovery import Place
from accgossip.node.messages import Extremes, Start, Terms, Verdict
from accgossip.node.neighbors import Neighbors
from accgossip.node.request import Request
from accgossip.wire.codec import WireError, floats, raw
from accgossip.wire.messages import Frame
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport

_WINDOW = 1 << 16


class Call:
    def __init__(
        self,
        owner: StateMachine,
        transport: Transport,
        neighbors: Neighbors,
        place: Place,
        number: int,
        request: Request,
    ) -> None:
        self._owner, self._transport, self._neighbors, self._place = owner, transport, neighbors, place
        self._number, self._request = number, request
        self._plan = replace(place.plan, settings=replace(place.plan.settings, seed=number))
        self._stepper = Stepper(self._plan)
        self._certificate: Certificate | None = None
        self.exchanger: Exchanger | None = None
        # A neighbour that hears Start first may send its first y before this node can use it.
        self._early: deque[Frame] = deque(maxlen=2 * len(place.addresses))
        self._centre = self._initial = self._estimate = request.values
        self._reads: Reads | None = None
        self._extremes: list[Extremes] = []
        self._reported = False
        self.tick = 0
        """The tick of the next check, and at the end that of the last."""
        self.mean: Floats | None = None

    def close(self) -> None:
        if self.exchanger:
            self.exchanger.close()
        self.exchanger = None

    def _tell_children(self, message: Start | Verdict, now: float) -> None:
        for child in self._place.children:
            self._neighbors.send(child, message, now)

    def open(self, below: list[Terms], now: float) -> None:
        """Join the children's terms with this node's own, and pass them on."""
        request, name = self._request, self._neighbors.name
        low = high = request.values
        atols, weights = atols_of(request), [request.weight] * 3
        for terms in below:
            if (shape := tuple(terms.shape)) != request.shape:
                raise InputError(
                    f"the shapes differ: {name!r} gave {request.shape} and {terms.node!r} gave {shape}"
                )
            if len(terms.atols) != len(WISHES) or not all(x > 0 for x in (*terms.atols, terms.lightest)):
                raise WireError("terms that are out of range")
            low = np.minimum(low, floats(terms.low, len(low)))
            high = np.maximum(high, floats(terms.high, len(low)))
            atols = list(map(min, atols, terms.atols))
            weights = [
                min(weights[0], terms.lightest),
                max(weights[1], terms.heaviest),
                weights[2] + terms.weight,
            ]
        lightest, heaviest, total = weights
        if self._place.parent is not None:
            own = Terms(
                self._number, name, list(request.shape), atols, lightest, heaviest, total, raw(low), raw(high)
            )
            self._neighbors.send(self._place.parent, own, now)
            return
        mean_weight = total / self._plan.network.n
        self._certificate = Certificate(self._plan, atols, low, high, max(1.0, heaviest / mean_weight))
        tick, centre = self._certificate.first_tick(), raw(self._certificate.centre)
        self.start(Start(self._number, tick, centre, mean_weight if lightest < heaviest else None), now)

    def start(self, start: Start, now: float) -> None:
        self._tell_children(start, now)
        values = self._request.values
        if start.tick == 0:
            self.mean = values
            return
        self._centre = floats(start.centre, len(values))
        self._initial = values - self._centre
        if start.mean_weight:
            self._initial = np.append(self._initial, 1.0)
            self._initial *= self._request.weight / start.mean_weight
        value: Value = float(self._initial[0]) if len(self._initial) == 1 else self._initial
        label = (self._place.run, self._number + 1, self._place.index)
        self.exchanger = Exchanger(
            self._owner, self._transport, label, self._place.addresses, value, 0.0, self._done
        )
        while self._early:
            self.exchanger.receive(self._early.popleft(), now)
        self.tick, self._reads = start.tick, []

    def _done(self, stop: int, reads: Reads, now: float) -> None:
        self._reads = reads

    def exchange(self, frame: Frame, now: float) -> None:
        if (frame.run, frame.epoch) != (self._place.run, self._number + 1):
            return
        if self.exchanger:
            self.exchanger.receive(frame, now)
        elif isinstance(frame.message, Offer):
            self._early.append(frame)

    def add(self, extremes: Extremes) -> None:
        self._extremes.append(extremes)

    def obey(self, verdict: Verdict, now: float) -> None:
        if not self._reported or verdict.tick < self.tick:
            raise WireError("a verdict out of turn")
        self._tell_children(verdict, now)
        if verdict.tick == self.tick:
            self.mean = self._centre + self._estimate
        self.tick, self._reads, self._reported = verdict.tick, [], False

    def advance(self, now: float) -> None:
        """Do all that can be done without another message."""
        while self.exchanger and self.mean is None and self._reads is not None:
            if self._stepper.tick < self.tick:
                stop = min(self.tick, self._stepper.tick + _WINDOW)
                steps = self._stepper.window(stop, [stop] if stop == self.tick else [])[self._place.index]
                self._reads = None
                self.exchanger.load(stop, steps, now)
            elif not self._reported and len(self._extremes) == len(self._place.children):
                self._report(np.atleast_1d(self._reads[0][1]), now)
            else:
                return

    def _report(self, x: Floats, now: float) -> None:
        size = len(self._centre)
        low = high = self._estimate = x if len(x) == size else x[:size] / x[size]
        if len(x) > size and not x[size] > 0:  # Momentum can overshoot zero. Then p/w bounds nothing.
            low, high = np.full(size, -math.inf), np.full(size, math.inf)
        gain = x - self._initial
        for below in self._extremes:
            low = np.minimum(low, floats(below.low, size))
            high = np.maximum(high, floats(below.high, size))
            gain += floats(below.gain, len(x))
        self._extremes, self._reported = [], True
        if self._certificate:
            self.obey(Verdict(self._number, self._certificate.next_tick(self.tick, low, high, gain)), now)
        elif self._place.parent is not None:
            own = Extremes(self._number, raw(low), raw(high), raw(gain))
            self._neighbors.send(self._place.parent, own, now)
