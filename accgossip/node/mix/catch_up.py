"""`catch_up`: a neighbour that is waiting for this node in a step sends its value.

A job is *running* once some node has made a step, and every node is told so. It is new again when every
node is waiting to catch up, since nobody is then left who has a value to give.
"""

import logging
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from accgossip.errors import GossipError
from accgossip.node.mix.service import Mixer
from accgossip.node.service import Host, Service
from accgossip.node.steps.failures import Failure
from accgossip.node.steps.messages import Begin, ExchangeBegin
from accgossip.node.steps.service import NeighborCall, Steps
from accgossip.node.steps.step import Neighbor
from accgossip.node.values import flatten
from accgossip.node.values.encoding import EXACT, Numbers, unpack
from accgossip.node.values.pieces import cuts
from accgossip.wire.messages import Message

_log = logging.getLogger(__name__)

_LEAVE_VIEW_S = 0.25
"""A node that has waited this long to catch up leaves the view: the others may be waiting in `average`."""
_IN_FLIGHT = 16


class StateRequest(Message, tag=66):
    """Asks a neighbour that waits in `step` for a piece of its value, or of its offer of that `name`."""

    number: int
    step: int
    name: str
    piece: int


class StatePiece(Message, tag=67):
    """The answer to the StateRequest with this number. `layout` is that of the whole value."""

    number: int
    layout: str
    data: float | bytes


class JobState(Message, tag=110):
    """Flooded. Of two, the one with the greater `count` holds: an odd one says that a job is running."""

    count: int


class CatchUp(Service):
    MESSAGES = (StateRequest, StatePiece, JobState)

    def __init__(self, peer: Host) -> None:
        super().__init__(peer)
        self._steps = peer.service(Steps)
        self.offers: dict[str, Callable[[], Any]] = {}
        """Values that do not travel in steps, and that a worker which joins may ask for."""
        self._offered: tuple[str, Any] | None = None
        self.requests = self._count = 0
        self.has_value = False

    @property
    def running(self) -> bool:
        return self._count % 2 == 1

    @property
    def has_run(self) -> bool:
        return self._count > 0

    def set_running(self, running: bool, now: float) -> None:
        self._hear(None, self._count + (running != self.running), now)

    def _hear(self, source: str | None, count: int, now: float) -> None:
        if count > self._count:
            self._count = count
            self.peer.links.flood(JobState(count), now, source)

    def link_up(self, name: str, now: float) -> None:
        self.advance(now)
        self.peer.links.send(name, JobState(self._count), now)

    def advance(self, now: float) -> None:
        if self.has_value or self._steps.has_stepped:
            self.set_running(True, now)

    def receive(self, name: str, message: Any, now: float) -> None:
        step, call = self._steps.step, self.peer.call
        if isinstance(message, JobState):
            self._hear(name, message.count, now)
        elif isinstance(message, StatePiece):
            if isinstance(call, CatchUpCall):
                call.receive(name, message, now)
        elif step and step.number == message.step:
            self.peer.links.send(name, StatePiece(message.number, *self._piece(step, message)), now)

    def _piece(self, step: Any, request: StateRequest) -> tuple[str, Any]:
        if not request.name:
            known = 0 <= request.piece < len(step.pieces)
            return "", EXACT.encode(step.pieces[request.piece])[0] if known else b""
        try:
            if not (request.piece and self._offered and self._offered[0] == request.name):
                self._offered = request.name, flatten(self.offers[request.name]())
            flat = self._offered[1]
            places = cuts(flat.size)
            if request.piece == len(places) - 1:
                self._offered = None
            return flat.layout, EXACT.encode(flat.read(*places[request.piece]))[0]
        except (LookupError, GossipError):
            return "nothing", b""


class CatchUpCall(NeighborCall):
    """Its outcome is a neighbour's pieces, or None in a new job. With `name`, it asks for that offer."""

    VERB = "catch_up"

    def __init__(self, peer: Host, x: Any, timeout: Any, name: str = "") -> None:
        super().__init__(peer, timeout)
        self._service, self._x, self._name = peer.service(CatchUp), x, name
        self._source: tuple[Neighbor, Begin] | None = None
        self._pieces: list[Numbers] = []

    def prepare(self, copy: bool) -> None:
        self._flat = flatten(self._x)
        self._sizes = [stop - start for start, stop in cuts(self._flat.size)]

    def advance(self, now: float) -> None:
        steps, service, membership = self.steps, self._service, self.peer.membership
        if steps.step or (self._source and self._source[0].up) or not steps.may_begin(self, now):
            return
        service.advance(now)
        if waiting := self._waiting(now):
            self._ask(*min(waiting, key=lambda pair: pair[1].step), now)
        elif not service.running:
            self._leave_view(False, now)
            # A node that is missing may be the only way to a job that is running.
            if membership.view and membership.view.complete:
                if service.has_run and self.peer.history.averages is None:
                    self.peer.history.averages = 0  # Those that the network knows of are an earlier job's.
                self._end(None, now)
        elif membership.all_catching_up and not (service.has_value or steps.has_stepped):
            service.set_running(False, now)
            self.peer.wake_by(now)
        elif not membership.catching_up:
            due = self.began_at + _LEAVE_VIEW_S
            self.peer.wake_by(due if now < due else math.inf)
            self._leave_view(now >= due, now)

    def _waiting(self, now: float) -> list[tuple[Neighbor, Begin]]:
        found = []
        for neighbor in self.steps.neighbors.values():
            for begin in neighbor.waiting(self.steps.next_step):
                if isinstance(begin, ExchangeBegin) and begin.also_mixes:
                    neighbor.decline(begin, None, now)  # Its value is that of its next `mix`.
                else:
                    found.append((neighbor, begin))
        return found

    def _ask(self, neighbor: Neighbor, begin: Begin, now: float) -> None:
        if not self._name and begin.layout.partition("+")[0] != self._flat.layout:
            self._refuse(neighbor.name, now)
        elif not self._name and begin.made == 0:  # Nothing has been mixed without this node's own value.
            self.steps.averages = begin.averages
            self._leave_view(False, now)
            self._end(None, now)
        else:
            self._source, self._pieces = (neighbor, begin), []
            self._service.requests += 1
            for piece in range(_IN_FLIGHT):
                self._request(piece, now)

    def _request(self, piece: int, now: float) -> None:
        assert self._source
        neighbor, begin = self._source
        if piece < len(self._sizes):
            neighbor.send(StateRequest(self._service.requests, begin.step, self._name, piece), now)

    def _refuse(self, other: str, now: float) -> None:
        verb = f"offers another structure as {self._name!r}" if self._name else "mixes another structure"
        text = f"{self.peer.links.name!r} has {self._flat.summary}, but {other!r} {verb}"
        self.fail(Failure.here(text, bad_input=True), now)

    def receive(self, name: str, piece: StatePiece, now: float) -> None:
        if not self._source or (name, piece.number) != (self._source[0].name, self._service.requests):
            return
        if self._name and piece.layout != self._flat.layout:
            self._refuse(name, now)
            return
        self._request(len(self._pieces) + _IN_FLIGHT, now)
        size = self._sizes[len(self._pieces)]
        self._pieces.append(EXACT.decode(piece.data, np.empty(1)) if size == 1 else unpack(piece.data, size))
        if len(self._pieces) == len(self._sizes):
            _log.info("%r has taken the value of %r", self.peer.links.name, name)
            begin, mixer = self._source[1], self.peer.service(Mixer)
            self.steps.next_step, self.steps.made, self.steps.averages = (
                begin.step,
                begin.made,
                begin.averages,
            )
            self._service.has_value = True
            mixer.unfinished.clear()
            mixer.carry.clear()
            # The others wait in `mix`, so a call of `average` before this node's own must not wait for them.
            self._leave_view(self.peer.on_failure == "continue", now)
            self._end((self._pieces, begin.made), now)

    def _end(self, outcome: tuple[list[Numbers], int] | None, now: float) -> None:
        self.steps.caught_up = True
        self.peer.end_call(outcome, now)

    def _leave_view(self, left: bool, now: float) -> None:
        membership = self.peer.membership
        if membership.catching_up != left:
            membership.catching_up = left
            membership.check_own_record(now)

    def _awaited(self, names: list[str]) -> str:
        if self._service.running:
            return super()._awaited(names)
        return "a job that is running, or for all nodes of a new one"

    def fail(self, failure: Failure, now: float) -> None:
        self._leave_view(False, now)
        super().fail(failure, now)

    def result(self, outcome: tuple[list[Numbers], int] | None) -> tuple[Any, int]:
        return (self._x, 0) if outcome is None else (self._flat.restore(outcome[0]), outcome[1])
