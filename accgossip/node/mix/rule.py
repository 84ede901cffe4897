"""One step of `mix`: each piece passes along the node's links in their order, round after round.

Whatever one end adds to x, the other subtracts, so the sum is kept however the steps interleave. For that
the register d is split among the links, and both ends compute a link's share from the same two pieces.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from accgossip.arrays import largest
from accgossip.node.mix.accounts import Account, Move, Place
from accgossip.node.mix.constants import PLAIN
from accgossip.node.steps.messages import LinkConstants, MixBegin
from accgossip.node.steps.step import LinkStep, Neighbor, Step, SwapStage
from accgossip.node.values.encoding import Data, Encoding, Numbers
from accgossip.node.values.pieces import LARGEST_FLOAT32


def mix_piece(x: Numbers, h: Numbers, flow: Numbers | None, alpha: float, gamma: float) -> Numbers | None:
    """`methods.rule.exchange` in place, for half the difference h. It returns the link's new flow, αd.

    The rule's own form makes a new array for each operation; benchmarks/training.py times the two.
    """
    x -= h
    if gamma == 1.0:
        return None
    change = h * (alpha * (1.0 - gamma))
    if flow is None:
        return change
    flow *= 1.0 - 2.0 * alpha  # What is left after the unit of time that ended the last round.
    flow += change
    return flow


class PieceRule(NamedTuple):
    """What one piece of a step is, and how it is mixed."""

    place: Place
    momentum: bool
    reference: bool
    encoding: Encoding


@dataclass
class LinkMemory:
    """What `mix` carries from step to step within one session. Both ends hold the same."""

    account: Account
    constants: LinkConstants | None = None
    """Agreed in the last step that both began, so that the next need not wait for a Begin."""
    flows: dict[int, Numbers] = field(default_factory=dict)
    """By piece, α times this link's share of d. The other end holds exactly the negatives."""
    flows_for: tuple[Any, ...] = ()
    references: dict[int, Numbers] = field(default_factory=dict)
    """By piece, the numbers from which few bits measure both ends' values."""
    references_for: tuple[str, ...] = ()


class MixLink(LinkStep):
    """Positions count pieces through all rounds: round × pieces + piece."""

    begin: MixBegin

    def __init__(self, step: "MixStep", neighbor: Neighbor, memory: LinkMemory, begin: MixBegin) -> None:
        super().__init__(step, neighbor, step.total)
        self.begin, self.constants, self._memory = begin, memory.constants, memory
        self._pieces, self._rules, self._bits = step.pieces, step.rules, step.bits
        self._references = memory.references if memory.references_for == (begin.layout, begin.options) else {}
        self._agreed_within = -1.0
        self._shared: list[bool] = []
        self._unlike: set[int] = set()
        """The pieces that one end holds as float32, and the other as float64."""

    def order(self) -> tuple[int, list[str]]:
        """A key that both ends share. All nodes follow one order of the links, so none wait in a cycle."""
        return self.constants.color if self.constants else 0, sorted((self._name, self.neighbor.name))

    def _paired(self, theirs: MixBegin) -> None:
        ours, memory = self.begin, self._memory
        a, b = ours.proposal, theirs.proposal
        # Momentum needs the two proposals to be equal.
        memory.constants = a if a == b else LinkConstants(0, max(a.color, b.color), *PLAIN)
        self.constants = self.constants or memory.constants
        flows_for = self.neighbor.gaps, self.constants, ours.layout, ours.options
        if memory.flows_for != flows_for:
            memory.flows, memory.flows_for = {}, flows_for
        memory.references, memory.references_for = self._references, (ours.layout, ours.options)
        memory.account.enter(ours.step, theirs.session)
        self._agreed_within = max(ours.agreed_within, theirs.agreed_within)
        self._shared = [[group] == theirs.groups[k : k + 1] for k, group in enumerate(ours.groups)]
        if ours.widths != theirs.widths:
            pairs = enumerate(zip(ours.widths, theirs.widths, strict=False))
            self._unlike = {index for index, (here, there) in pairs if here != there}

    def _offer(self, position: int) -> Data:
        index = position % len(self._pieces)
        x, rule = self._pieces[index], self._rules[index]
        if not self._bits or not rule.reference:
            return self.stream.offer(x, rule.encoding)
        if index not in self._references:  # Measured from 0, the error would be as large as the numbers.
            return self.stream.offer(x)
        return self.stream.offer(x - self._references[index], rule.encoding)

    def _apply(self, position: int, own: Numbers, theirs: Numbers) -> None:
        assert self.constants and self.theirs
        index, flows = position % len(self._pieces), self._memory.flows
        x, (place, momentum, reference, _) = self._pieces[index], self._rules[index]
        flow, move = flows.pop(index, None), None
        h = own - theirs
        # Both ends find this at the same piece, so neither mixes it or waits for the next.
        if index in self._unlike and largest(h) > LARGEST_FLOAT32:
            wide = self._name if x.itemsize == 8 else self.neighbor.name
            self.refuse(f"{wide!r} sent a value that is too large for float32")
            return
        h *= 0.5
        if self._bits and reference:
            middle = own + theirs
            middle *= 0.5
            if index in self._references:
                middle += self._references[index]
            self._references[index] = middle
        if self._shared[place.part]:
            if position == index and self._agreed_within >= 0 and largest(h) <= self._agreed_within:
                flow = None
            flow = mix_piece(x, h, flow, self.constants.alpha, self.constants.gamma if momentum else 1.0)
            move = Move(position, place, h, flow)
            if flow is not None:
                flows[index] = flow
        self._memory.account.record(position, move, self.theirs.taken)

    def drift(self, position: int) -> None:
        """`methods.rule.catch_up` in place, for the unit of time that ends a round of one piece."""
        index = position % len(self._pieces)
        if position < self.stream.taken and index in self._memory.flows:
            self._pieces[index] += self._memory.flows[index]


class MixStep(Step):
    """Pieces move independently, so the second link starts as soon as the first has done one piece."""

    links: list[MixLink]

    def __init__(
        self,
        name: str,
        number: int,
        pieces: list[Numbers],
        outline: list[str],
        rules: list[PieceRule],
        rounds: int,
        bits: int | None,
    ) -> None:
        super().__init__(name, number, pieces, outline)
        self.rules, self.bits = rules, bits
        self.total, self._finished = rounds * len(pieces), 0
        self._ordered = False

    def advance(self, now: float) -> None:
        for link in self.links:
            if link.stage is SwapStage.OPENING:
                link.open(now)
        if not self._ordered:
            if any(each.constants is None and each.stage is SwapStage.OPENING for each in self.links):
                return
            self.links.sort(key=MixLink.order)
            self._ordered = True
        while not self.done and self._pass(now):
            pass

    def _pass(self, now: float) -> bool:
        """Say whether a round has ended for some piece, which may then start on the first link again."""
        before = self._finished
        ready = min(before + len(self.pieces), self.total)
        for link in self.links:
            ready = link.advance(ready, now)
        for position in range(before, ready):
            for link in self.links:
                link.drift(position)
        self._finished = ready
        self.done = ready == self.total or all(
            each.stage is SwapStage.OVER and each.stream.taken <= ready for each in self.links
        )
        return ready > before
