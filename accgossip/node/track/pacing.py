"""When the asking end of a link sends its requests, and how bold an exchange its timing allows.

No node waits for one neighbour before it serves another, so an exchange may rest on an estimate that
has changed since. Two measures keep that stable. An exchange that overlaps others at its node moves a
smaller share of the gap, and momentum acts more slowly on a link that is slow or late.
"""

import math
import random

from accgossip.wire.window import RoundTrip

DEFAULT_INTERVAL_S = 0.05
_JITTER = 0.2
_LEAST_RESEND_S = 0.002
_LONGEST_RESEND_S = 1.0
_PATIENCE = 8
"""A request is repeated after 1/_PATIENCE of the time that it has gone unanswered, where that is longer."""
_SMOOTHING = 0.2
_LAG_WEIGHT = 2.0


class Pacing:
    """The timing of one link. One exchange is open at a time, and it is repeated until it is answered."""

    def __init__(self, interval_s: float, resend: bool, chance: random.Random, now: float) -> None:
        self._interval_s, self._resend, self._chance = interval_s, resend, chance
        self.due_at = self._next_at = now + interval_s * chance.random()
        """When to send a request."""
        self.exchange = 0
        """The number of the latest exchange."""
        self.open = False
        self.opened_at = now
        """When its first request left."""
        self._round_trip = RoundTrip(interval_s / 2, max(interval_s / 10, _LEAST_RESEND_S))
        self._lag_s = self._overlap = 0.0

    @property
    def share(self) -> float:
        """How much of the gap the next exchange may move."""
        return 1 / (2 + self._overlap)

    @property
    def period_s(self) -> float:
        """The time between exchanges that momentum should assume."""
        return self._interval_s + _LAG_WEIGHT * self._lag_s

    def sent(self, now: float) -> None:
        """A request leaves: that of the open exchange again, or else a new one."""
        if not self.open:
            self.exchange += 1
            self.open, self.opened_at = True, now
            # Counting from when it was due keeps the rate, where timers are a little late.
            began_at = max(self._next_at, now - self._interval_s / 2)
            self._next_at = began_at + self._interval_s * (1 + _JITTER * (2 * self._chance.random() - 1))
        wait_s = max(self._round_trip.timeout_s, min((now - self.opened_at) / _PATIENCE, _LONGEST_RESEND_S))
        self.due_at = now + wait_s if self._resend else math.inf

    def answered(self, sent_at: float, overlap: int, now: float) -> None:
        """The request of `sent_at` has its reply, and `overlap` other links have exchanged meanwhile."""
        self._round_trip.measure(now - sent_at)
        # One long outage says little about the exchanges to come.
        lag_s = min(now - self.opened_at, 4 * self.period_s)
        self._lag_s += _SMOOTHING * (lag_s - self._lag_s)
        self._overlap += (0.5 if overlap > self._overlap else _SMOOTHING) * (overlap - self._overlap)
        self.open, self.due_at = False, max(self._next_at, now)
