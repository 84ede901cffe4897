"""Why a call is late. The cause is often far from the caller whose time runs out, so every node is asked."""

import math

from accgossip.node.messages import Overdue
from accgossip.node.neighbors import Neighbors

ANSWER_S = 0.15
"""A neighbour that has not acknowledged the question by then is reported."""
_MOST_FINDINGS = 6


class Inquiry:
    """What this node has heard of the delay of the latest call that anyone has asked about."""

    def __init__(self, neighbors: Neighbors) -> None:
        self._neighbors = neighbors
        self._call = -1
        self._heard: set[str] = set()
        self._asked_at = math.inf

    def findings(self, call: int) -> list[str]:
        return sorted(self._heard - {""}) if call == self._call else []

    def hear(self, overdue: Overdue, source: str | None, calls_made: int, now: float) -> None:
        if overdue.call > self._call:
            self._call, self._heard = overdue.call, set()
        if overdue.call < self._call or overdue.finding in self._heard or len(self._heard) > _MOST_FINDINGS:
            return
        self._heard.add(overdue.finding)
        # The question also goes back to its source, so that every neighbour owes an acknowledgement.
        self._neighbors.flood(overdue, now, source if overdue.finding else None)
        if not overdue.finding:
            self._asked_at = now
            if calls_made <= overdue.call:
                self._report(f"{self._neighbors.name!r} has not made this call", now)

    def _report(self, finding: str, now: float) -> None:
        self.hear(Overdue(self._call, finding), None, 0, now)

    @property
    def due_at(self) -> float:
        return self._asked_at + ANSWER_S

    def timer(self, now: float) -> float:
        if now >= self.due_at:
            asked_at, self._asked_at = self._asked_at, math.inf
            for neighbor in self._neighbors:
                channel, own = neighbor.channel, self._neighbors.name
                if neighbor.id is None:
                    self._report(f"{own!r} has never heard from {neighbor.name!r} at {channel.address}", now)
                elif channel.heard_at < asked_at:
                    neighbor.doubted_at = now
                    self._report(f"{neighbor.name!r} does not answer {own!r}", now)
        return self.due_at
