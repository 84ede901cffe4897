"""The averaging of one piece of a value, as a coroutine that is suspended wherever it needs a message."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from accgossip.methods.forecast import Conditions
from accgossip.node.average.messages import Offer
from accgossip.node.average.plans import Plans
from accgossip.node.average.request import PieceMean, Request
from accgossip.node.average.tolerance import Tolerance, strictest, unpack_tolerances
from accgossip.node.network.view import View
from accgossip.node.values.encoding import EXACT, Encoding, Stream
from accgossip.wire.codec import WireError
from accgossip.wire.messages import M, Message

T = TypeVar("T")
Up = TypeVar("Up", bound=Message)
Down = TypeVar("Down", bound=Message)
Waits = Generator[None, None, T]
_MOST_EARLY = 4


@dataclass
class Context:
    """What the pieces of an attempt share. The delay and the weights are those of this node's subtree."""

    attempt: int
    view: View
    plans: Plans | None
    """None for a node that is alone, and for a method that needs none."""
    request: Request
    send: Callable[[str, Message], None]
    conditions: Conditions = field(default_factory=Conditions)
    heaviest_below: dict[str, float] = field(default_factory=dict)
    heaviest: float = 0.0
    weight: float = 0.0
    """In units of `heaviest`."""

    def send_down(self, message: Message) -> None:
        for child in self.view.children:
            self.send(child, message)


class Fold(Protocol[Up, Down]):
    """What one node makes of its subtree in one trip. It starts with the node's own share."""

    UP: type[Up]
    DOWN: type[Down]

    def add(self, child: str, message: Up) -> None: ...

    def report(self) -> Up:
        """For the parent, once every child has been added."""

    def decide(self) -> Down:
        """At the root, in place of a report."""


class PieceAverage:
    """The base of both methods. It keeps the piece's messages, which may come before `run` is called."""

    IN_FLIGHT: ClassVar[int]
    """How many pieces are averaged at once."""
    NEEDS_PLANS: ClassVar[bool] = False

    def __init__(self, context: Context, index: int) -> None:
        self.context, self.view, self.index = context, context.view, index
        self.label = context.attempt, index
        start, stop = context.request.cuts[index]
        self.size = stop - start
        self._queues: defaultdict[tuple[str, type], deque[Any]] = defaultdict(deque)
        self._streams: defaultdict[str, Stream] = defaultdict(Stream)

    def run(self) -> Waits[PieceMean]:
        raise NotImplementedError

    def put(self, name: str, message: Message) -> None:
        queue: deque[Any] = self._queues[name, type(message)]
        if isinstance(message, Offer):
            queue = self._streams[name].received
        if len(queue) == _MOST_EARLY:
            raise WireError("more messages than the protocol sends")
        queue.append(message.y if isinstance(message, Offer) else message)

    def fold(self, passing: "Fold[Up, Down]") -> Waits[Down]:
        """One trip up the tree and down again. Every node returns the root's answer."""
        for child in self.view.children:  # In a fixed order, so that sums are rounded alike each time.
            passing.add(child, (yield from self._take(child, passing.UP)))
        parent, down = self.view.parent, passing.DOWN
        if parent is None:
            answer = passing.decide()
        else:
            self.context.send(parent, passing.report())
            del passing  # Its arrays are not needed while the answer is awaited.
            answer = yield from self._take(parent, down)
        self.context.send_down(answer)
        return answer

    def _take(self, name: str, kind: type[M]) -> Waits[M]:
        queue = self._queues[name, kind]
        while not queue:
            yield
        message: M = queue.popleft()
        return message

    def swap(self, names: list[str], y: Any, encoding: Encoding = EXACT) -> Waits[list[tuple[Any, Any]]]:
        """Offer y to these neighbours. For each, return this node's y and theirs, as both ends have them."""
        for name in names:
            self.context.send(name, Offer(*self.label, self._streams[name].offer(y, encoding)))
        for name in names:
            while not self._streams[name].ready:
                yield
        return [self._streams[name].take() for name in names]

    def tolerances(self, below: Iterable[bytes]) -> list[Tolerance]:
        """What this node's caller asks of the piece, and those that its children have sent."""
        theirs = [each for data in below for each in unpack_tolerances(data, self.size)]
        return strictest(self.context.request.tolerances(self.index) + theirs)


def scaled(values: Any, weight: float, heaviest: float) -> Any:
    """`values` × `weight`/`heaviest`, for a positive weight, even where that ratio would underflow."""
    if weight == heaviest:
        return values
    (top, up), (bottom, down) = math.frexp(weight), math.frexp(heaviest)
    if up - down > -1000:
        return np.multiply(values, weight / heaviest, dtype=np.float64)
    return np.ldexp(np.multiply(values, top / bottom, dtype=np.float64), up - down)
