"""One step on one node: for each link, pairing with the neighbour's step and swapping pieces with it."""

from collections import deque
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

from accgossip.node.network.links import Links
from accgossip.node.steps.messages import Begin, Outline, Piece, Skip, verb
from accgossip.node.values import difference
from accgossip.node.values.encoding import Data, Numbers, Stream
from accgossip.wire.codec import WireError
from accgossip.wire.messages import Message

_LEAST_WINDOW, _WINDOW_ON_A_LONG_LINK, _WINDOW_SHARE = 2, 16, 8
_LONG_DELAY_S = 0.0075


@dataclass(slots=True)
class Opening:
    """A neighbour's Begin or Skip for one step, with what it has sent in that step."""

    message: Begin | Skip
    pieces: deque[Data] = field(default_factory=deque)
    taken: int = 0
    outline: list[str] | None = None


class Neighbor:
    """What steps keep for one session with a neighbour."""

    def __init__(self, links: Links, name: str) -> None:
        self._links, self.name = links, name
        self.up = self.sending = True
        """Whether the session stands; and whether this end still sends in it, which ends at a `Parting`."""
        self.first_step: int | None = None
        """It takes part in no earlier step. None until its Ready has come."""
        self.made = 0
        self.openings: deque[Opening] = deque()
        """Those that no step of this node has taken yet."""
        self.latest: Opening | None = None
        """That of its last Begin."""
        self.paired_step = -1
        self.gaps = 0
        """How often a step has not followed the last one that the two ends took together."""

    def send(self, message: Message, now: float) -> None:
        """Send within this session, and never in a later one."""
        if self.sending:
            self._links.send(self.name, message, now)

    def window(self, pieces: int) -> int:
        """How many pieces may be in flight. Each costs memory, so they are few unless the link is long."""
        long = pieces > _LEAST_WINDOW and self._links.up[self.name].delay_s > _LONG_DELAY_S
        return max(_WINDOW_ON_A_LONG_LINK if long else _LEAST_WINDOW, pieces // _WINDOW_SHARE)

    def earliest(self, step: int) -> int:
        """The first step from `step` on in which the neighbour may take part."""
        step = max(step, self.first_step or 0)
        for opening in self.openings:
            if opening.message.step >= step:
                return opening.message.step
        return step

    def waiting(self, step: int) -> list[Begin]:
        """The steps from `step` on that it has begun, and that cannot end without this node."""
        messages = (opening.message for opening in self.openings)
        first = max(step, self.first_step or 0)
        return [each for each in messages if isinstance(each, Begin) and each.step >= first]

    def decline(self, begin: Begin, problem: str | None, now: float) -> None:
        """Let the neighbour go on without this node, in a step that it is `waiting` in."""
        self.first_step = begin.step + 1
        self.openings = deque(each for each in self.openings if each.message is not begin)
        self.send(Skip(begin.step, problem), now)


class SwapStage(Enum):
    """OPENING → SWAPPING or COMPARING when both have begun. Any stage → OVER."""

    OPENING = auto()
    SWAPPING = auto()
    COMPARING = auto()
    OVER = auto()


class LinkStep:
    """One link's part in one step: `total` pieces go each way. A verb's subclass sends `begin`."""

    begin: Begin

    def __init__(self, step: "Step", neighbor: Neighbor, total: int) -> None:
        self.neighbor, self.total = neighbor, total
        self._name, self._outline = step.name, step.outline
        self._window = neighbor.window(len(step.pieces)) if total > 1 else 1
        self.stage, self.stream = SwapStage.OPENING, Stream()
        self.theirs: Opening | None = None
        self.mismatch: str | None = None
        """How the two calls differ."""
        self.problem: str | None = None
        """What was wrong with the neighbour's call."""
        self.other_verb: Begin | None = None
        self.lost = False
        self._announced = neighbor.sending

    def _paired(self, theirs: Any) -> None:
        """Both ends have begun, in calls that agree."""

    def _offer(self, position: int) -> Data:
        """Offer that piece to the stream."""
        raise NotImplementedError

    def _apply(self, position: int, own: Numbers, theirs: Numbers) -> None:
        """Use the two ends' pieces, or `refuse` them."""
        raise NotImplementedError

    def open(self, now: float) -> None:
        """Act on the neighbour's Begin or Skip for this step, if it has come."""
        neighbor, step = self.neighbor, self.begin.step
        openings = neighbor.openings
        while openings and openings[0].message.step < step:
            openings.popleft()
        if (neighbor.first_step or 0) > step or (openings and openings[0].message.step > step):
            self.stage = SwapStage.OVER
        elif openings and self._announced:
            self.theirs = openings.popleft()
            self.stream.received, theirs = self.theirs.pieces, self.theirs.message
            if isinstance(theirs, Skip):
                self.stage, self.problem = SwapStage.OVER, theirs.problem
            else:
                self._pair(theirs, now)
        elif not neighbor.up:
            self.stage, self.lost = SwapStage.OVER, True

    def _pair(self, theirs: Begin, now: float) -> None:
        neighbor, ours = self.neighbor, self.begin
        if type(theirs) is not type(ours):
            self.other_verb = theirs
            self._differ(f"called {verb(ours)}", f"called {verb(theirs)}")
        elif theirs.options != ours.options:
            self._differ(ours.options, theirs.options)
        elif theirs.layout != ours.layout:
            self.stage = SwapStage.COMPARING
            neighbor.send(Outline(self._outline), now)
        else:
            self.stage = SwapStage.SWAPPING
            neighbor.gaps += neighbor.paired_step != ours.step - 1
            neighbor.paired_step = ours.step
            self._paired(theirs)

    def _differ(self, ours: str, theirs: str) -> None:
        self.refuse(f"{self._name!r} has {ours}, but {self.neighbor.name!r} has {theirs}")

    def refuse(self, reason: str) -> None:
        """Swap no more, and have the call raise InputError."""
        self.stage, self.mismatch = SwapStage.OVER, reason

    def advance(self, ready: int, now: float) -> int:
        """Swap what can be swapped below the position `ready`, and return how far this link is done."""
        neighbor, stream = self.neighbor, self.stream
        if self.stage is SwapStage.COMPARING and self.theirs and (self.theirs.outline or not neighbor.up):
            self._differ(*difference(self._outline, self.theirs.outline or self._outline))
        while self.stage in (SwapStage.OPENING, SwapStage.SWAPPING):
            if self.stage is SwapStage.SWAPPING and stream.ready:
                try:
                    self._apply(stream.taken, *stream.take())
                except WireError as error:
                    self.refuse(f"{neighbor.name!r} sent {error}")
            elif neighbor.sending and stream.sent < min(ready, stream.taken + self._window):
                neighbor.send(Piece(stream.taken, self._offer(stream.sent)), now)
            elif self.stage is SwapStage.SWAPPING and stream.taken < self.total and not neighbor.up:
                self.stage, self.lost = SwapStage.OVER, True
            else:
                return stream.taken
        return ready if self.stage is SwapStage.OVER else 0


class Step:
    """Every link swaps at its own pace."""

    def __init__(self, name: str, number: int, pieces: list[Numbers], outline: list[str]) -> None:
        self.name, self.number, self.pieces, self.outline = name, number, pieces, outline
        self.links: list[Any] = []
        self.done = False

    def awaited(self) -> list[str]:
        """The neighbours that have not begun this step, or else those that owe a piece."""
        silent = [each for each in self.links if each.stage in (SwapStage.OPENING, SwapStage.COMPARING)]
        swapping = (each for each in self.links if each.stage is SwapStage.SWAPPING)
        owing = [each for each in swapping if each.stream.taken < each.stream.sent]
        return [each.neighbor.name for each in silent or owing]

    def advance(self, now: float) -> None:
        """Do all that the messages received so far allow."""
        self.done = True
        for link in self.links:
            if link.stage is SwapStage.OPENING:
                link.open(now)
            if link.stage is not SwapStage.OVER and link.advance(link.total, now) < link.total:
                self.done = False
