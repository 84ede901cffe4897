"""After the last row: how close the estimates must come to the mean, and how long to wait for that."""

import math
import sys

import numpy as np

from accgossip.arrays import Floats
from accgossip.launch.track.playback import Playback

DEFAULT_ATOL = 1e-9
_LARGEST_FLOW = 2.0**13
"""As a multiple of the readings. Beyond it, trackers start their flows again from zero."""
_LONGEST_COUNTED_S = 2.0
"""Of one gap between snapshots. A longer one is a pause of the observer, and not time that the nodes had."""


def default_atol(readings: Floats) -> float:
    """The tolerance for nodes with these columns of readings, whose last row is full.

    It is 1e-9, or that share of the last row's spread if the spread is below 1. It is never below the
    rounding in the flows, which earlier rows may have left far larger than the last.
    """
    n, last, extent = readings.shape[1], readings[-1], float(np.nanmax(readings) - np.nanmin(readings))
    # A last row of zeros has no size of its own, and the estimates only ever approach it.
    size = float(np.abs(last).max()) or min(1.0, extent)
    flows = min(n * extent, _LARGEST_FLOW * size)
    rounding = max(16, 2 * n) * (sys.float_info.epsilon * (size + flows) + math.ulp(0.0))
    return max(DEFAULT_ATOL * min(1.0, float(np.ptp(last)) or size), rounding)


class SettlingLimit:
    """Ends the wait at `--settle-timeout`, or without that flag once the error has stopped halving."""

    def __init__(self, playback: Playback) -> None:
        local, n = playback.local, playback.network.n
        round_trip_s = 2 * (local.link_delay / 1000 + local.crossing_s(8))
        exchange_s = (playback.interval_s + 2 * round_trip_s) / (1 - local.link_loss) ** 2
        # A path is the slowest network: it halves its error in n exchanges a link, or n²/4 plain ones.
        exchanges = 2 * n if playback.options.momentum else n * max(2, n / 2)
        self._patience_s = 3 * playback.timeout_s + exchanges * exchange_s
        self._limit_s = playback.options.settle_timeout
        self._waited_s = self._halved_s = 0.0
        self._best = math.inf
        self._restarts_left = 2 * n

    def restart(self) -> None:
        """The mean has moved, as a node went or came. One that does so for ever cannot prolong the wait."""
        if self._restarts_left:
            self._restarts_left -= 1
            self._best, self._halved_s = math.inf, self._waited_s

    def reason_to_stop(self, error: float, passed_s: float) -> str:
        """Why to give up, at this `error` and `passed_s` after the previous call; empty to wait on."""
        self._waited_s += min(passed_s, _LONGEST_COUNTED_S)
        if error < self._best / 2:
            self._best, self._halved_s = error, self._waited_s
        if self._limit_s is not None:
            return f"--settle-timeout is {self._limit_s:g} s" if self._waited_s >= self._limit_s else ""
        if self._waited_s - self._halved_s > self._patience_s:
            return f"the error has not halved in {self._patience_s:.0f} s"
        return ""
