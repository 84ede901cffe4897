"""A call of `average`: it waits for a view, makes one attempt in each, and ends by its time-out.

Every call reaches the ledger exactly once, however it ends.
"""

import logging
import math
from enum import Enum, auto
from typing import Any

from msgspec.structs import astuple

from accgossip.errors import GossipError, InputError, NetworkError
from accgossip.methods.settings import one_of
from accgossip.node.average.attempt import METHODS, Attempt
from accgossip.node.average.messages import Overdue
from accgossip.node.average.piece import Context
from accgossip.node.average.request import Outcome, Request
from accgossip.node.average.service import AverageService
from accgossip.node.calls.ledger import FailedCall, Success
from accgossip.node.calls.position import Line, Positions, call_line
from accgossip.node.calls.state import Presence
from accgossip.node.calls.tags import tag_text
from accgossip.node.network.blockers import Need, blockers, first_to_fail
from accgossip.node.network.link import LinkState
from accgossip.node.network.view import View, digest
from accgossip.node.service import Call, Host

_log = logging.getLogger(__name__)


class _Goal(Enum):
    """AVERAGING → FETCHING, once the ledger shows that the call has succeeded elsewhere."""

    AVERAGING = auto()
    FETCHING = auto()


class AverageCall(Call):
    VERB = "average"

    def __init__(
        self, peer: Host, array: Any, weight: Any, atol: Any, method: Any, tag: Any, timeout: Any
    ) -> None:
        super().__init__(peer, timeout)
        self._service, self._name = peer.service(AverageService), peer.links.name
        self._state, self._cursor = peer.state, peer.state.cursor
        self._arguments, self._method, self._given_tag = (array, weight, atol), method, tag
        self._tag: str | None = None
        self._line: Line | None = None
        self._site: int | None = None
        """With `_line`, its place in the program, where that must be compared. See `Positions.of`."""
        self._view_id: int | None = None
        self._new_views = 0
        self._goal, self._fetching_since = _Goal.AVERAGING, 0.0
        self._ask_at = math.inf

    @property
    def needs_every_node(self) -> bool:
        return self._goal is _Goal.AVERAGING and self._state.presence is not Presence.CATCHING_UP

    def prepare(self, copy: bool) -> None:
        self._tag = tag_text(self._given_tag)
        one_of("method", self._method, tuple(METHODS))
        request = self._request = Request(*self._arguments, self._method, copy)
        if self._tag is None:
            self._line = call_line()
            if self.peer.on_failure == "continue":
                self._site = digest(
                    self._line.whole, request.flat.layout, request.method, self._state.averages_since_step
                )

    def begin(self, now: float) -> None:
        self._ask_at = now + self.timeout_s - self._service.overdue.notice_s(self.timeout_s)
        self._cursor.begin()
        self._service.advance(now)

    def advance(self, now: float) -> None:
        service, cursor, view = self._service, self._cursor, self.peer.membership.view
        service.now = now
        if service.attempt and self._conclude(service.attempt):
            return
        answered = cursor.has_answered(self._tag) and self._fetch(now)
        members = self.peer.membership.reached if view else ()
        if not answered and (error := cursor.take_failure(self._tag, members)):
            self._end(error)
        if self.ended:
            return
        wanted = service.attempt_id(self._first_id(view)) if view and view.usable and not answered else None
        if service.attempt and service.attempt.id != wanted:
            service.attempt.withdraw()
            if self._conclude(service.attempt):
                return
        if view and view.id != self._view_id:
            self._new_views += self._view_id is not None
            self._view_id = view.id
        if view and wanted and wanted != service.last_attempt and not service.attempt:
            self._begin_attempt(view, wanted, now)
        if not self.ended:
            self._watch(now)

    def _first_id(self, view: View) -> int:
        return digest(view.id, self._cursor.ledger.call_id)

    def _watch(self, now: float) -> None:
        """Ask why the call is late, and end it if a node that it needs will not come."""
        service, cursor = self._service, self._cursor
        if now >= self._ask_at:
            self._ask_at = math.inf
            service.overdue.hear(Overdue(cursor.ledger.call_id, ""), None, now)
        self.peer.wake_by(self._ask_at)
        if service.attempt or cursor.has_answered(self._tag):
            return
        found = blockers(self.peer.membership, Need.MEMBERS, self.began_at)
        if self._state.successes and not cursor.has_succeeded:
            # A node that is new to a working network may be the first of one that replaces it node by node.
            found = [each for each in found if not (each.link and each.link.state is LinkState.CLOSED)]
        if error := first_to_fail(found, now, self.peer.wake_by):
            self._fail(error)

    def _fetch(self, now: float) -> bool:
        """Go after a result that exists already. False if nobody has it, and a tag lets it be made anew."""
        handover, attempt, success = (
            self._service.handover,
            self._service.attempt,
            self._cursor.ledger.success,
        )
        if handover.outcome:
            self._succeed(handover.outcome, success)
            return True
        handover.want(now)
        if self._goal is _Goal.AVERAGING:
            self._goal, self._fetching_since = _Goal.FETCHING, now
        heard_at = (handover.fetch and handover.fetch.heard_at) or self._fetching_since
        give_up_at = self.peer.detector.deadline(max(self._fetching_since, heard_at))
        if now < give_up_at:
            self.peer.wake_by(give_up_at)
        elif not attempt or attempt.id != success.attempt:
            if self._tag is not None:
                return False
            self._fail(NetworkError("this call succeeded on other nodes, and its result was lost on the way"))
        return True

    # Attempts

    def _begin_attempt(self, view: View, attempt_id: int, now: float) -> None:
        service, plans = self._service, None
        if METHODS[self._method].NEEDS_PLANS and view.network.n > 1:
            try:
                plans = service.plans(view, self.began_at)
            except InputError as error:
                self._fail(error)
            if not plans:
                return
        context = Context(attempt_id, view, plans, self._request, service.send, service.conditions())
        self._attempts_first_id = self._first_id(view)
        self._state.attempt_joined()
        self._if_it_succeeds = self._cursor.join(attempt_id, self._tag, view.network.n - 1)
        self._own_positions = Positions.of(self._name, self._state, self._line, self._site)
        attempt = Attempt(context, self._name, self._tag, self._own_positions)
        service.begin_attempt(attempt)
        if not self._conclude(attempt) and not service.attempt:
            self.peer.wake_by(now)  # It is over already, and the next one may begin.

    def _conclude(self, attempt: Attempt) -> bool:
        """Act on what the attempt has come to, and say whether that has ended the call."""
        service, everyone = self._service, attempt.count and attempt.count.positions
        if everyone and (everyone.in_one_call or everyone.apart):
            self._state.averages_learned(everyone.fewest)
        if isinstance(attempt.outcome, GossipError):
            self._fail(attempt.outcome)
        elif attempt.outcome:
            # Nodes that have come since the attempt began had no part in it, and must be told.
            self._succeed(attempt.outcome, self._if_it_succeeds, tell=attempt.view is not service.view)
        elif attempt.cancelled:
            service.attempt = None
            if everyone and not everyone.in_one_call:
                self._regroup(everyone, attempt.view)
        return self.ended

    def _regroup(self, everyone: Positions, view: View) -> None:
        """The callers are not in one call. Some end theirs, and the others wait for a new attempt."""
        self._service.found_apart(self._attempts_first_id)
        if everyone.uneven_failures:
            if self._first_id(view) == self._attempts_first_id:  # Else the numbers are of another ledger.
                self._cursor.bind(everyone.most_reached)
            if error := self._cursor.take_failure(self._tag):
                self._end(error)
        elif everyone.apart:
            self._go_on_apart(everyone.fewest)
        elif other := next(
            filter(None, (everyone.strays.get(own.key) for own in self._own_positions.callers)), None
        ):
            text = (
                f"{self._name!r} has missed an average, as after a restart, and now calls average from"
                f" another line of its program than {other.name!r}. That may be another quantity, so it has"
                " taken no part. Give each average a tag, to say which calls belong together"
            )
            self._end(InputError(text), strayed=True)

    def _go_on_apart(self, fewest: int) -> None:
        """If no caller is further behind, return this node's own value."""
        service, name = self._service, self._name
        if self._site is not None and self._state.averages == fewest:
            _log.warning("%r averages alone: the others have gone on to a later call", name)
            context = Context(0, View.alone(name), None, self._request, service.send)
            alone = Attempt(context, name, None, Positions())
            alone.begin()
            self._end(alone.outcome)

    # The end

    def _succeed(self, outcome: Outcome, success: Success, tell: bool = False) -> None:
        service = self._service
        self._cursor.succeed(success)
        self._state.step_promised(outcome.step)
        service.publish(unchanged_too=tell)
        # A large result is kept only where it is likely to be asked for.
        if self._tag is not None or self.peer.on_failure == "continue" or len(outcome.pieces) == 1:
            service.handover.keep(outcome, service.now)
        bound = max((each.atol for piece in outcome.pieces for each in piece.met), default=0.0)
        for other in self.peer.services:
            other.averaged([piece.numbers for piece in outcome.pieces], bound)
        self._end(outcome)

    def time_out(self, now: float) -> None:
        facts = self._service.overdue.findings(self._cursor.ledger.call_id)
        if self._new_views or not (facts or self.peer.membership.view):
            facts.append("links or members changed during the call, and each change starts the average again")
        why = "; ".join(facts) or "it was still under way, and no node reported a fault"
        text = f"{self._name!r} had no average within its timeout of {self.timeout_s:g} s: {why}"
        self.cancel(NetworkError(text), now)

    def cancel(self, error: GossipError, now: float) -> None:
        self._service.now = now
        if self.peer.call is self:
            self._fail(error)
        elif not self.began:
            self._service.refuse(self._given_tag is not None, self._tag, error)

    def _fail(self, error: GossipError) -> None:
        """End the call here, and so on all nodes."""
        self._cursor.fail(self._tag is not None, FailedCall.of(error, self._tag))
        self._service.publish()
        self._end(error)

    def _end(self, outcome: Outcome | GossipError | None, strayed: bool = False) -> None:
        self._service.end_attempt()
        self._state.average_ended(self._tag is not None, astuple(self._line) if self._line else (), strayed)
        if isinstance(outcome, GossipError):
            _log.info("%r: a call of average failed: %s", self._name, outcome)
        self.peer.end_call(outcome, self._service.now)

    def result(self, outcome: Outcome) -> Any:
        self.error_bound, self.members = self._request.bound_met(outcome), outcome.members
        mean = self._request.flat.restore(piece.numbers for piece in outcome.pieces)
        self._service.ticks = max(piece.ticks for piece in outcome.pieces)
        return mean
