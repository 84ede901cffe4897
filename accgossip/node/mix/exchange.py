"""One link's part in one step: every piece, once in each round.

Whatever one end adds to x, the other subtracts, so the sum is kept however the steps interleave. For that
the register d is split among the links, and both ends compute a link's share from the same two pieces.
"""

from enum import Enum, auto

from accgossip.node.mix.messages import Begin, Outline, Piece, Skip
from accgossip.node.mix.partner import Partner, Terms, agree
from accgossip.node.mix.values import Array, Values, fits, from_wire, to_wire
from accgossip.node.values import difference
from accgossip.wire.codec import WireError


class Stage(Enum):
    """OPENING → MIXING or COMPARING when both have begun. Any stage → OVER."""

    OPENING = auto()
    MIXING = auto()
    COMPARING = auto()
    OVER = auto()


def mix_piece(x: Array, theirs: Array, flow: Array | None, terms: Terms) -> Array | None:
    """`rule.exchange` in place, where `flow` is αd. It returns the new flow, or None without momentum.

    The rule's own form makes a new array for each operation; benchmarks/training.py times the two.
    """
    h = x - theirs
    h *= 0.5
    x -= h
    if terms.gamma == 1.0:
        return None
    h *= terms.alpha * (1.0 - terms.gamma)
    if flow is None:
        return h
    flow += h
    return flow


def drift_piece(x: Array, flow: Array, terms: Terms) -> None:
    """`rule.catch_up` in place, for the unit of time that ends a round."""
    x += flow
    flow *= 1.0 - 2.0 * terms.alpha


class Exchange:
    """It sends `begin` at once. Positions count pieces through all rounds: round × pieces + piece."""

    def __init__(self, own_name: str, partner: Partner, begin: Begin, values: Values, now: float) -> None:
        self._own_name, self.partner, self._begin, self._values = own_name, partner, begin, values
        self.stage, self.terms = Stage.OPENING, partner.terms
        self.sent = self.mixed = 0
        self._window = partner.window.size(len(values.pieces))
        self._total = begin.rounds * len(values.pieces)
        self.mismatch: str | None = None
        """How the two calls differ."""
        self.problem: str | None = None
        """What was wrong with the neighbour's input."""
        self.lost = False
        if len(values.pieces) > 1:
            partner.ping(now)
        partner.send(begin, now)

    def order(self) -> tuple[int, list[str]]:
        """A key that both ends share. All nodes follow one order of the links, so none wait in a cycle."""
        return self.terms.color if self.terms else 0, sorted((self._own_name, self.partner.name))

    def open(self, now: float) -> None:
        """Act on the neighbour's Begin or Skip for this step, if it has come."""
        partner, ours = self.partner, self._begin
        partner.forget_before(ours.step)
        if partner.earliest(ours.step) > ours.step:
            self.stage = Stage.OVER
        elif partner.openings:
            theirs = partner.openings.popleft()
            if isinstance(theirs, Skip):
                self.stage, self.problem = Stage.OVER, theirs.problem
            else:
                self._pair(theirs, now)
        elif not partner.up:
            self.stage, self.lost = Stage.OVER, True

    def _pair(self, theirs: Begin, now: float) -> None:
        partner, ours = self.partner, self._begin
        partner.terms = agree(ours, theirs)
        self.terms = self.terms or partner.terms
        if theirs.layout != ours.layout:
            self.stage = Stage.COMPARING
            partner.send(Outline(ours.step, self._values.outline), now)
        elif (theirs.rounds, theirs.momentum) != (ours.rounds, ours.momentum):
            self._differ(*(f"rounds={each.rounds}, momentum={each.momentum}" for each in (ours, theirs)))
        else:
            self.stage = Stage.MIXING
            if not ours.momentum:
                self.terms = self.terms._replace(gamma=1.0)
            if partner.flows_for != (ours.step, self.terms, ours.layout):
                partner.flows = {}
            partner.flows_for = ours.step + 1, self.terms, ours.layout

    def _differ(self, ours: str, theirs: str) -> None:
        self.stage = Stage.OVER
        self.mismatch = f"{self._own_name!r} has {ours}, but {self.partner.name!r} has {theirs}"

    def advance(self, ready: int, now: float) -> int:
        """Mix what can be mixed below the position `ready`, and return how far this link is done."""
        if self.stage is Stage.COMPARING:
            self._compare()
        if self.stage is Stage.MIXING:
            self._mix()
        if self.stage in (Stage.OPENING, Stage.MIXING):
            self._send(ready, now)
        if self.stage is Stage.MIXING and self.mixed < self._total and not self.partner.up:
            self.stage, self.lost = Stage.OVER, True
        return ready if self.stage is Stage.OVER else self.mixed

    def _compare(self) -> None:
        inbox = self.partner.inbox
        while inbox and inbox[0].step == self._begin.step:
            if isinstance(message := inbox.popleft(), Outline):
                self._differ(*difference(self._values.outline, message.lines))
                return
        if not self.partner.up:
            self._differ("one structure", "another")

    def _send(self, ready: int, now: float) -> None:
        pieces = self._values.pieces
        while self.partner.up and self.sent < min(ready, self.mixed + self._window):
            self.partner.send(Piece(self._begin.step, *to_wire(pieces[self.sent % len(pieces)])), now)
            self.sent += 1

    def _mix(self) -> None:
        assert self.terms
        inbox, flows, pieces = self.partner.inbox, self.partner.flows, self._values.pieces
        while inbox and self.mixed < self.sent:
            message, index = inbox.popleft(), self.mixed % len(pieces)
            try:
                if not isinstance(message, Piece) or message.step != self._begin.step:
                    raise WireError("a message out of turn")
                theirs = from_wire(message.wide, message.data, pieces[index].size)
                if not fits(theirs, pieces[index]):
                    raise WireError("a value that is too large for float32")
            except WireError as error:
                self.stage, self.mismatch = Stage.OVER, f"{self.partner.name!r} sent {error}"
                return
            if (flow := mix_piece(pieces[index], theirs, flows.get(index), self.terms)) is not None:
                flows[index] = flow
            self.mixed += 1

    def drift(self, position: int) -> None:
        """End the round for one piece."""
        index = position % len(self._values.pieces)
        if position < self.mixed and self.terms and (flow := self.partner.flows.get(index)) is not None:
            drift_piece(self._values.pieces[index], flow, self.terms)
