"""The protocol of `mix`.

- Every call is one numbered step, even one that fails, and a link pairs equal numbers only. A node waits
  only for neighbours at its own step or an earlier one, and for its links in an order that all share.
  So there is no deadlock.
- A step that has begun runs to its end, even if its caller has given up. The caller then still holds its
  old value, so what the step changed is added to the next call's value, and the sum is kept.
- A node that joins takes the step of its neighbours.
"""

import logging
import math
from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from accgossip.errors import NetworkError, listing
from accgossip.node.mix.constants import PLAIN, Constants, plan_mixing
from accgossip.node.mix.exchange import Exchange
from accgossip.node.mix.failures import Failure, Failures
from accgossip.node.mix.messages import (
    Begin,
    Failed,
    Outline,
    Piece,
    Ping,
    Ready,
    Skip,
    StatePiece,
    StateRequest,
)
from accgossip.node.mix.partner import Partner, Terms
from accgossip.node.mix.step import Step
from accgossip.node.mix.transfer import Download, Upload
from accgossip.node.mix.values import Values
from accgossip.node.runner import CallInfo, Deliver
from accgossip.node.service import Service
from accgossip.wire.codec import WireError

if TYPE_CHECKING:
    from accgossip.node.peer import Peer

_log = logging.getLogger(__name__)

_KIND = "mix"
_FIRST_VIEW_S = 3.0
"""How long a first call waits for the view and its constants, so that a run starts alike each time."""
_LEAVE_VIEW_S = 0.25
"""A node that has waited this long to catch up leaves the view: the others may be waiting in `average`."""
_LONGEST_LAG = 16
"""A node that is more steps than this behind a neighbour jumps ahead, rather than keep it waiting."""
_KEPT_SKIPS = 64
_KEPT_LAYOUTS = 3


@dataclass(eq=False)
class Call:
    """A call that waits on the node's thread. The service fills in all but `timeout_s`."""

    timeout_s: float
    deliver: Deliver | None = None
    began_at: float = 0.0
    linked_at: float = math.inf
    bytes_before: int = 0


@dataclass(eq=False, kw_only=True)
class MixCall(Call):
    """It is delivered a CallInfo, once `values` hold the result."""

    values: Values
    rounds: int
    momentum: bool
    step: Step | None = None


@dataclass(eq=False, kw_only=True)
class CatchUpCall(Call):
    """It is delivered a neighbour's pieces and step, or None if no node has mixed."""

    layout: str
    summary: str
    size: int
    download: Download | None = None


class Mixer(Service):
    MESSAGES = (Ready, Begin, Skip, Piece, Outline, Failed, StateRequest, StatePiece, Ping)
    PARAMETERS: ClassVar = {_KIND: plan_mixing}  # type: ignore[misc]

    def __init__(self, peer: "Peer") -> None:
        super().__init__(peer)
        self._links, self._failures = peer.links, Failures(peer)
        self._partners: dict[str, Partner] = {}
        self._next_step = self._requests = 0
        self.has_mixed = self._network_started = False
        self._call: Call | None = None
        self._due = math.inf
        self._step: Step | None = None
        self._news = False
        """Whether the step may be able to go on. Most events are the channels' own, and change nothing."""
        self._uploads: dict[str, Upload] = {}
        self._undelivered: dict[str, tuple[Values, Values]] = {}
        """By layout, the result and the input of a step whose caller never got that result."""
        self._skips: deque[Skip] = deque(maxlen=_KEPT_SKIPS)
        self._cause: Failed | None = None
        """With `_skips`, what a neighbour that connects late must hear of the calls since the last step."""
        self._proposals: tuple[int, dict[str, Terms]] = 0, {}

    # The program's side

    def start(self, call: Call, deliver: Deliver, now: float) -> None:
        call.deliver, call.began_at, call.bytes_before = deliver, now, self._links.bytes_sent
        self._call = call
        if isinstance(call, MixCall):
            self.peer.membership.catching_up = False

    def decline(self, reason: str, bad_input: bool, now: float) -> None:
        """Count a call of `mix` that failed before it could start."""
        self._skip(reason if bad_input else None, now)
        self._report(Failed(reason, bad_input, False), now)

    def abandon(self, call: Call, given: Values | None, now: float) -> None:
        """The caller has no result, however far the call had come. `given` is a copy of its input."""
        reason = f"the call on {self._links.name!r} was interrupted"
        if self._call is call:
            self._fail(call, Failure.here(reason), now)
        elif isinstance(call, MixCall) and call.deliver is None:
            call.deliver = lambda outcome: None
            self.decline(reason, False, now)
        if isinstance(call, MixCall) and call.step and given:
            self._undelivered[given.layout] = call.values, given
            if len(self._undelivered) > _KEPT_LAYOUTS:
                del self._undelivered[next(iter(self._undelivered))]

    def close(self, now: float) -> bool:
        if self._call:
            self._deliver(self._call, NetworkError(f"node {self._links.name!r} is closed"))
        self._step, self._undelivered = None, {}
        self._uploads.clear()
        return any(skip.problem for skip in self._skips)

    # Neighbours

    def link_up(self, name: str, now: float) -> None:
        partner = self._partners[name] = Partner(self._links, name)
        self._failures.causes.pop(name, None)
        partner.send(
            Ready(self._skips[0].step if self._skips else self._next_step, self._network_started), now
        )
        for message in (*self._skips, self._cause):
            if message:
                partner.send(message, now)
        partner.ping(now)

    def link_down(self, name: str, now: float) -> None:
        self._partners.pop(name).up = False
        self._news = True

    def receive(self, name: str, message: Any, now: float) -> None:
        partner, self._news = self._partners[name], True
        match message:
            case Piece() | Outline():
                partner.inbox.append(message)
            case Begin():
                if not (0 < message.alpha <= 0.5 and 1 <= message.gamma < math.inf):
                    raise WireError("constants that are out of range")
                partner.openings.append(message)
                self._failures.causes.pop(name, None)
                self._network_started = True
            case Ping():
                partner.on_ping(message, now)
            case Skip():
                partner.openings.append(message)
            case Failed():
                self._failures.causes[name] = message
            case Ready():
                if partner.first_step is None:
                    partner.first_step = message.step
                if message.started and not self._network_started:
                    self._network_started = True
                    self._links.flood(Ready(self._next_step, True), now, name)
            case StateRequest():
                if self._step and self._step.number == message.step:
                    self._uploads[name] = Upload(self._links, partner, message.number, self._step.values)
            case StatePiece():
                if isinstance(self._call, CatchUpCall) and self._call.download:
                    self._call.download.receive(partner, message)

    # Progress

    def advance(self, now: float) -> None:
        if self._step:
            self._advance_step(self._step, now)
        if (call := self._call) and not self._step and self._may_begin(call, now):
            if isinstance(call, MixCall):
                self._advance_step(self._begin(call, now), now)
            elif isinstance(call, CatchUpCall):
                self._catch_up(call, now)

    def timer(self, now: float) -> float:
        if not (call := self._call):
            return math.inf
        if now < call.began_at + call.timeout_s:
            return min(call.began_at + call.timeout_s, self._due if self._due > now else math.inf)
        missing = [] if self._step else self._failures.missing()
        names = self._step.awaited() if self._step else missing or list(self._partners)
        awaited = f"{listing(names) or 'a neighbour'} to mix"
        if isinstance(call, CatchUpCall) and not self._network_started:
            awaited = "a job that is running, or for all nodes of a new one"
        text = f"{self._links.name!r} waited {call.timeout_s:g} s for {awaited}"
        facts = [self._links.describe(self._links.listed[name]) for name in missing]
        self._fail(call, self._failures.explained(": ".join([text, *facts[:1]]), names, lost=False), now)
        return math.inf

    def _may_begin(self, call: Call, now: float) -> bool:
        if self._failures.must_wait():
            failure, self._due = self._failures.before_step(call.began_at, now)
            self.peer.wake_by(self._due)
            if failure:
                self._fail(call, failure, now)
            return False
        if any(partner.first_step is None for partner in self._partners.values()):
            return False
        if self.has_mixed or self.peer.membership.catching_up or not self._partners or self._terms(now):
            return True
        call.linked_at = min(call.linked_at, now)
        self._due = call.linked_at + min(_FIRST_VIEW_S, call.timeout_s / 4)
        self.peer.wake_by(self._due)
        return now >= self._due

    def _terms(self, now: float) -> dict[str, Terms]:
        """This node's proposal for each link. It is empty while there is no view, or no constants for it."""
        view = self.peer.membership.view
        if view and view.id == self._proposals[0]:
            return self._proposals[1]
        if not view or not view.network.m or not (record := self.peer.membership.parameters(_KIND, now)):
            return {}
        constants, names = Constants(**record), view.network.names
        terms = {
            names[i + j - view.index]: Terms(view.id, color, constants.alpha, constants.gamma)
            for (i, j), color in zip(view.network.edges.tolist(), constants.colors, strict=True)
            if view.index in (i, j)
        }
        self._proposals = view.id, terms
        _log.info(
            "%r mixes among %d with α=%g, γ=%g",
            self._links.name,
            len(names),
            constants.alpha,
            constants.gamma,
        )
        return terms

    def _take_step_number(self) -> int:
        step = self._next_step
        if earliest := [partner.earliest(step) for partner in self._partners.values()]:
            step = max(earliest) if max(earliest) > min(earliest) + _LONGEST_LAG else min(earliest)
        if step > self._next_step:
            _log.info("%r joins its neighbours at step %d", self._links.name, step)
        self._next_step = step + 1
        return step

    def _begin(self, call: MixCall, now: float) -> Step:
        values = call.values
        if values.layout in self._undelivered:
            result, given = self._undelivered.pop(values.layout)
            _log.warning("%r adds the change of its failed mix to this call's value", self._links.name)
            for piece, after, before in zip(values.pieces, result.pieces, given.pieces, strict=True):
                piece += after - before
        self._cause = None
        self._skips.clear()
        self.has_mixed = self._network_started = self._news = True
        number, proposals, exchanges = self._take_step_number(), self._terms(now), []
        for name, partner in self._partners.items():
            terms = proposals.get(name) or Terms(0, partner.terms.color if partner.terms else 0, *PLAIN)
            begin = Begin(number, call.rounds, call.momentum, values.layout, *terms)
            exchanges.append(Exchange(self._links.name, partner, begin, values, now))
        step = self._step = call.step = Step(number, values, call.rounds, exchanges)
        return step

    def _advance_step(self, step: Step, now: float) -> None:
        if self._news:
            self._news = False
            step.advance(now)
        for upload in self._uploads.values():
            upload.advance(now)
        if step.done:
            self._step = None
            self._uploads.clear()
        if not (call := self._call):
            return
        own = isinstance(call, MixCall) and call.step is step
        if failure := (own and step.done and self._failures.after(step)) or self._failures.during(step, own):
            self._fail(call, failure, now)
        elif own and step.done:
            names = [self._links.name, *(each.partner.name for each in step.exchanges if each.mixed)]
            sent = self._links.bytes_sent - call.bytes_before
            self._deliver(call, CallInfo(tuple(sorted(names)), None, sent, now - call.began_at))

    def _catch_up(self, call: CatchUpCall, now: float) -> None:
        download = call.download
        if download and download.done:
            self._next_step, self._undelivered = download.request.step, {}
            _log.info("%r has taken the value of %r", self._links.name, download.partner.name)
            # The others wait in `mix`, so a call of `average` before this node's own must not wait for them.
            self._leave_view(self.peer.on_failure == "continue", now)
            self._deliver(call, (download.pieces, self._next_step))
        elif not self._network_started:
            # A node that is missing may be the only way to a job that is running.
            if (view := self.peer.membership.view) and view.complete:
                self._deliver(call, None)
        elif not (download and download.partner.up) and (waiting := self._waiting_partners()):
            begin, partner = min(waiting, key=lambda pair: pair[0].step)
            if begin.layout == call.layout:
                self._requests += 1
                call.download = Download(partner, StateRequest(self._requests, begin.step), call.size, now)
            else:
                text = (
                    f"{self._links.name!r} has {call.summary}, but {partner.name!r} mixes another structure"
                )
                self._fail(call, Failure.here(text, bad_input=True), now)
        elif not ((download and download.partner.up) or self.peer.membership.catching_up):
            self._due = call.began_at + _LEAVE_VIEW_S
            self._leave_view(now >= self._due, max(self._due, now))

    def _leave_view(self, left: bool, publish_at: float) -> None:
        self.peer.membership.catching_up = left
        self.peer.wake_by(publish_at)

    def _waiting_partners(self) -> list[tuple[Begin, Partner]]:
        """The neighbours that have begun a step which cannot end without this node."""
        return [
            (opening, partner)
            for partner in self._partners.values()
            for opening in partner.openings
            if isinstance(opening, Begin) and opening.step >= self._next_step
        ]

    # Endings

    def _deliver(self, call: Call, outcome: object) -> None:
        assert call.deliver
        self._call = None
        call.deliver(outcome)

    def _fail(self, call: Call, failure: Failure, now: float) -> None:
        if isinstance(call, MixCall):
            if not call.step:
                self._skip(None, now)
            self._report(failure.cause, now)
        else:
            self._leave_view(False, now)
        self._deliver(call, failure.error())

    def _skip(self, problem: str | None, now: float) -> None:
        self._skips.append(Skip(self._take_step_number(), problem))
        self._links.flood(self._skips[-1], now)

    def _report(self, cause: Failed, now: float) -> None:
        self._cause = cause
        self._links.flood(cause, now)
