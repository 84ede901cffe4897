"""Why a call is late. The cause is often far from the caller whose time runs out, so every node is asked."""

import math

from accgossip.node.average.messages import Overdue
from accgossip.node.network.blockers import Need, blockers
from accgossip.node.service import Host

ANSWER_S = 0.15
"""A neighbour that has not acknowledged the question by then is reported."""
_MOST_FINDINGS = 6
_MOST_CALLS = 8


class OverdueCalls:
    """What this node has heard of the delay of the latest calls that anyone has asked about."""

    def __init__(self, peer: Host) -> None:
        self._peer, self._links = peer, peer.links
        self._heard: dict[int, set[str]] = {}
        self._call, self._asked_at = 0, math.inf

    def findings(self, call: int) -> str:
        own = {blocker.explain() for blocker in blockers(self._peer.membership, Need.EVERYONE)}
        found = sorted((own | self._heard.get(call, set())) - {""})
        return "; ".join(found[: 2 * _MOST_FINDINGS]) or "no node reported a fault"

    def hear(self, overdue: Overdue, source: str | None, now: float) -> None:
        heard = self._heard.setdefault(overdue.call, set())
        if len(self._heard) > _MOST_CALLS:
            del self._heard[next(iter(self._heard))]
        if overdue.finding in heard or len(heard) > _MOST_FINDINGS:
            return
        heard.add(overdue.finding)
        # The question also goes back to its source, so that every neighbour owes an acknowledgement.
        self._links.flood(overdue, now, source if overdue.finding else None)
        if not overdue.finding:
            self._call, self._asked_at = overdue.call, now
            self._peer.wake_by(now + ANSWER_S)
            if not (self._peer.call and self._peer.call.VERB == "average"):
                self._report(f"{self._links.name!r} has not made this call", now)

    def _report(self, finding: str, now: float) -> None:
        self.hear(Overdue(self._call, finding), None, now)

    def timer(self, now: float) -> float:
        if now >= self._asked_at + ANSWER_S:
            asked_at, self._asked_at = self._asked_at, math.inf
            for link in self._links.listed.values():
                if not link.session or link.channel.heard_at < asked_at:
                    self._report(self._links.describe(link), now)
        return self._asked_at + ANSWER_S
