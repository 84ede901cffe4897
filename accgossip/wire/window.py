"""What a sender measures of its link: the round trip, and how many bytes it should have in flight."""

import math
from typing import NamedTuple

LEAST_WINDOW = 16 << 10
LARGEST_WINDOW = 16 << 20
LARGEST_SEGMENT = 2 << 20
MOST_SEGMENTS = 96
"""In flight at once. With their polls they fit in a socket's queue."""

_GROWTH = 8  # A shaper may let a short burst pass at full speed, so one measurement proves only so much.


class RoundTrip:
    """A resend time-out that follows the measured round trip, as TCP's does (RFC 6298).

    `timeout_s` is `first_s` until there is a measurement, and never less than `least_s` afterwards.
    """

    def __init__(self, first_s: float, least_s: float) -> None:
        self.timeout_s, self._least_s = first_s, least_s
        self._mean_s: float | None = None
        self._spread_s = 0.0

    def measure(self, took_s: float) -> None:
        """Take in the time of one round trip."""
        if self._mean_s is None:
            self._mean_s, self._spread_s = took_s, took_s / 2
        else:
            self._spread_s += (abs(took_s - self._mean_s) - self._spread_s) / 4
            self._mean_s += (took_s - self._mean_s) / 8
        self.timeout_s = max(self._least_s, self._mean_s + 4 * self._spread_s)


class PollTiming(NamedTuple):
    """A poll that has been answered. `answered_at` is by the other end's clock."""

    in_flight: int
    bytes_before: int
    """All that had ever been sent before it."""
    sent_at: float
    answered_at: float
    returned_at: float


class SendWindow:
    """A bound on the bytes in flight, `size`, that holds the link's queue near a target delay.

    The delay is measured one way, as LEDBAT does (RFC 6817), so that a queue in the other direction does
    not slow this one. The two clocks need not agree: their offset cancels against the least delay seen.
    """

    def __init__(self, size: int = LEAST_WINDOW) -> None:
        self.size = size
        self._least_one_way_s = math.inf
        self._previous = PollTiming(0, 0, -math.inf, -math.inf, -math.inf)
        self._too_large = False

    def measure(self, poll: PollTiming, target_s: float, last: bool) -> None:
        """Take in an answered poll. `last` says that nothing is in flight behind it."""
        previous, self._previous = self._previous, poll
        one_way_s, round_trip_s = poll.answered_at - poll.sent_at, max(poll.returned_at - poll.sent_at, 1e-6)
        # A poll with nothing before it measures anew, since routes change and clocks drift.
        self._least_one_way_s = min(self._least_one_way_s, one_way_s) if poll.in_flight else one_way_s
        queued_s = min(one_way_s - self._least_one_way_s, round_trip_s)
        fitting = int(poll.in_flight * min((round_trip_s - queued_s + target_s) / round_trip_s, _GROWTH))
        if queued_s <= target_s:
            self.size, self._too_large = min(max(self.size, fitting), LARGEST_WINDOW), False
            return
        # A receiver that was busy answers late too. But it then takes in the rest faster than a slow link.
        passed, gap_s = poll.bytes_before - previous.bytes_before, poll.answered_at - previous.answered_at
        if poll.in_flight < LEAST_WINDOW or passed < LEAST_WINDOW // 8:
            return  # So few bytes say nothing about the link.
        slow = passed * target_s < poll.in_flight * gap_s
        if slow and (self._too_large or last):
            self.size = max(min(self.size, fitting), LEAST_WINDOW)
        self._too_large = slow
