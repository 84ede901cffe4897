"""A call of `average`: it waits for a view, makes one attempt in each, and ends by its time-out.

Every call reaches the ledger exactly once, however it ends.
"""

import logging
import math
from typing import Any

from accgossip.errors import GossipError, InputError, NetworkError
from accgossip.node.average.attempt import Attempt
from accgossip.node.average.ledger import FailedCall, Success
from accgossip.node.average.messages import Overdue
from accgossip.node.average.overdue import ANSWER_S
from accgossip.node.average.piece import Context
from accgossip.node.average.position import Positions, call_site
from accgossip.node.average.request import Outcome, Request, tag_text
from accgossip.node.average.service import AverageService
from accgossip.node.network.view import View, digest
from accgossip.node.service import Call, Host
from accgossip.topologies.network import Network, canonical_edges

_log = logging.getLogger(__name__)


class AverageCall(Call):
    VERB = "average"

    def __init__(self, peer: Host, arguments: tuple[Any, Any, Any, Any], tag: Any, timeout: Any) -> None:
        """`arguments` are the array, weight, atol and method of `Node.average`."""
        super().__init__(peer, timeout)
        self._service = peer.service(AverageService)
        self._ledger, self._name = self._service.ledger, peer.links.name
        self._arguments, self._given_tag = arguments, tag
        self._tag: str | None = None
        self._site: int | None = None
        """Its `call_site`, where its place in the program's loop must be compared."""
        self._ask_at = self._fetching_since = math.inf

    @property
    def needs_every_node(self) -> bool:
        return self._fetching_since == math.inf and not self.peer.membership.catching_up

    def prepare(self, copy: bool) -> None:
        self._tag = tag_text(self._given_tag)
        request = self._request = Request(*self._arguments, copy)
        if self.peer.on_failure == "continue" and self._tag is None:
            self._site = call_site(request.flat.layout, request.method, self.peer.history.averages_since_step)

    def begin(self, now: float) -> None:
        timeout_s = self.timeout_s
        self._ask_at = now + timeout_s - min(max(3 * ANSWER_S, timeout_s / 10), 2.0, timeout_s / 2)
        self._ledger.begin()
        self._service.advance(now)

    def advance(self, now: float) -> None:
        service, ledger, view = self._service, self._ledger, self.peer.membership.view
        service.now = now
        if service.attempt and self._conclude(service.attempt):
            return
        answered = ledger.has_answered(self._tag) and self._fetch(now)
        if not answered and (error := ledger.take_failure(self._tag)):
            self._end(error)
        if self.ended:
            return
        wanted = digest(view.id, ledger.call_id) if view and view.usable and not answered else None
        if wanted == service.apart[0]:
            wanted = digest(*service.apart)
        if service.attempt and service.attempt.id != wanted:
            service.attempt.withdraw()
            self._conclude(service.attempt)
        if view and wanted and wanted != service.last_attempt and not service.attempt:
            self._begin_attempt(view, wanted, now)
        if not self.ended:
            self._watch(now)

    def _watch(self, now: float) -> None:
        """Ask why the call is late, and end it if a node that it needs will not come."""
        service, ledger = self._service, self._ledger
        if now >= self._ask_at:
            self._ask_at = math.inf
            service.overdue.hear(Overdue(ledger.call_id, ""), None, now)
        self.peer.wake_by(self._ask_at)
        if not service.attempt and not ledger.has_answered(self._tag):
            # A node that is new to a working network may be the first of one that replaces it node by node.
            is_new = ledger.success.calls > 0 and not service.has_succeeded
            error, due = self.peer.membership.obstacle(self.began_at, now, await_closed=is_new)
            if error:
                self._fail(error)
            else:
                self.peer.wake_by(due)

    def _fetch(self, now: float) -> bool:
        """Go after a result that exists already. False if nobody has it, and a tag lets it be made anew."""
        handover, attempt = self._service.handover, self._service.attempt
        if handover.outcome:
            self._succeed(handover.outcome, self._ledger.success)
            return True
        handover.want(now)
        self._fetching_since = min(self._fetching_since, now)
        give_up_at = self.peer.detector.deadline(max(self._fetching_since, handover.heard_at))
        if now < give_up_at:
            self.peer.wake_by(give_up_at)
        elif not attempt or attempt.id != self._ledger.success.attempt:
            if self._tag is not None:
                return False
            self._fail(NetworkError("this call succeeded on other nodes, and its result was lost on the way"))
        return True

    # Attempts

    def _begin_attempt(self, view: View, attempt_id: int, now: float) -> None:
        service, plans = self._service, None
        if self._request.method == "gossip" and view.network.n > 1:
            try:
                plans = service.plans(view, self.began_at)
            except InputError as error:
                self._fail(error)
            if not plans:
                return
        context = Context(attempt_id, view, plans, self._request, service.send, service.conditions())
        calls, step = self.peer.history.averages, self.peer.history.next_step
        positions = Positions(calls, calls, self._site) if self._site and calls is not None else Positions()
        positions = positions._replace(uncounted=calls is None, first_step=step, last_step=step)
        self._first_id = digest(view.id, self._ledger.call_id)
        self._if_it_succeeds = self._ledger.join(attempt_id, self._tag, view.network.n - 1)
        service.begin_attempt(attempt := Attempt(context, self._name, self._tag, positions))
        if not self._conclude(attempt) and not service.attempt:
            self.peer.wake_by(now)  # It is over already, and the next one may begin.

    def _conclude(self, attempt: Attempt) -> bool:
        """Act on what the attempt has come to, and say whether that has ended the call."""
        service = self._service
        if attempt.count and self.peer.history.averages is None:
            self.peer.history.averages = attempt.count.fewest
        if isinstance(attempt.outcome, GossipError):
            self._fail(attempt.outcome)
        elif attempt.outcome:
            self._ledger.changed |= attempt.view is not service.view
            self._succeed(attempt.outcome, self._if_it_succeeds)
        elif attempt.cancelled:
            service.attempt = None
            if attempt.count and attempt.count.apart:
                self._go_on_apart(attempt.count.fewest)
        return self.ended

    def _go_on_apart(self, fewest: int) -> None:
        """Wait for a new attempt; or, if no caller is further behind, return this node's own value."""
        service, name = self._service, self._name
        service.apart = self._first_id, service.apart[1] * (service.apart[0] == self._first_id) + 1
        if self._site and self.peer.history.averages == fewest:
            _log.warning("%r averages alone: the others have gone on to a later call", name)
            view = View(0, Network((name,), canonical_edges([])), 0, None, (), True, False)
            alone = Attempt(Context(0, view, None, self._request, service.send), name, None, Positions())
            alone.begin()
            self._end(alone.outcome)

    # The end

    def _succeed(self, outcome: Outcome, success: Success) -> None:
        service, history = self._service, self.peer.history
        self._ledger.succeed(success)
        service.has_succeeded = True
        history.next_step = max(history.next_step, outcome.step)
        service.publish()
        # A large result is kept only where it is likely to be asked for.
        if self._tag is not None or self.peer.on_failure == "continue" or len(outcome.pieces) == 1:
            service.handover.keep(outcome, service.now)
        bound = max((each.atol for piece in outcome.pieces for each in piece.met), default=0.0)
        for other in self.peer.services:
            other.averaged([piece.numbers for piece in outcome.pieces], bound)
        self._end(outcome)

    def time_out(self, now: float) -> None:
        why = self.peer.membership.why_waiting() or self._service.overdue.findings(self._ledger.call_id)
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
        self._ledger.fail(self._tag is not None, FailedCall.of(error, self._tag))
        self._service.publish()
        self._end(error)

    def _end(self, outcome: Outcome | GossipError | None) -> None:
        self._service.end_attempt()
        self._service.count_call(self._tag is not None)
        if isinstance(outcome, GossipError):
            _log.info("%r: a call of average failed: %s", self._name, outcome)
        self.peer.end_call(outcome, self._service.now)

    def result(self, outcome: Outcome) -> Any:
        self.error_bound, self.members = self._request.bound_met(outcome), outcome.members
        mean = self._request.flat.restore(piece.numbers for piece in outcome.pieces)
        self._service.ticks = max(piece.ticks for piece in outcome.pieces)
        return mean
