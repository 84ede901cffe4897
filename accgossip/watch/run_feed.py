"""Feed the page from a measured run. Each epoch has its own network and ticks; the page has one of each."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from accgossip.arrays import Floats
from accgossip.methods.error import ErrorMetric
from accgossip.methods.plan import Plan
from accgossip.results.result import Result, TracePoint
from accgossip.results.summary import size, verdict
from accgossip.topologies.network import Network
from accgossip.watch.feed import Feed

_SAMPLE_S = 0.1
_TICK_GROWTH = 1.02
"""A sample is sent when `_SAMPLE_S` has passed, or the epoch's ticks have grown by this factor.

So a run that ends in a moment still has a curve, and a long one costs ten samples a second.
"""


def announce(feed: Feed, plan: Plan, columns: Sequence[str]) -> None:
    """Show the network of `plan`, whose values have these `columns`."""
    settings = plan.settings
    method = plan.method + ("" if plan.sampling == "uniform" else f", {plan.sampling} sampling")
    method += ", one tick for each link in a round" if plan.rounds else ""
    to_tolerance = settings.ticks is None
    length = min(plan.predicted_ticks, plan.last_tick) if to_tolerance else plan.last_tick
    tol = settings.tol if to_tolerance else None
    feed.network(plan.network, method, columns, axis="ticks", length=length, tol=tol)


def conclude(feed: Feed, result: Result) -> None:
    """Show how the run ended."""
    feed.lost(result.seconds["consensus"], result.lost)
    feed.end(result.status, verdict(result))


@dataclass(frozen=True)
class _PendingSample:
    tick: int
    seconds: float
    values: Floats
    waits: Callable[[], list[list[float]]] | None


class RunFeed:
    """The collector's `Observer` that writes to `feed`."""

    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._whole: Network | None = None
        self._index: dict[str, int] = {}
        self._members: list[int] = []
        """The index in the whole network of each node of this epoch."""
        self._metric: ErrorMetric | None = None
        self._began_at: float | None = None
        self._earlier_ticks = self._tick = 0
        self._epoch_s = 0.0
        self._sent_tick, self._sent_s = 0, -math.inf
        self._unsent: _PendingSample | None = None

    def epoch(self, number: int, plan: Plan, columns: Sequence[str], lost: Sequence[str], now: float) -> None:
        self.finish()
        network = plan.network
        # The collector learns only of the nodes that take part, so a late one makes the network grow.
        if self._whole is None or not self._index.keys() >= set(network.names):
            self._whole, self._index = network, {name: i for i, name in enumerate(network.names)}
            announce(self._feed, plan, columns)
        self._members = [self._index[name] for name in network.names]
        self._earlier_ticks += self._tick
        self._metric, self._tick, self._sent_tick, self._epoch_s = None, 0, 0, 0.0
        seconds = 0.0 if self._began_at is None else now - self._began_at
        self._feed.lost(seconds, lost)
        self._feed.cut(seconds, _missing_links(self._whole.subnetwork(self._members), network))
        self._feed.event(seconds, f"epoch {number}: {size(network.n, network.m)}", kind="epoch")

    def window(
        self,
        ticks: Sequence[int],
        samples: Floats,
        latest: TracePoint,
        waits: Callable[[], list[list[float]]],
        now: float,
    ) -> None:
        if self._began_at is None:
            self._began_at = now - latest.seconds
        seconds = now - self._began_at
        pace_s = (latest.seconds - self._epoch_s) / max(1, latest.tick - self._tick)
        for k, tick in enumerate(ticks):
            if tick > latest.tick:
                break
            self._metric = self._metric or ErrorMetric(samples[0])
            is_latest = tick == latest.tick
            due = tick >= self._sent_tick * _TICK_GROWTH or (is_latest and seconds - self._sent_s > _SAMPLE_S)
            if due or is_latest:
                taken_s = seconds - pace_s * (latest.tick - tick)
                self._unsent = _PendingSample(tick, taken_s, samples[k], waits if is_latest else None)
            if due:
                self.finish()
        self._tick, self._epoch_s = latest.tick, latest.seconds

    def finish(self) -> None:
        sample, self._unsent = self._unsent, None
        if sample is None or self._metric is None:
            return
        values = np.full((len(self._index), sample.values.shape[1]), np.nan)
        values[self._members] = sample.values
        waits = None
        if sample.waits:
            waits = [0.0] * len(self._index)
            for node, _, waited_s in sample.waits():
                waits[self._members[int(node)]] += waited_s
        ticks, error = self._earlier_ticks + sample.tick, self._metric.errors(sample.values[None])[0]
        self._feed.sample(sample.seconds, values, self._metric.mean, count=ticks, error=error, waits=waits)
        self._sent_tick, self._sent_s = sample.tick, sample.seconds


def _missing_links(expected: Network, found: Network) -> list[tuple[str, str]]:
    """The links that `found` lacks. The two have the same nodes, in the same order."""
    wanted, present = (network.edges @ (network.n, 1) for network in (expected, found))
    return [(found.names[i], found.names[j]) for i, j in expected.edges[~np.isin(wanted, present)].tolist()]
