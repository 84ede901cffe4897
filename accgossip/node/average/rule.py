"""How the nodes move their x between two checks: by exchanges of pairs, or in rounds. See `methods.rule`."""

from itertools import cycle

import numpy as np

from accgossip.methods.plan import Plan
from accgossip.methods.rounds import neighbor_weights
from accgossip.methods.rule import RoundRegisters, Value, catch_up, disagreement, exchange, offer
from accgossip.methods.steps import READ, SETTLE, Stepper, unpack_steps
from accgossip.node.average.certificate import LONG_PIECE
from accgossip.node.average.piece import PieceAverage, Waits
from accgossip.node.values.encoding import EXACT, SINGLE, Numbers

_WINDOW = 1 << 16


class InPairs:
    def __init__(self, piece: PieceAverage, plan: Plan, x: Value, single_until: int) -> None:
        self._piece, self._stepper, self._single_until = piece, Stepper(plan), single_until
        self._registers = (x.copy(), np.zeros_like(x)) if piece.size >= LONG_PIECE else (x, 0.0)

    def gossip(self, until: int) -> Waits[Value]:
        """Go on to the tick `until`, and return x as of then."""
        piece, stepper, names = self._piece, self._stepper, self._piece.view.network.names
        x, d = self._registers
        while stepper.tick < until:
            stop = min(until, stepper.tick + _WINDOW)
            steps = stepper.window(stop, [stop] if stop == until else [])[piece.view.index]
            for tick, partner, s, q, alpha, beta, gamma in unpack_steps(steps):
                if partner == READ:
                    estimate = catch_up(x, d, s, q)[0]
                elif partner == SETTLE:
                    x, d = catch_up(x, d, s, q)
                elif piece.size < LONG_PIECE:
                    x, d = catch_up(x, d, s, q)
                    ((own, theirs),) = yield from piece.swap([names[partner]], offer(x, d, alpha))
                    x, d = exchange(own, theirs, d, alpha, beta, gamma, 0.0)
                else:  # The same in place, since a new array for each operation is a third of all the time.
                    x += (s + alpha * q) * d
                    encoding = SINGLE if tick < self._single_until else EXACT
                    ((own, theirs),) = yield from piece.swap([names[partner]], x, encoding)
                    h = own - theirs
                    h *= 0.5
                    x -= h
                    d *= beta * (1.0 - alpha) * q
                    h *= gamma - 1.0
                    d -= h
        self._registers = x, d
        return estimate


class InRounds:
    """`first` is what to send in place of x in the first round: the same numbers, perhaps in fewer bytes."""

    def __init__(self, piece: PieceAverage, plan: Plan, x: Value, first: Numbers | None) -> None:
        assert plan.rounds
        network, index = plan.network, piece.view.index
        self._piece, self._first, self._tick = piece, first, 0
        self._names = [network.names[k] for k in network.neighbors()[index]]
        self._weights = neighbor_weights(network, plan.rounds.weighted)[index]
        self._coefficients = plan.rounds.coefficients(0, len(plan.rounds))
        self.x = x

    def gossip(self, until: int) -> Waits[Value]:
        """Begin the plan anew from the present x, and return x as of the tick `until`."""
        registers, ticks = RoundRegisters(self.x), range(self._tick, until, self._piece.view.network.m)
        for tick, (step, momentum) in zip(ticks, cycle(self._coefficients)):
            y = registers.offer(momentum)
            swapped = yield from self._piece.swap(
                self._names, y if tick or self._first is None else self._first
            )
            registers.update(
                disagreement(y, [theirs for _, theirs in swapped], self._weights), step, momentum
            )
            del swapped
        self.x, self._tick = registers.x, until
        return self.x
