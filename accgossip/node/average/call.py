"""`average` as the program calls it. Every call reaches the ledger exactly once, however it ends."""

import math
from typing import Any

from accgossip.errors import GossipError
from accgossip.node.average.position import call_site
from accgossip.node.average.request import Outcome, make_request, tag_text
from accgossip.node.average.service import AverageService, Waiting
from accgossip.node.average.tolerance import bound_met
from accgossip.node.service import Call, Host


class AverageCall(Call):
    VERB = "average"

    def __init__(self, peer: Host, arguments: tuple[Any, Any, Any, Any], tag: Any, timeout: Any) -> None:
        """`arguments` are the array, weight, atol and method of `Node.average`."""
        super().__init__(peer, timeout)
        self._service, self._arguments = peer.service(AverageService), arguments
        self._given_tag = tag
        self._tag: str | None = None

    @property
    def needs_every_node(self) -> bool:
        return self._waiting.fetching_since == math.inf and not self.peer.membership.catching_up

    def prepare(self, copy: bool) -> None:
        self._tag = tag_text(self._given_tag)
        request, since = make_request(*self._arguments, copy), self.peer.history.averages_since_step
        placed = self.peer.on_failure == "continue" and self._tag is None
        site = call_site(request.flat.layout, request.method, since) if placed else None
        self._waiting = Waiting(request, self._tag, site)

    def begin(self, now: float) -> None:
        self._service.begin(self._waiting, self.timeout_s, now)

    def advance(self, now: float) -> None:
        self._service.advance_call(now)

    def time_out(self, now: float) -> None:
        self._service.time_out(self.timeout_s, now)

    def cancel(self, error: GossipError, now: float) -> None:
        if self.peer.call is self:
            self._service.fail(error, now)
        elif not self.began:
            self._service.refuse(self._given_tag is not None, self._tag, error)

    def result(self, outcome: Outcome) -> Any:
        request = self._waiting.request
        self.error_bound, self.members = bound_met(outcome, request), outcome.members
        mean = request.flat.restore(outcome.pieces)
        self._service.ticks = outcome.ticks
        return mean
