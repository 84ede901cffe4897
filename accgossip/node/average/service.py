"""A call of `average`: it waits for a view, makes one attempt in each, and ends by its time-out."""

import logging
import math
import os
from dataclasses import dataclass, replace
from typing import Any

from accgossip.errors import GossipError, InputError, NetworkError
from accgossip.methods.forecast import Conditions
from accgossip.node.average import messages as m
from accgossip.node.average.attempt import Attempt
from accgossip.node.average.handover import Handover
from accgossip.node.average.inquiry import ANSWER_S, Inquiry
from accgossip.node.average.ledger import Failure, Ledger, Success
from accgossip.node.average.plans import Plans, plan_record
from accgossip.node.average.position import Positions
from accgossip.node.average.request import Outcome, Request
from accgossip.node.average.segment import Context
from accgossip.node.network.view import View, digest
from accgossip.node.service import Host, Service
from accgossip.topologies.network import Network, canonical_edges
from accgossip.wire import addresses
from accgossip.wire.codec import WireError
from accgossip.wire.messages import Message

_log = logging.getLogger(__name__)

_IN_ATTEMPT = (m.CallSummary, m.Count, m.Range, m.Start, m.Offer, m.Extremes, m.Verdict, m.Partial, m.Mean)
_MOST_EARLY = 64


@dataclass
class Waiting:
    """A call on the node's thread."""

    request: Request
    tag: str | None
    site: int | None
    """Its `call_site`, where its place in the program's loop must be compared."""
    began_at: float = 0.0
    ask_at: float = math.inf
    fetching_since: float = math.inf


class AverageService(Service):
    MESSAGES = (*_IN_ATTEMPT, m.Withdraw, m.Cancel, m.LedgerState, m.WantResult, m.ResultPiece, m.Overdue)

    def __init__(self, peer: Host) -> None:
        super().__init__(peer)
        self.PARAMETERS = {"average": lambda network: plan_record(network, peer.options.sampling)}
        self._links, self._membership = peer.links, peer.membership
        self._ledger, self._handover, self._inquiry = Ledger(), Handover(peer.links), Inquiry(peer.links)
        self._waiting: Waiting | None = None
        self._attempt: Attempt | None = None
        self._if_it_succeeds = self._ledger.success
        self._last_attempt = self._first_id = 0
        self._early: dict[str, list[Any]] = {}
        """From each neighbour, the messages of its latest attempt, if this node has not begun that."""
        self._plans: tuple[int, Plans] | None = None
        self._view: View | None = None
        self._has_succeeded = False
        self._calls: int | None = None
        """This program's calls without a tag, counted as the others count. None in the first, until told."""
        self._apart = 0, 0
        """An id of a view and a call, and how many attempts at that have found the callers apart."""
        self.ticks = 0
        self._now = 0.0

    # The program's side

    def begin(self, waiting: Waiting, timeout_s: float, now: float) -> None:
        waiting.began_at = now
        waiting.ask_at = now + timeout_s - min(max(3 * ANSWER_S, timeout_s / 10), 2.0, timeout_s / 2)
        self._waiting = waiting
        self._ledger.begin()
        self.advance(now)
        self.peer.wake_by(now)

    def refuse(self, tagged: bool, tag: str | None, error: GossipError) -> None:
        """Count a call that failed before it began. It fails on all nodes."""
        self._ledger.fail(tagged, Failure.of(error, tag))
        self._count_call(tagged)

    def _count_call(self, tagged: bool) -> None:
        history = self.peer.history
        if history.averages_since_step is not None:
            history.averages_since_step += 1
        if not tagged:
            self._calls = (self._calls or 0) + 1

    def close(self, now: float) -> bool:
        self._now = now
        if self._waiting:
            self._end(NetworkError(f"node {self._links.name!r} has closed"))
        return self._ledger.holds_bad_input

    # Neighbours

    def link_up(self, name: str, now: float) -> None:
        self._links.send(name, m.LedgerState(self._ledger.state(), self._links.up[name].replaced), now)
        self._handover.link_up(name, now)

    def link_down(self, name: str, now: float) -> None:
        self._now = now
        self._early.pop(name, None)
        if self._attempt and self._attempt.view.parent == name:
            self._attempt.cancel()

    def receive(self, name: str, message: Any, now: float) -> None:
        self._now = now
        if isinstance(message, m.LedgerState):
            if self._ledger.merge(message.state, message.newcomer) and not self._ledger.changed:
                self._links.send(name, m.LedgerState(self._ledger.state(), False), now)
            self._publish()
        elif isinstance(message, m.WantResult | m.ResultPiece):
            self._handover.receive(name, message, now)
        elif isinstance(message, m.Overdue):
            self._inquiry.hear(message, name, self._waiting is not None, now)
            self.peer.wake_by(self._inquiry.due_at)
        elif self._attempt and self._attempt.id == message.attempt and not self._attempt.cancelled:
            self._in_attempt(self._attempt, name, message)
        elif isinstance(message, m.Withdraw):
            self._early.pop(name, None)
            self._links.send(name, m.Cancel(message.attempt), now)
        elif not isinstance(message, m.Cancel) and message.attempt != self._last_attempt:
            early = self._early.get(name)
            if not early or early[0].attempt != message.attempt:
                early = self._early[name] = []
            if len(early) == _MOST_EARLY:
                raise WireError("more messages than the protocol sends")
            early.append(message)

    def _publish(self) -> None:
        self.peer.history.successes = self._ledger.success.calls
        self._handover.follow(self._ledger.success.attempt)
        if self._ledger.changed:
            self._ledger.changed = False
            self._links.flood(m.LedgerState(self._ledger.state(), False), self._now)

    # The call

    def advance(self, now: float) -> None:
        self._now, view = now, self._membership.view
        if view and view is not self._view:  # The end of a success may have been lost with a link.
            self._view, self._ledger.changed = view, True
            if self._calls is None and view.network.n > 1 and not self._ledger.success.calls:
                self._calls = 0  # It is there from the start, so it has missed nothing.
        self._publish()

    def advance_call(self, now: float) -> None:
        self._now, view = now, self._membership.view
        waiting, ledger = self._waiting, self._ledger
        if waiting is None:
            return
        if self._attempt and self._attempt.cancelled:
            self._attempt = None
        answered = ledger.has_answered(waiting.tag) and self._fetch(waiting)
        if not answered and (error := ledger.take_failure(waiting.tag)):
            self._end(error)
            return
        usable = view is not None and view.usable and not answered
        wanted = digest(view.id, ledger.call_id) if view and usable else None
        if wanted == self._apart[0]:
            wanted = digest(*self._apart)
        if self._attempt and self._attempt.id != wanted:
            self._attempt.withdraw()
            self._attempt = None if self._attempt.cancelled else self._attempt
        if view and wanted and wanted != self._last_attempt and not self._attempt:
            self._begin_attempt(waiting, view, wanted)

    def _fetch(self, waiting: Waiting) -> bool:
        """Go after a result that exists already. False if nobody has it, and a tag lets it be made anew."""
        if outcome := self._handover.outcome:
            self._succeed(replace(outcome, repeated=True), self._ledger.success)
            return True
        self._handover.want(self._now)
        waiting.fetching_since = min(waiting.fetching_since, self._now)
        give_up_at = self.peer.detector.deadline(max(waiting.fetching_since, self._handover.heard_at))
        if self._now < give_up_at or (self._attempt and self._attempt.id == self._ledger.success.attempt):
            self.peer.wake_by(give_up_at if self._now < give_up_at else math.inf)
        elif waiting.tag is not None:
            return False
        else:
            self._fail(NetworkError("this call succeeded on other nodes, and its result was lost on the way"))
        return True

    def _begin_attempt(self, waiting: Waiting, view: View, attempt_id: int) -> None:
        plans = None
        if waiting.request.method == "gossip" and view.network.n > 1 and not (plans := self._plans_of(view)):
            return
        context = Context(attempt_id, view, plans, waiting.request, self._send, self._conditions())
        calls, site = self._calls, waiting.site
        positions = Positions(calls, calls, site) if site and calls is not None else Positions()
        step = self.peer.history.next_step
        positions = positions._replace(uncounted=calls is None, first_step=step, last_step=step)
        attempt = self._attempt = Attempt(context, self._links.name, waiting.tag, positions)
        self._first_id = digest(view.id, self._ledger.call_id)
        self._if_it_succeeds = self._ledger.join(attempt_id, waiting.tag, view.network.n - 1)
        self._last_attempt = attempt_id
        self._in_attempt(attempt, self._links.name, None)
        for name in [name for name, early in self._early.items() if early[0].attempt == attempt_id]:
            for message in self._early.pop(name):
                if self._attempt is attempt:
                    self._in_attempt(attempt, name, message)

    def _plans_of(self, view: View) -> Plans | None:
        if not self._plans or self._plans[0] != view.id:
            assert self._waiting
            try:
                record = self._membership.parameters("average", self._now, self._waiting.began_at)
                if record is None:
                    return None
                self._plans = view.id, Plans.from_record(record, view.network)
            except InputError as error:
                self._fail(error)
                return None
        return self._plans[1]

    def _conditions(self) -> Conditions:
        """As this node sees them. If all its neighbours share its machine, it takes it that all nodes do."""
        links = self._links.up.values()
        delay_s = max((link.round_trip_s or 0.0 for link in links), default=0.0) / 2
        one_machine = all(addresses.is_loopback(link.address) for link in links)
        return Conditions(delay_s, cores=os.cpu_count() if one_machine else None)

    def _send(self, name: str, message: Message) -> None:
        self._links.send(name, message, self._now)

    def _in_attempt(self, attempt: Attempt, name: str, message: Any) -> None:
        """Pass on a message, or begin with None, and end the call if that has decided it."""
        try:
            if message is None:
                attempt.begin()
            elif isinstance(message, m.Withdraw):
                attempt.withdraw()
            elif isinstance(message, m.Cancel):
                attempt.cancel()
            else:
                attempt.receive(name, message)
        except InputError as error:
            self._fail(Failure.of(error, None).error())  # A copy, whose traceback holds no arrays.
        except WireError as error:  # It will not be sent again, so waiting would never end.
            self._fail(NetworkError(f"{self._links.name!r} was sent {error}"))
        except MemoryError:
            self._fail(NetworkError(f"{self._links.name!r} ran out of memory"))
        else:
            if attempt.count and self._calls is None:
                self._calls = attempt.count.fewest
            if attempt.count and attempt.count.apart:
                self._go_on_apart(attempt.count.fewest)
            elif attempt.outcome:
                self._ledger.changed |= attempt.view is not self._view
                self._succeed(attempt.outcome, self._if_it_succeeds)

    def _go_on_apart(self, fewest: int) -> None:
        """Wait for a new attempt; or, if no caller is further behind, return this node's own value."""
        waiting, name, self._attempt = self._waiting, self._links.name, None
        assert waiting
        self._apart = self._first_id, self._apart[1] * (self._apart[0] == self._first_id) + 1
        if waiting.site and self._calls == fewest:
            _log.warning("%r averages alone: the others have gone on to a later call", name)
            view = View(0, Network((name,), canonical_edges([])), 0, None, (), True, False)
            alone = Attempt(Context(0, view, None, waiting.request, self._send), name, None, Positions())
            try:
                alone.begin()
            except InputError as error:
                self._end(error)
            else:
                self._end(alone.outcome)

    def _succeed(self, outcome: Outcome, success: Success) -> None:
        assert self._waiting
        waiting, self._has_succeeded = self._waiting, True
        self._ledger.succeed(success)
        self.peer.history.next_step = max(self.peer.history.next_step, outcome.step)
        self._publish()
        # A large result is kept only where it is likely to be asked for.
        if waiting.tag is not None or self.peer.on_failure == "continue" or len(outcome.pieces) == 1:
            self._handover.keep(outcome, self._now)
        for service in self.peer.services:
            service.averaged(outcome.pieces, max(outcome.bounds))
        self._end(outcome)

    def fail(self, error: GossipError, now: float) -> None:
        """End the present call here, and so on all nodes."""
        self._now = now
        self._fail(error)

    def _fail(self, error: GossipError) -> None:
        assert self._waiting
        self._ledger.fail(self._waiting.tag is not None, Failure.of(error, self._waiting.tag))
        self._publish()
        self._end(error)

    def _end(self, outcome: Any) -> None:
        assert self._waiting
        waiting, self._waiting = self._waiting, None
        if self._attempt:
            self._attempt.cancel()
        self._attempt = None
        self._count_call(waiting.tag is not None)
        if isinstance(outcome, GossipError):
            _log.info("%r: a call of average failed: %s", self._links.name, outcome)
        self.peer.end_call(outcome, self._now)

    # Time

    def timer(self, now: float) -> float:
        self._now = now
        return min(self._watch_call(now), self._inquiry.timer(now))

    def _watch_call(self, now: float) -> float:
        waiting = self._waiting
        if waiting is None:
            return math.inf
        if now >= waiting.ask_at:
            waiting.ask_at = math.inf
            self._inquiry.hear(m.Overdue(self._ledger.call_id, ""), None, True, now)
        error, due = None, math.inf
        if not self._attempt and not self._ledger.has_answered(waiting.tag):
            # A node that is new to a working network may be the first of one that replaces it node by node.
            is_new = self._ledger.success.calls > 0 and not self._has_succeeded
            error, due = self._membership.obstacle(waiting.began_at, now, await_closed=is_new)
        if error:
            self._fail(error)
            return math.inf
        return min(due, waiting.ask_at)

    def time_out(self, timeout_s: float, now: float) -> None:
        findings = self._inquiry.findings(self._ledger.call_id)
        text = f"{self._links.name!r} had no average within its timeout of {timeout_s:g} s"
        self.fail(NetworkError(f"{text}: {self._membership.why_waiting() or findings}"), now)
