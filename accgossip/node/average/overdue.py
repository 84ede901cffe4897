"""Why a call is late. The cause is often far from the caller whose time runs out, so every node is asked."""

import math

from accgossip.node.average.messages import Overdue
from accgossip.node.network.blockers import Need, blockers
from accgossip.node.network.link import Link
from accgossip.node.service import Host

_ANSWER_S = 0.15
"""With a few round trips, how long a neighbour has to acknowledge the question before it is reported."""
_ROUND_TRIPS = 2
_POLLS = 8  # In that time, so that a link which is only lossy gets an answer through.
_MOST_FINDINGS = 6
_MOST_CALLS = 8


class OverdueCalls:
    """What this node has heard of the delay of the latest calls that anyone has asked about."""

    def __init__(self, peer: Host) -> None:
        self._peer, self._links = peer, peer.links
        self._heard: dict[int, set[str]] = {}
        self._call, self._asked_at = 0, 0.0
        self._unheard: dict[str, float] = {}
        """The neighbours that have been silent since the question, and when each is reported."""
        self._poll_at = math.inf

    def _patience_s(self, link: Link) -> float:
        if link.session and link.round_trip_s is None:  # It may be of any length, but heartbeats must come.
            return 2 * link.channel.heartbeat_s
        return _ANSWER_S + _ROUND_TRIPS * (link.round_trip_s or 0.0)

    def notice_s(self, timeout_s: float) -> float:
        """How long before its time-out a call asks, so that the answers can come back from afar."""
        slowest_s = max((link.delay_s for link in self._links.up.values()), default=0.0)
        crossing_s = 2 * slowest_s * (len(self._peer.membership.names) + _ROUND_TRIPS)
        return min(min(max(3 * _ANSWER_S, timeout_s / 10), 2.0) + crossing_s, timeout_s / 2)

    def findings(self, call: int) -> list[str]:
        own = {blocker.explain() for blocker in blockers(self._peer.membership, Need.EVERYONE)}
        found = sorted((own | self._heard.get(call, set())) - {""})
        return found[: 2 * _MOST_FINDINGS]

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
            self._unheard = {name: now + self._patience_s(link) for name, link in self._links.listed.items()}
            self._poll_at = now + _ANSWER_S / _POLLS
            self._peer.wake_by(self._poll_at)
            if not (self._peer.call and self._peer.call.VERB == "average"):
                self._report(f"{self._links.name!r} has not made this call", now)

    def _report(self, finding: str, now: float) -> None:
        self.hear(Overdue(self._call, finding), None, now)

    def timer(self, now: float) -> float:
        if now < self._poll_at:
            return self._poll_at
        for name, report_at in list(self._unheard.items()):
            link = self._links.listed.get(name)
            if not link or (link.session and link.channel.heard_at > self._asked_at):
                del self._unheard[name]
            elif now >= report_at:
                del self._unheard[name]
                self._report(self._links.describe(link), now)
            elif link.session:
                link.channel.poll(now)
        longest_s = max(self._unheard.values(), default=math.inf) - self._asked_at
        self._poll_at = now + longest_s / _POLLS
        return self._poll_at
