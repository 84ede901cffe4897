"""A call of `mix`, for one value or for several that share their messages."""

import logging
import math
import operator
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from accgossip.errors import GossipError, InputError
from accgossip.methods.settings import flag
from accgossip.node.calls.state import Progress
from accgossip.node.mix.accounts import Place
from accgossip.node.mix.constants import PLAIN
from accgossip.node.mix.rule import MixLink, MixStep, PieceRule
from accgossip.node.mix.service import Mixer, sample
from accgossip.node.service import Host
from accgossip.node.steps.messages import LinkConstants, MixBegin
from accgossip.node.steps.service import StepCall
from accgossip.node.steps.step import Step
from accgossip.node.values import flatten
from accgossip.node.values.encoding import QUANTIZED
from accgossip.node.values.pieces import Pieces

_log = logging.getLogger(__name__)

_MOST_ROUNDS = 10**9
_FIRST_VIEW_S = 3.0
"""How long a first call waits for the view and its constants, so that a run starts alike each time."""


class Part(NamedTuple):
    """One value of a step."""

    value: Any
    momentum: bool
    reference: bool = True
    """Whether few bits give its difference from the link's reference, or else the value as it is."""
    group: int = 0
    """It crosses only links whose two ends give the same number."""


def check_bits(bits: Any) -> int | None:
    if bits is not None and not (isinstance(bits, int | np.integer) and bits in QUANTIZED):
        raise InputError(f"bits must be 16, 8, 4 or None, not {bits!r}")
    return None if bits is None else operator.index(bits)


def check_rounds(rounds: Any) -> int:
    if (
        isinstance(rounds, bool)
        or not isinstance(rounds, int | np.integer)
        or not 1 <= rounds <= _MOST_ROUNDS
    ):
        raise InputError(f"rounds must be a whole number from 1 to {_MOST_ROUNDS:,}, not {rounds!r}")
    return operator.index(rounds)


class MixPartsCall(StepCall):
    """Its result is a list. `settings` are the caller's own words for what else all nodes must share."""

    VERB = "mix"

    def __init__(
        self, peer: Host, parts: Sequence[Part], rounds: Any, bits: Any, timeout: Any, settings: str = ""
    ) -> None:
        super().__init__(peer, timeout)
        self._mixer, self._parts = peer.service(Mixer), parts
        self._rounds, self._bits, self._settings = rounds, bits, settings
        self._values: list[Pieces] = []
        self._given: list[Pieces] = []
        """A copy of the input, made only if the caller may change it or has got no result."""
        self._linked_at = math.inf

    def prepare(self, copy: bool) -> None:
        values = [Pieces(flatten(part.value)) for part in self._parts]
        self._rounds, self._bits = check_rounds(self._rounds), check_bits(self._bits)
        momentum = flag("momentum", self._parts[0].momentum)
        words = [f"rounds={self._rounds}, momentum={momentum}", self._bits and f"bits={self._bits}"]
        self._options = ", ".join(each for each in (*words, self._settings) if each)
        self._values = values
        self._rules = [
            PieceRule(self._place(k, index), bool(part.momentum), part.reference, encoding)
            for k, part in enumerate(self._parts)
            for index, encoding in enumerate(values[k].encodings(self._bits))
        ]
        if copy:
            self.give_up()

    def _place(self, part: int, piece: int) -> Place:
        return Place(part, self._values[part].flat.layout, self._parts[part].group, piece)

    def _ready(self, now: float) -> bool:
        if self.peer.state.has_mixed or not self.steps.neighbors or self._mixer.proposals(now):
            return True
        self._linked_at = min(self._linked_at, now)
        due = self._linked_at + min(_FIRST_VIEW_S, self.timeout_s / 4)
        self.peer.wake_by(due if now < due else math.inf)
        return now >= due

    def _open(self, number: int, progress: Progress, now: float) -> Step:
        mixer, values = self._mixer, self._values
        agreed_within = mixer.agreed_within(values[0].pieces)
        while mixer.unfinished:
            mixer.unfinished.pop()()
        for k, part in enumerate(values):
            mixer.carry.pay(self._place(k, 0), part.pieces)
        pieces = [piece for part in values for piece in part.pieces]
        outline = [line for part in values for line in part.flat.outline]
        step = MixStep(self.peer.links.name, number, pieces, outline, self._rules, self._rounds, self._bits)
        layout = "+".join(part.flat.layout for part in values)
        groups, proposals = [part.group for part in self._parts], mixer.proposals(now)
        widths = bytes([piece.itemsize for piece in pieces])
        for name, neighbor in self.steps.neighbors.items():
            memory = mixer.memory(name)
            color = memory.constants.color if memory.constants else 0
            begin = MixBegin(
                step=number,
                progress=progress,
                layout=layout,
                options=self._options,
                session=memory.account.session,
                groups=groups,
                widths=widths,
                agreed_within=agreed_within,
                proposal=proposals.get(name) or LinkConstants(0, color, *PLAIN),
            )
            step.links.append(MixLink(step, neighbor, memory, begin))
            neighbor.send(begin, now)
        return step

    def result(self, outcome: Step) -> Any:
        for part in self._values:
            part.check_range(part.pieces, "the mixed value")
        for k, part in enumerate(self._values):
            for index, amount in part.round().items():  # `carry` itself belongs to the node's thread.
                self._mixer.unfinished.append(partial(self._mixer.carry.add, self._place(k, index), amount))
        first = self._values[0]
        self._mixer.mixed = first.flat.size, sample(first.pieces)
        mixed = (link.neighbor.name for link in outcome.links if link.stream.taken)
        self.members = tuple(sorted([outcome.name, *mixed]))
        return [part.flat.restore(part.blocks, reuse=True) for part in self._values]

    def give_up(self) -> None:
        self._given = self._given or [Pieces(part.flat) for part in self._values]

    def cancel(self, error: GossipError, now: float) -> None:
        super().cancel(error, now)
        if self.step:
            self._mixer.unfinished.append(self._carry_change)

    def _carry_change(self) -> None:
        """The caller still holds its old value, so what the step has changed is owed to the next call."""
        _log.warning("%r adds the change of its failed mix to its next value", self.peer.links.name)
        for k, (result, given) in enumerate(zip(self._values, self._given, strict=True)):
            for index, (after, before) in enumerate(zip(result.pieces, given.pieces, strict=True)):
                self._mixer.carry.add(self._place(k, index), np.subtract(after, before, out=before))


class MixCall(MixPartsCall):
    """For one value."""

    def result(self, outcome: Step) -> Any:
        return super().result(outcome)[0]
