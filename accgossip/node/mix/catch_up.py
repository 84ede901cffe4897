"""`catch_up`: a neighbour that is waiting for this node in a step sends its value.

A job is *running* once some node has made a step, and every node is told so. It is new again when every
node is waiting to catch up, since nobody is then left who has a value to give.
"""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from accgossip.errors import GossipError
from accgossip.node.calls.state import Presence, Progress, Stage
from accgossip.node.fetch import Fetch, Fetches, Held, Kind, Subject, Want
from accgossip.node.mix.service import Mixer
from accgossip.node.service import Host, Service
from accgossip.node.steps.failures import Failure
from accgossip.node.steps.messages import Begin, ExchangeBegin
from accgossip.node.steps.service import NeighborCall, Steps
from accgossip.node.steps.step import Neighbor
from accgossip.node.values import Flat, flatten
from accgossip.node.values.encoding import Numbers
from accgossip.node.values.pieces import cuts
from accgossip.wire.messages import Counted, Message

_log = logging.getLogger(__name__)

_LEAVE_VIEW_S = 0.25
"""A node that has waited this long to catch up leaves the view: the others may be waiting in `average`."""
_IN_FLIGHT = 16


class JobState(Message, tag=110):
    """Flooded. Of two, the one with the greater `count` holds: an odd one says that a job is running."""

    count: Counted


class CatchUp(Service):
    MESSAGES = (JobState,)

    def __init__(self, peer: Host) -> None:
        super().__init__(peer)
        self._steps = peer.service(Steps)
        self.offers: dict[str, Callable[[], Any]] = {}
        """Values that do not travel in steps, and that a worker which joins may ask for."""
        self._offered: tuple[str, Flat] | None = None
        self._count = 0
        peer.service(Fetches).holders |= {Kind.STEP: self._held_value, Kind.OFFER: self._held_offer}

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
        if self.peer.state.stage is Stage.IN_JOB:
            self.set_running(True, now)

    def receive(self, name: str, message: JobState, now: float) -> None:
        self._hear(name, message.count, now)

    def _held_value(self, name: str, want: Want, now: float) -> Held | None:
        step = self._steps.step
        if not step or step.number != want.subject.number:
            return None
        return Held(b"", len(step.pieces), lambda index: np.atleast_1d(step.pieces[index]))

    def _held_offer(self, name: str, want: Want, now: float) -> Held | None:
        """It is described by its layout. The value is taken apart once, and kept until its last piece."""
        step, offer = self._steps.step, want.subject.name
        if not step or step.number != want.subject.number:
            return None
        try:
            if not (want.start and self._offered and self._offered[0] == offer):
                self._offered = offer, flatten(self.offers[offer]())
        except (LookupError, GossipError):
            return Held(b"nothing", 1, lambda index: np.empty(0))
        flat = self._offered[1]
        places = cuts(flat.size)
        if want.stop >= len(places):
            self._offered = None
        return Held(flat.layout.encode(), len(places), lambda index: flat.read(*places[index]))


class _Source(NamedTuple):
    """A neighbour that waits for this node in a step, and the fetch of its value."""

    neighbor: Neighbor
    begin: Begin
    fetch: Fetch


class CatchUpCall(NeighborCall):
    """Its outcome is a neighbour's pieces, or None in a new job. With `name`, it asks for that offer."""

    VERB = "catch_up"

    def __init__(self, peer: Host, x: Any, timeout: Any, name: str = "") -> None:
        super().__init__(peer, timeout)
        self._service, self._x, self._name = peer.service(CatchUp), x, name
        self._state, self._fetches = peer.state, peer.service(Fetches)
        self._source: _Source | None = None

    def prepare(self, copy: bool) -> None:
        self._flat = flatten(self._x)

    def advance(self, now: float) -> None:
        steps, service, membership = self.steps, self._service, self.peer.membership
        if steps.step or (self._source and self._source.neighbor.up) or not steps.may_begin(self, now):
            return
        service.advance(now)
        if waiting := self._waiting(now):
            self._ask(*min(waiting, key=lambda pair: pair[1].step), now)
        elif not service.running:
            self._come_back(now)
            # A node that is missing may be the only way to a job that is running.
            if now < (until := membership.may_be_found_until()):
                self.peer.wake_by(until)
            elif membership.view and membership.view.complete:
                if service.has_run:
                    self._state.averages_learned(0)  # Those that the network knows of are an earlier job's.
                self._keep_own_value(None, now)
        elif membership.all_catching_up and self._state.stage is not Stage.IN_JOB:
            service.set_running(False, now)
            self.peer.wake_by(now)
        elif now >= self.began_at + _LEAVE_VIEW_S:
            self._step_aside(now)
        else:
            self.peer.wake_by(self.began_at + _LEAVE_VIEW_S)

    def _waiting(self, now: float) -> list[tuple[Neighbor, Begin]]:
        found = []
        for neighbor in self.steps.neighbors.values():
            for begin in neighbor.waiting(self._state.next_step):
                if isinstance(begin, ExchangeBegin) and begin.also_mixes:
                    neighbor.decline(begin, None, now)  # Its value is that of its next `mix`.
                else:
                    found.append((neighbor, begin))
        return found

    def _ask(self, neighbor: Neighbor, begin: Begin, now: float) -> None:
        if not self._name and begin.layout.partition("+")[0] != self._flat.layout:
            self._refuse(neighbor.name, now)
        elif not self._name and begin.progress.made == 0:  # Nothing has been mixed without this node.
            self._come_back(now)
            self._keep_own_value(begin.progress, now)
        else:
            self._fetch(neighbor, begin, now)

    def _fetch(self, neighbor: Neighbor, begin: Begin, now: float) -> None:
        self._end_fetch()
        subject = Subject(Kind.OFFER if self._name else Kind.STEP, begin.step, self._name)
        self._source = _Source(neighbor, begin, self._fetches.begin(subject, self, _IN_FLIGHT))
        self._source.fetch.ask(neighbor.name, now)

    def _end_fetch(self) -> None:
        if self._source:
            self._fetches.end(self._source.fetch)

    def _refuse(self, other: str, now: float) -> None:
        verb = f"offers another structure as {self._name!r}" if self._name else "mixes another structure"
        text = f"{self.peer.links.name!r} has {self._flat.summary}, but {other!r} {verb}"
        self.fail(Failure.here(text, bad_input=True), now)

    def sizes(self, about: bytes, now: float) -> list[int]:
        assert self._source
        if self._name and about != self._flat.layout.encode():
            self._refuse(self._source.neighbor.name, now)
            return []
        return [stop - start for start, stop in cuts(self._flat.size)]

    def fetched(self, pieces: list[Numbers], now: float) -> None:
        assert self._source
        neighbor, begin, _ = self._source
        _log.info("%r has taken the value of %r", self.peer.links.name, neighbor.name)
        self._state.caught_up(begin.step, begin.progress)
        self.peer.service(Mixer).forget_what_is_owed()
        # The others wait in `mix`, so a call of `average` before this node's own must not wait for them.
        if self.peer.on_failure == "continue":
            self._step_aside(now)
        else:
            self._come_back(now)
        self._end_fetch()
        self.peer.end_call((pieces, begin.progress.made), now)

    def _keep_own_value(self, theirs: Progress | None, now: float) -> None:
        self._state.started_job(theirs)
        self._end_fetch()
        self.peer.end_call(None, now)

    def _step_aside(self, now: float) -> None:
        if self._state.presence is not Presence.CATCHING_UP:
            self._state.stepped_aside()
            self.peer.membership.check_own_record(now)

    def _come_back(self, now: float) -> None:
        if self._state.presence is Presence.CATCHING_UP:
            self._state.came_back()
            self.peer.membership.check_own_record(now)

    def _awaited(self, names: list[str]) -> str:
        if self._service.running:
            return super()._awaited(names)
        return "a job that is running, or for all nodes of a new one"

    def fail(self, failure: Failure, now: float) -> None:
        self._come_back(now)
        self._end_fetch()
        super().fail(failure, now)

    def result(self, outcome: tuple[list[Numbers], int] | None) -> tuple[Any, int]:
        return (self._x, 0) if outcome is None else (self._flat.restore(outcome[0]), outcome[1])
