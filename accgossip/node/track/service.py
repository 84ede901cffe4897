"""All trackers of one node: which of them each neighbour has open, and the constants of their momentum.

Two trackers are linked while their nodes have a session, both are open under one name, and their values
have one layout. Each node tells its neighbours what it opens and closes, so both ends learn when any of
that ends, and both forget the link's flows.
"""

import functools
import itertools
import logging
import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from accgossip.errors import InputError
from accgossip.limits import check_limit
from accgossip.methods.rule import Value
from accgossip.node.network.parameters import Recipe
from accgossip.node.network.view import digest
from accgossip.node.service import Host, Service
from accgossip.node.track.messages import (
    Moved,
    TrackerClosed,
    TrackerMessage,
    TrackerOpened,
    TrackerReply,
    TrackerRequest,
)
from accgossip.node.track.pacing import RequestQueue
from accgossip.node.track.rule import PLAIN, Momentum, graph_constants
from accgossip.node.track.state import TrackerState
from accgossip.node.values import Flat, difference
from accgossip.topologies.search import breadth_first
from accgossip.wire.codec import WireError

_log = logging.getLogger(__name__)

MAX_TRACKERS = 1024
_PARAMETERS = "track"
_PUBLISH_S = 0.001
"""For each open tracker, how long a change waits to go into the node's record, which lists them all."""


@dataclass(eq=False)
class OpenTracker:
    """A tracker as its node announces it, with its state."""

    opened: TrackerOpened
    state: TrackerState
    mismatches: dict[str, str] = field(default_factory=dict)
    """By neighbour, how its values differ in form. Replaced whole at each change, for other threads."""

    @functools.cached_property
    def key(self) -> int:
        """What stands for it in the node's record. Trackers with the same key can be linked."""
        return digest(self.opened.name, self.opened.layout)


class TrackService(Service):
    """Runs the exchanges of every open tracker."""

    MESSAGES = (TrackerOpened, TrackerClosed, TrackerRequest, TrackerReply, Moved)
    PARAMETERS = {_PARAMETERS: Recipe(graph_constants, list[float])}  # noqa: RUF012

    def __init__(self, peer: Host) -> None:
        super().__init__(peer)
        self._queue = RequestQueue(random.Random(peer.links.incarnation), peer.wake_by)
        self._numbers = itertools.count(1)
        self._by_name: dict[str, OpenTracker] = {}
        self._by_number: dict[int, OpenTracker] = {}
        self._theirs: dict[str, dict[str, TrackerOpened]] = {}
        """By neighbour and name, the trackers that are open there."""
        self._publish_at = math.inf
        self._lambda2: float | None = None
        self._resistance = 1.0
        self._fitted_view: int | None = None
        """The view that those two describe."""
        self._wants_momentum = False

    # The program's side

    def prepare(self, name: str, flat: Flat, value: Value, interval_s: float, momentum: bool) -> OpenTracker:
        """A tracker that is ready for `open`. Any thread may call this."""
        links, number = self.peer.links, next(self._numbers)
        label = f"{links.name!r}, tracker {name!r}"
        state = TrackerState(label, number, value, links.send, self._queue, self._momentum)
        opened = TrackerOpened(
            name=name,
            number=number,
            layout=flat.layout,
            outline=flat.outline,
            interval_s=interval_s,
            momentum=momentum,
        )
        return OpenTracker(opened, state)

    def open(self, tracker: OpenTracker, now: float) -> None:
        """Start a tracker. Raises InputError if its name is in use, or too many are open."""
        opened, own = tracker.opened, self.peer.links.name
        if opened.name in self._by_name:
            raise InputError(
                f"node {own!r} already has a tracker named {opened.name!r}: close it, or give another name"
            )
        check_limit(len(self._by_name) + 1, MAX_TRACKERS, "trackers", f"node {own!r}")
        self._by_name[opened.name] = self._by_number[opened.number] = tracker
        self._publish_at = min(self._publish_at, now + _PUBLISH_S * len(self._by_name))
        for neighbor, theirs in self._theirs.items():
            self.peer.links.send(neighbor, opened, now)
            if opened.name in theirs:
                self._link(tracker, neighbor, theirs[opened.name], now)
        self._wants_momentum |= opened.momentum

    def end(self, tracker: OpenTracker, now: float) -> None:
        """Close a tracker, unless it is closed already."""
        if self._by_number.pop(tracker.opened.number, None):
            del self._by_name[tracker.opened.name]
            self._publish_at = min(self._publish_at, now + _PUBLISH_S * len(self._by_name))
            for neighbor in self._theirs:
                self.peer.links.send(neighbor, TrackerClosed(tracker.opened.name), now)
                self._unlink(tracker, neighbor, now)
            self._wants_momentum &= bool(self._by_name)

    def members(self, tracker: OpenTracker) -> tuple[str, ...]:
        """The nodes that trackers like this one connect to it. Any thread may call this.

        It starts from the neighbours with which the tracker has exchanged, and goes on by the records.
        """
        records, links = self.peer.membership.reached, self.peer.links
        joined = {name for name, link in tracker.state.links.items() if link.estimate is not None}
        if links.incarnation not in records:
            return tuple(sorted({links.name, *joined}))

        def linked(incarnation: int) -> Iterator[int]:
            for other in records[incarnation].up:
                there = records.get(other)
                if not there or incarnation not in there.up or tracker.key not in there.trackers:
                    continue
                if incarnation != links.incarnation or there.name in joined:
                    yield other

        found = breadth_first(links.incarnation, linked)
        return tuple(sorted({records[each].name for each in found} | joined))

    # Events

    def link_up(self, name: str, now: float) -> None:
        self._theirs[name] = {}
        for tracker in self._by_name.values():
            self.peer.links.send(name, tracker.opened, now)

    def link_down(self, name: str, now: float) -> None:
        del self._theirs[name]
        for tracker in self._by_name.values():
            self._unlink(tracker, name, now)
        self._queue.forget(name)

    def receive(self, name: str, message: Any, now: float) -> None:
        if isinstance(message, TrackerMessage):
            if tracker := self._by_number.get(message.to_tracker):
                tracker.state.receive(name, message, now)
            return
        theirs, tracker = self._theirs[name], self._by_name.get(message.name)
        if isinstance(message, TrackerOpened) and len(theirs) >= MAX_TRACKERS:
            raise WireError("one tracker too many")
        if theirs.pop(message.name, None) and tracker:
            self._unlink(tracker, name, now)
        if isinstance(message, TrackerOpened):
            theirs[message.name] = message
            if tracker:
                self._link(tracker, name, message, now)

    def advance(self, now: float) -> None:
        membership = self.peer.membership
        view_id = membership.view.id if membership.view else None
        if self._wants_momentum and view_id != self._fitted_view:
            match membership.parameters(_PARAMETERS, now):
                case [float(lambda2), float(resistance)] if (
                    1e-15 < lambda2 < 1e15 and 1e-15 < resistance <= 1
                ):
                    self._lambda2, self._resistance, self._fitted_view = lambda2, resistance, view_id

    def timer(self, now: float) -> float:
        if now >= self._publish_at:
            self._publish_at = math.inf
            self.peer.membership.trackers = [tracker.key for tracker in self._by_name.values()]
            self.peer.membership.check_own_record(now)
        return min(self._publish_at, self._queue.timer(now))

    # Links between trackers

    def _link(self, tracker: OpenTracker, neighbor: str, theirs: TrackerOpened, now: float) -> None:
        ours, own = tracker.opened, self.peer.links.name
        if theirs.layout != ours.layout:
            here, there = difference(ours.outline, theirs.outline)
            reason = f"tracker {ours.name!r} has {here} on {own!r}, but {there} on {neighbor!r}"
            tracker.mismatches = {**tracker.mismatches, neighbor: reason}
            _log.error("%s", reason)
            return
        interval_s, momentum = max(ours.interval_s, theirs.interval_s), ours.momentum and theirs.momentum
        if (ours.interval_s, ours.momentum) != (theirs.interval_s, theirs.momentum):
            _log.warning(
                "tracker %r has interval=%g, momentum=%s on %r, but interval=%g, momentum=%s on %r; "
                "their link uses interval=%g, momentum=%s",
                *(ours.name, ours.interval_s, ours.momentum, own),
                *(theirs.interval_s, theirs.momentum, neighbor, interval_s, momentum),
            )
        tracker.state.add_link(neighbor, theirs.number, interval_s, momentum, own < neighbor, now)
        _log.info("%r, tracker %r: linked to %r", own, ours.name, neighbor)

    def _unlink(self, tracker: OpenTracker, neighbor: str, now: float) -> None:
        tracker.mismatches = {name: why for name, why in tracker.mismatches.items() if name != neighbor}
        tracker.state.remove_link(neighbor, now)

    def _momentum(self, links: int) -> Momentum:
        """For a tracker with so many links."""
        if self._lambda2 is None:
            return PLAIN
        # The view's resistances count on all its links. Where one is lost, or a neighbour has not opened
        # the tracker, go by the bound that always holds.
        view = self.peer.membership.view
        fits = view and view.id == self._fitted_view and links == len(self._theirs)
        return Momentum.of(self._lambda2, self._resistance if fits else 1.0)
