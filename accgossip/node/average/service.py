"""What `average` keeps from one call to the next, and its messages. `call.py` has the course of one call."""

import os
from functools import partial
from typing import Any

from accgossip.errors import GossipError
from accgossip.methods.forecast import Conditions
from accgossip.node.average import messages as m
from accgossip.node.average.attempt import Attempt
from accgossip.node.average.handover import Handover
from accgossip.node.average.overdue import OverdueCalls
from accgossip.node.average.plans import Plans, plan_record
from accgossip.node.calls.ledger import FailedCall
from accgossip.node.network.parameters import Recipe
from accgossip.node.network.view import View, digest
from accgossip.node.service import Host, Service
from accgossip.wire import addresses
from accgossip.wire.codec import WireError
from accgossip.wire.messages import Message

_IN_ATTEMPT = (m.CallSummary, m.Count, m.Range, m.Start, m.Offer, m.Extremes, m.Verdict, m.Partial, m.Mean)
_MOST_EARLY = 64


class AverageService(Service):
    MESSAGES = (*_IN_ATTEMPT, m.Withdraw, m.Cancel, m.LedgerState, m.Overdue)

    def __init__(self, peer: Host) -> None:
        super().__init__(peer)
        self.PARAMETERS = {
            "average": Recipe(partial(plan_record, sampling=peer.options.sampling), list[str | None])
        }
        self._links, self._cursor = peer.links, peer.state.cursor
        self.handover, self.overdue = Handover(peer), OverdueCalls(peer)
        self.attempt: Attempt | None = None
        self.last_attempt = 0
        self._early: dict[str, list[Any]] = {}
        """From each neighbour, the messages of its latest attempt, if this node has not begun that."""
        self._plans: tuple[int, Plans] | None = None
        self.view: View | None = None
        """The latest in which the neighbours were sent the ledger."""
        self._apart_id = self._times_apart = 0
        """The first id of the latest call whose attempts have found the callers apart, and how often."""
        self.ticks = 0
        self.now = 0.0
        """That of the present event, for the messages of an attempt."""

    # For the call

    def refuse(self, tagged: bool, tag: str | None, error: GossipError) -> None:
        """Count a call that failed before it began. It fails on all nodes."""
        self._cursor.fail(tagged, FailedCall.of(error, tag))
        self.peer.state.average_ended(tagged)

    def attempt_id(self, first_id: int) -> int:
        """Each attempt that finds the callers apart is followed by another, in the same view and ledger."""
        return digest(first_id, self._times_apart) if first_id == self._apart_id else first_id

    def found_apart(self, first_id: int) -> None:
        if first_id != self._apart_id:
            self._apart_id, self._times_apart = first_id, 0
        self._times_apart += 1

    def plans(self, view: View, began_at: float) -> Plans | None:
        """Those of the present view, once they have come. Raises InputError if there can be none."""
        if not self._plans or self._plans[0] != view.id:
            if (record := self.peer.membership.parameters("average", self.now, began_at)) is None:
                return None
            self._plans = view.id, Plans.from_record(record, view.network)
        return self._plans[1]

    def conditions(self) -> Conditions:
        """As this node sees them. If all its neighbours share its machine, it takes it that all nodes do."""
        links = self._links.up.values()
        delay_s = max((link.delay_s for link in links), default=0.0)
        one_machine = all(link.address and addresses.is_loopback(link.address) for link in links)
        return Conditions(delay_s, cores=os.cpu_count() if one_machine else None)

    def begin_attempt(self, attempt: Attempt) -> None:
        self.attempt, self.last_attempt = attempt, attempt.id
        attempt.begin()
        for name in [name for name, early in self._early.items() if early[0].attempt == attempt.id]:
            for message in self._early.pop(name):
                attempt.receive(name, message)

    def end_attempt(self) -> None:
        if self.attempt:
            self.attempt.cancel()
        self.attempt = None

    def send(self, name: str, message: Message) -> None:
        self._links.send(name, message, self.now)

    def publish(self, unchanged_too: bool = False) -> bool:
        """Act on a change in the ledger, and say whether the neighbours have been sent it."""
        ledger = self._cursor.ledger
        self.handover.follow(ledger.success.attempt)
        if not (self._cursor.take_news() or unchanged_too):
            return False
        self._links.flood(m.LedgerState(ledger, False), self.now)
        return True

    # For the node

    def link_up(self, name: str, now: float) -> None:
        self._links.send(name, m.LedgerState(self._cursor.ledger, self._links.up[name].replaced), now)
        self.handover.link_up(name, now)

    def link_down(self, name: str, now: float) -> None:
        self.now = now
        self._early.pop(name, None)
        self.handover.link_down(name)
        if self.attempt and self.attempt.view.parent == name:
            self.attempt.cancel()

    def receive(self, name: str, message: Any, now: float) -> None:
        self.now, attempt = now, self.attempt
        if isinstance(message, m.LedgerState):
            is_behind = self._cursor.hear(message.ledger, message.newcomer)
            if not self.publish() and is_behind:
                self.send(name, m.LedgerState(self._cursor.ledger, False))
        elif isinstance(message, m.Overdue):
            self.overdue.hear(message, name, now)
        elif attempt and attempt.id == message.attempt and not attempt.cancelled:
            attempt.receive(name, message)
            if attempt.outcome and self.peer.call:  # At once, before the ledgers of later messages.
                self.peer.call.advance(now)
        elif isinstance(message, m.Withdraw):
            self._early.pop(name, None)
            self.send(name, m.Cancel(message.attempt))
        elif not isinstance(message, m.Cancel) and message.attempt != self.last_attempt:
            early = self._early.get(name)
            if not early or early[0].attempt != message.attempt:
                early = self._early[name] = []
            if len(early) == _MOST_EARLY:
                raise WireError("more messages than the protocol sends")
            early.append(message)

    def advance(self, now: float) -> None:
        self.now, view = now, self.peer.membership.view
        is_new = view is not None and view is not self.view
        if view and is_new:
            self.view = view
            if view.network.n > 1 and not self.peer.state.successes:
                self.peer.state.averages_learned(0)  # It is there from the start, so it has missed nothing.
        self.publish(unchanged_too=is_new)  # The end of a success may have been lost with a link.

    def timer(self, now: float) -> float:
        return self.overdue.timer(now)

    def close(self, now: float) -> bool:
        self.now = now
        self.end_attempt()
        return self._cursor.ledger.holds_bad_input
