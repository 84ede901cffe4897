"""Turn a run's samples into its verdict, trace and result. The collector and the simulator share this."""

import math
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np

from accgossip.arrays import Floats
from accgossip.methods.error import ErrorMetric
from accgossip.methods.plan import Plan
from accgossip.results.result import Result, TracePoint
from accgossip.roles.messages import offer_size

T = TypeVar("T")

_TRACE_POINTS = 2048
_HISTORY_POINTS = 256
_HISTORY_NODES = 64
_DRAWN_EDGES = 20_000
_DIVERGED = 1e12


class Thinned(Generic[T]):
    """An evenly spaced choice of at most `most` items from a stream of unknown length."""

    def __init__(self, most: int) -> None:
        self.items: list[T] = []
        self._most, self._stride, self._seen = most, 1, 0

    def wanted(self, count: int) -> range:
        """Which of the next `count` items to append to `items`."""
        while self._seen + count > self._most * self._stride:
            self.items, self._stride = self.items[::2], self._stride * 2
        first = -self._seen % self._stride
        self._seen += count
        return range(first, count, self._stride)


class _StopRule:
    """Says when a run is over, from the errors of one epoch in order."""

    def __init__(self, plan: Plan) -> None:
        self.status: str | None = None
        self._plan, self._last_tick = plan, plan.last_tick
        self._best, self._best_tick = math.inf, 0
        # In this many ticks the theory promises that the error falls by e^10.
        self._stall_ticks = plan.ticks_for(10)

    def observe(self, ticks: Sequence[int], errors: list[float], resolution: float) -> int:
        """Set `status` at the first sample that ends the run, and count the samples that are kept."""
        tol, fixed = self._plan.settings.tol, self._plan.settings.ticks is not None
        # Random edges can be unlucky for a while. Rounds cannot, so only rounding can hold them up.
        near_rounding = math.inf if self._plan.rounds else resolution * (1024 * self._plan.network.n) ** 2
        for k, (tick, error) in enumerate(zip(ticks, errors, strict=True)):
            if not math.isfinite(error):
                self.status = "diverged"
                return k
            if fixed:
                self.status = "completed" if tick == self._last_tick else None
            elif error <= tol:
                self.status = "converged"
            elif error > _DIVERGED:
                self.status = "diverged"
            elif error <= near_rounding and tick - self._best_tick > self._stall_ticks:
                self.status = "stalled"
            elif tick == self._last_tick:
                self.status = "tick_limit"
            elif error < self._best / 2:
                self._best, self._best_tick = error, tick
            if self.status:
                return k + 1
        return len(ticks)


class Recorder:
    """Takes the samples of one epoch in order. The verdict depends on them alone, not on their batching."""

    def __init__(self, plan: Plan, columns: Sequence[str], vector: bool) -> None:
        self.plan, self._columns, self._vector = plan, list(columns), vector
        self.latest: TracePoint | None = None
        self._stop_rule = _StopRule(plan)
        self._metric: ErrorMetric | None = None
        self._values: Floats | None = None
        self._trace: Thinned[TracePoint] = Thinned(_TRACE_POINTS)
        self._history: Thinned[tuple[int, Floats]] = Thinned(_HISTORY_POINTS)
        n = plan.network.n
        self._shown = np.linspace(0, n - 1, min(n, _HISTORY_NODES)).round().astype(int)

    @property
    def status(self) -> str | None:
        """How the run ended, or None while it goes on."""
        return self._stop_rule.status

    def observe(self, ticks: Sequence[int], samples: Floats, seconds: float) -> None:
        """Take every node's x at `ticks`, shaped (ticks, nodes, columns), as known `seconds` into the run."""
        if self.status or not ticks:
            return
        if self._metric is None:
            self._metric = ErrorMetric(samples[0])
        errors = self._metric.errors(samples).tolist()
        count = self._stop_rule.observe(ticks, errors, self._metric.resolution)
        if not count:
            return
        # Samples arrive a window at a time, so their times are spread evenly over the window.
        tick0, seconds0 = self.latest[:2] if self.latest else (0, 0.0)
        pace = (seconds - seconds0) / max(1, ticks[count - 1] - tick0)

        def point(k: int) -> TracePoint:
            return TracePoint(ticks[k], seconds0 + pace * (ticks[k] - tick0), errors[k])

        for k in self._trace.wanted(count):
            self._trace.items.append(point(k))
        for k in self._history.wanted(count):
            self._history.items.append((ticks[k], samples[k, self._shown, 0]))
        self.latest, self._values = point(count - 1), samples[count - 1].copy()

    def result(self, status: str, startup_s: float, consensus_s: float) -> Result:
        """The result as of the latest sample that every node has given."""
        plan, network, settings = self.plan, self.plan.network, self.plan.settings
        ticks = self.latest.tick if self.latest else 0
        values, average = {}, None
        if self._metric and self._values is not None:
            column = slice(None) if self._vector else 0
            values = dict(zip(network.names, self._values[:, column].tolist(), strict=True))
            average = self._metric.mean[column].tolist()
        trace = [point for point in self._trace.items if point.tick < ticks]
        return Result(
            status=status,
            method=plan.method,
            sampling=plan.sampling,
            seed=settings.seed,
            tol=settings.tol,
            nodes=network.n,
            edges=network.m,
            ticks=ticks,
            messages=2 * ticks,
            bytes=2 * ticks * offer_size(ticks, len(self._columns) if self._vector else None),
            relative_error=self.latest.relative_error if self.latest else None,
            true_average=average,
            values=values,
            columns=self._columns,
            parameters=plan.parameters,
            seconds={"startup": startup_s, "consensus": consensus_s},
            trace=[*trace, self.latest] if self.latest else [],
            _detail=self._detail(ticks),
            fallback=plan.fallback or "",
            auto=plan.auto,
        )

    def _detail(self, ticks: int) -> dict[str, Any]:
        network = self.plan.network
        history = [item for item in self._history.items if item[0] < ticks]
        if self._values is not None:
            history.append((ticks, self._values[self._shown, 0]))
        return {
            "network": network.to_record() if network.m <= _DRAWN_EDGES else None,
            "history": {
                "nodes": [network.names[i] for i in self._shown],
                "ticks": [tick for tick, _ in history],
                "values": [values.tolist() for _, values in history],
            },
            "waits": [],
        }
