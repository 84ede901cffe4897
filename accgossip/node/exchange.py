"""`Node.exchange`: one step in which every link swaps the two ends' values, and changes neither."""

from typing import Any

from accgossip.node.calls.state import Progress
from accgossip.node.service import Host
from accgossip.node.steps.messages import ExchangeBegin
from accgossip.node.steps.service import StepCall
from accgossip.node.steps.step import LinkStep, Neighbor, Step, SwapStage
from accgossip.node.values import flatten
from accgossip.node.values.encoding import EXACT, Data, Numbers
from accgossip.node.values.pieces import Pieces
from accgossip.wire.codec import WireError

_FLOAT = flatten(0.0)
_PLAINLY_SAFE = 1e15


class _Link(LinkStep):
    def __init__(self, step: Step, neighbor: Neighbor) -> None:
        super().__init__(step, neighbor, len(step.pieces))
        self._pieces = step.pieces
        self.received: list[Numbers] = []

    def _offer(self, position: int) -> Data:
        return self.stream.offer(self._pieces[position])

    def _apply(self, position: int, own: Numbers, theirs: Numbers) -> None:
        self.received.append(theirs)


class _ShortLink(_Link):
    """For a value of one piece, which the two `Begin`s carry. It leaves out the stream, for speed."""

    def _offer(self, position: int) -> Data:
        return EXACT.encode(self._pieces[0])[0]

    def _paired(self, theirs: ExchangeBegin) -> None:
        self.stage = SwapStage.OVER
        try:
            self.received.append(EXACT.decode(theirs.first, self._pieces[0]))
        except WireError as error:
            self.refuse(f"{self.neighbor.name!r} sent {error}")

    def advance(self, ready: int, now: float) -> int:
        return 0 if self.stage is SwapStage.OPENING else super().advance(ready, now)


class ExchangeCall(StepCall):
    VERB = "exchange"

    def __init__(self, peer: Host, x: Any, timeout: Any) -> None:
        super().__init__(peer, timeout)
        self._x = x
        self._pieces: Pieces | None = None

    def prepare(self, copy: bool) -> None:
        # Taking one float apart and putting it together would cost more than its messages.
        if not (type(self._x) is float and abs(self._x) < _PLAINLY_SAFE):
            self._pieces = Pieces(flatten(self._x))

    def _open(self, number: int, progress: Progress, now: float) -> Step:
        flat, pieces = (self._pieces.flat, self._pieces.pieces) if self._pieces else (_FLOAT, [self._x])
        step = Step(self.peer.links.name, number, pieces, flat.outline)
        kind = _ShortLink if len(pieces) == 1 else _Link
        for neighbor in self.steps.neighbors.values():
            step.links.append(link := kind(step, neighbor))
            link.begin = ExchangeBegin(
                step=number,
                progress=progress,
                layout=flat.layout,
                options="",
                also_mixes=self.peer.state.has_mixed,
                first=link._offer(0),
            )
            neighbor.send(link.begin, now)
        return step

    def _finish(self, step: Step, now: float) -> None:
        links = self.peer.links
        if self.peer.on_failure == "abort":  # A rule that weighs each neighbour would go wrong in silence.
            got = {link.neighbor.name for link in step.links if len(link.received) == link.total}
            for name, link in links.listed.items():
                if name not in got and link.is_needed:
                    why = "it took no part in this step" if link.session else links.describe(link)
                    text = f"{links.name!r} got no value from {name!r}: {why}"
                    self.fail(self.steps.failures.explained(text, [name], lost=False), now)
                    return
        self.peer.end_call(step, now)

    def result(self, outcome: Step) -> dict[str, Any]:
        whole = [
            (link.neighbor.name, link.received) for link in outcome.links if len(link.received) == link.total
        ]
        found = {name: self._restore(name, got) for name, got in sorted(whole)}
        self.members = tuple(sorted([outcome.name, *found]))
        return found

    def _restore(self, name: str, pieces: list[Any]) -> Any:
        if not self._pieces:
            return pieces[0]
        self._pieces.check_range(pieces, f"the value of {name!r}")
        return self._pieces.flat.restore(pieces)
