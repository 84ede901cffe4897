"""The collector of `track`. It compares the nodes' reports with the true mean, and sends them nothing.

There is no I/O here. Times are seconds since the first row.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from accgossip.arrays import Floats
from accgossip.launch.track.playback import Playback, row_at
from accgossip.launch.track.settling import SettlingLimit, default_atol
from accgossip.results.recorder import Thinned
from accgossip.results.track.result import Event, Sample, TrackResult
from accgossip.wire.failure import FailureDetector

MOST_SAMPLES = 2048
MOST_EVENTS = 1000
_DRAWN_NODES = 64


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
        described = [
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
