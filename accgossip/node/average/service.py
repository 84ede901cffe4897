"""What `average` keeps from one call to the next, and its messages. `call.py` has the course of one call."""

import os
from typing import Any

from accgossip.errors import GossipError
from accgossip.methods.forecast import Conditions
from accgossip.node.average import messages as m
from accgossip.node.average.attempt import Attempt
from accgossip.node.average.handover import Handover
from accgossip.node.average.ledger import FailedCall, Ledger
from accgossip.node.average.overdue import OverdueCalls
from accgossip.node.average.plans import Plans, plan_record
from accgossip.node.network.view import View
from accgossip.node.service import Host, Service
from accgossip.wire import addresses
from accgossip.wire.codec import WireError
from accgossip.wire.messages import Message

_IN_ATTEMPT = (m.CallSummary, m.Count, m.Range, m.Start, m.Offer, m.Extremes, m.Verdict, m.Partial, m.Mean)
_MOST_EARLY = 64


class AverageService(Service):
    MESSAGES = (*_IN_ATTEMPT, m.Withdraw, m.Cancel, m.LedgerState, m.WantResult, m.ResultPiece, m.Overdue)

    def __init__(self, peer: Host) -> None:
        super().__init__(peer)
        self.PARAMETERS = {"average": lambda network: plan_record(network, peer.options.sampling)}
        self._links = peer.links
        self.ledger, self.handover, self.overdue = Ledger(), Handover(peer.links), OverdueCalls(peer)
        self.attempt: Attempt | None = None
        self.last_attempt = 0
        self._early: dict[str, list[Any]] = {}
        """From each neighbour, the messages of its latest attempt, if this node has not begun that."""
        self._plans: tuple[int, Plans] | None = None
        self.view: View | None = None
        """The latest in which the neighbours were sent the ledger."""
        self.has_succeeded = False
        self.apart = 0, 0
        """An id of a view and a call, and how many attempts at that have found the callers apart."""
        self.ticks = 0
        self.now = 0.0
        """That of the present event, for the messages of an attempt."""

    # For the call

    def refuse(self, tagged: bool, tag: str | None, error: GossipError) -> None:
        """Count a call that failed before it began. It fails on all nodes."""
        self.ledger.fail(tagged, FailedCall.of(error, tag))
        self.count_call(tagged)

    def count_call(self, tagged: bool) -> None:
        history = self.peer.history
        if history.averages_since_step is not None:
            history.averages_since_step += 1
        if not tagged:
            history.averages = (history.averages or 0) + 1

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

    def publish(self) -> None:
        """Act on a change in the ledger."""
        self.peer.history.successes = self.ledger.success.calls
        self.handover.follow(self.ledger.success.attempt)
        if self.ledger.changed:
            self.ledger.changed = False
            self._links.flood(m.LedgerState(self.ledger.state(), False), self.now)

    # For the node

    def link_up(self, name: str, now: float) -> None:
        self._links.send(name, m.LedgerState(self.ledger.state(), self._links.up[name].replaced), now)
        self.handover.link_up(name, now)

    def link_down(self, name: str, now: float) -> None:
        self.now = now
        self._early.pop(name, None)
        if self.attempt and self.attempt.view.parent == name:
            self.attempt.cancel()

    def receive(self, name: str, message: Any, now: float) -> None:
        self.now, attempt = now, self.attempt
        if isinstance(message, m.LedgerState):
            if self.ledger.merge(message.state, message.newcomer) and not self.ledger.changed:
                self.send(name, m.LedgerState(self.ledger.state(), False))
            self.publish()
        elif isinstance(message, m.WantResult | m.ResultPiece):
            self.handover.receive(name, message, now)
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
        if view and view is not self.view:  # The end of a success may have been lost with a link.
            self.view, self.ledger.changed = view, True
            if self.peer.history.averages is None and view.network.n > 1 and not self.ledger.success.calls:
                self.peer.history.averages = 0  # It is there from the start, so it has missed nothing.
        self.publish()

    def timer(self, now: float) -> float:
        return self.overdue.timer(now)

    def close(self, now: float) -> bool:
        self.now = now
        self.end_attempt()
        return self.ledger.holds_bad_input
