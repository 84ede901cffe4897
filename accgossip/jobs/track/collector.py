"""The collector of `track`. It compares the nodes' reports with the true mean, and sends them nothing.

There is no I/O here. Times are seconds since the first row.
"""

import math
import sys
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from accgossip.arrays import Floats
from accgossip.jobs.track.playback import Playback, row_at
from accgossip.results.recorder import Thinned
from accgossip.results.track.result import Event, Part, Sample, TrackResult
from accgossip.wire.failure import FailureDetector

MOST_SAMPLES = 2048
MOST_EVENTS = 1000
_DRAWN_NODES = 64
DEFAULT_ATOL = 1e-9
_LARGEST_FLOW = 2.0**13
"""As a multiple of the readings. Beyond it, trackers start their flows again from zero."""
_LONGEST_COUNTED_S = 2.0
"""Of one gap between snapshots. A longer one is a pause of the observer, and not time that the nodes had."""


class Report(NamedTuple):
    """What a node says of itself. Before its first reading, `estimate` is NaN."""

    seconds: float
    row: int
    estimate: float
    exchanges: int


class Snapshot(NamedTuple):
    """The whole network at one time."""

    sample: Sample
    row: int
    estimates: Floats
    """For every node. NaN for one that is lost or has none."""
    lost: tuple[str, ...]
    exchanges: int
    parts: list[list[int]]
    """The connected parts of the live nodes."""


_NO_REPORT = Report(0.0, -1, math.nan, 0)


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
        local, n = playback.workers.local, playback.network.n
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


class TrackCollector:
    """Decides when the run ends, and how. `on_event` hears of each node that goes or comes back."""

    def __init__(self, playback: Playback, on_event: Callable[[Event], None]) -> None:
        self._playback, self._on_event, self._names = playback, on_event, playback.network.names
        n = playback.network.n
        self._detector, self._limit = FailureDetector(playback.timeout_s), SettlingLimit(playback)
        self._reports = [_NO_REPORT] * n
        self._exited: dict[int, str] = {}
        self._lost: set[int] = set()
        self._parts = playback.network.components()
        self._atol: float | None = None
        self._within_since = math.inf
        self._events: list[Event] = []
        self._events_omitted = 0
        self._drawn = np.linspace(0, n - 1, min(n, _DRAWN_NODES)).round().astype(int)
        self._history: Thinned[tuple[Sample, Floats]] = Thinned(MOST_SAMPLES - 1)
        self.latest: Snapshot | None = None
        self.status = self.reason = ""
        """Empty until the run has ended."""

    def exited(self, index: int, how: str) -> None:
        """A node's process has ended. It is lost from the next snapshot on."""
        self._exited[index] = how

    def observe(self, seconds: float, reports: Sequence[Report | None]) -> Snapshot:
        """Take every node's latest report, or None for one that has made none."""
        playback, before_s = self._playback, self.latest.sample.seconds if self.latest else 0.0
        self._detector.woke(seconds - before_s - 2 * playback.report_s, seconds)
        events = self._update_members(seconds, [report or _NO_REPORT for report in reports])
        live = [index for part in self._parts for index in part]
        row = row_at(seconds, playback.options.step, playback.rows)
        estimates = np.full(len(self._names), math.nan)
        estimates[live] = [self._reports[index].estimate for index in live]
        estimates[np.isinf(estimates)] = math.nan
        sample = _sample(seconds, _mean(playback.readings[row, live]), estimates)
        lost = tuple(self._names[index] for index in sorted(self._lost))
        exchanges = sum(report.exchanges for report in self._reports) // 2  # Both ends count each.
        if self._history.wanted(1):
            self._history.items.append((sample, estimates[self._drawn]))
        self.latest = Snapshot(sample, row, estimates, lost, exchanges, self._parts)
        for event in events:  # Only now, so that a result cut short by Ctrl-C agrees with what was shown.
            self._note(event)
        if not live:
            self.end("failed", "every node was lost")
        elif row == playback.rows - 1:
            self._check_settled(self.latest, live, seconds - max(before_s, playback.length_s))
        return self.latest

    def end(self, status: str, reason: str = "") -> None:
        """End the run, unless it has ended already."""
        if not self.status:
            self.status, self.reason = status, reason

    def _update_members(self, seconds: float, reports: list[Report]) -> list[Event]:
        events = []
        for index, (old, new) in enumerate(zip(self._reports, reports, strict=True)):
            silent = seconds > self._detector.deadline(new.seconds)
            if index not in self._lost and (index in self._exited or silent):
                self._lost.add(index)
                how = self._exited.get(index, f"was silent for {self._detector.timeout_s:g} s")
                events.append(Event(seconds, "lost", self._names[index], f"is lost: it {how}"))
            elif index in self._lost and index not in self._exited and new.seconds > old.seconds:
                self._lost.remove(index)
                events.append(Event(seconds, "returned", self._names[index], "has returned"))
        self._reports = reports
        if events:
            live = [index for index in range(len(reports)) if index not in self._lost]
            parts = self._playback.network.subnetwork(live).components()
            self._parts = [[live[k] for k in part] for part in parts]
            self._atol, self._within_since = None, math.inf
            if seconds >= self._playback.length_s:
                self._limit.restart()
        return events

    def _note(self, event: Event) -> None:
        if len(self._events) < MOST_EVENTS:
            self._events.append(event)
        else:
            self._events_omitted += 1
        self._on_event(event)

    def _check_settled(self, snapshot: Snapshot, live: list[int], passed_s: float) -> None:
        """Every live node must be on its part's mean, and then report that once more.

        The second report shows that the node was still running when all the others had arrived.
        """
        readings, seconds = self._playback.readings, snapshot.sample.seconds
        self._atol = self._atol or self._playback.options.atol or default_atol(readings[:, live])
        error = math.inf
        if all(self._reports[index].row == snapshot.row for index in live):
            gaps = [snapshot.estimates[part] - _mean(readings[-1, part]) for part in self._parts]
            error = float(np.abs(np.concatenate(gaps)).max())
        self._within_since = min(self._within_since, seconds) if error <= self._atol else math.inf
        if all(self._reports[index].seconds > self._within_since for index in live):
            self.end("converged" if len(self._parts) == 1 else "partitioned")
        elif reason := self._limit.reason_to_stop(error, passed_s):
            self.end("unsettled", reason)

    def result(self, startup_s: float) -> TrackResult:
        """The result as of the latest snapshot. Call it after `end`."""
        playback, names = self._playback, self._names
        nothing = Snapshot(Sample(0.0, None, None, None, None), -1, np.empty(0), (), 0, [])
        sample, row, estimates, lost, exchanges, parts = self.latest or nothing
        history = [each for each in self._history.items if each[0].seconds < sample.seconds]
        history += [(sample, estimates[self._drawn])] if self.latest else []
        series_s = min(sample.seconds, playback.length_s)
        live = sorted(index for part in parts for index in part)
        described: list[Part] = [
            {"nodes": [names[i] for i in part], "true_average": _finite(_mean(playback.readings[row, part]))}
            for part in parts
        ]
        return TrackResult(
            status=self.status,
            reason=self.reason,
            true_average=sample.true_average,
            error=sample.error,
            atol=self._atol,
            values={names[index]: _finite(estimates[index]) for index in live},
            lost=list(lost),
            parts=described if len(parts) > 1 else [],
            events=self._events,
            events_omitted=self._events_omitted,
            nodes=playback.network.n,
            edges=playback.network.m,
            rows=playback.rows,
            rows_played=row + 1,
            step=playback.options.step,
            interval=playback.interval_s,
            momentum=playback.options.momentum,
            exchanges=exchanges,
            seconds={"startup": startup_s, "series": series_s, "settling": sample.seconds - series_s},
            trace=[each[0] for each in history],
            estimates={
                names[index]: [_finite(each[1][k]) for each in history] for k, index in enumerate(self._drawn)
            },
        )


def _mean(readings: Floats) -> float:
    """The mean of those that are not NaN, from their exact sum. NaN if there are none."""
    known = readings[~np.isnan(readings)]
    return math.fsum(known) / len(known) if len(known) else math.nan


def _sample(seconds: float, mean: float, estimates: Floats) -> Sample:
    known = estimates[~np.isnan(estimates)]
    lowest, highest = (float(known.min()), float(known.max())) if len(known) else (math.nan, math.nan)
    error = max(abs(lowest - mean), abs(highest - mean))
    return Sample(seconds, *map(_finite, (mean, lowest, highest, error)))


def _finite(x: float) -> float | None:
    return float(x) if math.isfinite(x) else None
