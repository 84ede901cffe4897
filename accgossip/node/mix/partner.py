"""What `mix` keeps for one session with a neighbour."""

from collections import deque
from typing import NamedTuple

from accgossip.node.mix.constants import PLAIN
from accgossip.node.mix.messages import Begin, Outline, Piece, Ping, Skip
from accgossip.node.mix.values import Array
from accgossip.node.mix.window import Window
from accgossip.node.network.links import Links
from accgossip.wire.messages import Message


class Terms(NamedTuple):
    """How a link is mixed. A node takes its links in the order of `color`. View 0 stands for none."""

    view: int
    color: int
    alpha: float
    gamma: float


def agree(ours: Begin, theirs: Begin) -> Terms:
    """The terms that both ends derive from their two proposals. Momentum needs these to be equal."""
    a, b = (Terms(each.view, each.color, each.alpha, each.gamma) for each in (ours, theirs))
    return a if a == b else Terms(0, max(a.color, b.color), *PLAIN)


class Partner:
    def __init__(self, links: Links, name: str) -> None:
        self._links, self.name = links, name
        self.up = True
        self.first_step: int | None = None
        """From its Ready."""
        self.openings: deque[Begin | Skip] = deque()
        self.inbox: deque[Piece | Outline] = deque()
        self.terms: Terms | None = None
        """Agreed in the last step that both began, so that the next need not wait for a Begin."""
        self.flows: dict[int, Array] = {}
        """By piece, α times this link's share of d. The other end holds exactly the negatives."""
        self.flows_for: tuple[int, Terms, str] | None = None
        """The step, terms and layout with which `flows` carry on."""
        self.window = Window()

    def send(self, message: Message, now: float) -> None:
        """Send within this session, and never in a later one."""
        if self.up:
            self._links.send(self.name, message, now)

    def ping(self, now: float) -> None:
        if self.window.start_ping(now):
            self.send(Ping(False), now)

    def on_ping(self, message: Ping, now: float) -> None:
        if not message.answer:
            self.send(Ping(True), now)
        elif self.window.end_ping(now):
            self.ping(now)

    def earliest(self, step: int) -> int:
        """The first step from `step` on in which the neighbour may take part."""
        opened = (opening.step for opening in self.openings if opening.step >= step)
        return next(opened, max(step, self.first_step or 0))

    def forget_before(self, step: int) -> None:
        """Drop what the neighbour sent for steps that this node has left out."""
        for queue in (self.openings, self.inbox):
            while queue and queue[0].step < step:
                queue.popleft()
