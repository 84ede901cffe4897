"""One segment of one attempt, as a coroutine that is suspended wherever it needs a message."""

from collections import defaultdict, deque
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

from accgossip.methods.forecast import Conditions
from accgossip.node.average.messages import Offer
from accgossip.node.average.plans import Plans
from accgossip.node.average.request import Request
from accgossip.node.network.view import View
from accgossip.node.values.encoding import Numbers, Stream
from accgossip.wire.codec import WireError
from accgossip.wire.messages import Message

M = TypeVar("M", bound=Message)
_MOST_EARLY = 4


@dataclass
class Context:
    """What the segments of an attempt share. The delay and the weights are those of this node's subtree."""

    attempt: int
    view: View
    plans: Plans | None
    """None for a node that is alone, and for the method tree."""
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


class SegmentMean(NamedTuple):
    numbers: Numbers
    ticks: int
    bounds: list[float]


class Inbox:
    """The messages of one segment that have come and have not been used."""

    def __init__(self) -> None:
        self._queues: defaultdict[tuple[str, type], deque[Any]] = defaultdict(deque)
        self.streams: defaultdict[str, Stream] = defaultdict(Stream)
        """By neighbour, the y values."""

    def put(self, name: str, message: Message) -> None:
        queue: deque[Any] = self._queues[name, type(message)]
        if isinstance(message, Offer):
            queue = self.streams[name].received
        if len(queue) == _MOST_EARLY:
            raise WireError("more messages than the protocol sends")
        queue.append(message.y if isinstance(message, Offer) else message)

    def take(self, name: str, kind: type[M]) -> Generator[None, None, M]:
        queue = self._queues[name, kind]
        while not queue:
            yield
        message: M = queue.popleft()
        return message
