"""What `track` is asked to do: the readings, their pace, and the settings that follow from them."""

import math
from dataclasses import dataclass

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import listing
from accgossip.jobs.spawn.workers import WorkerPlan, plan_workers
from accgossip.launch.capacity import cores
from accgossip.launch.local import LaunchOptions
from accgossip.methods.settings import Settings, number
from accgossip.node.track.pacing import DEFAULT_INTERVAL_S
from accgossip.node.track.tracker import check_interval
from accgossip.topologies.network import Network

_CPU_PER_EXCHANGE_S = 0.0003
_SHARE_OF_THE_CORES = 0.5
_EXCHANGES_PER_ROW = 5
_SHORTEST_DEFAULT_INTERVAL_S = 0.005
_REPORTS_PER_S = 250
_SHORTEST_REPORT_S = 0.05
_LONGEST_STEP_S = 1e9


@dataclass(frozen=True)
class TrackOptions:
    """The flags of `track`, in seconds. None leaves the choice to `plan_playback` or to the collector."""

    step: float
    interval: float | None = None
    momentum: bool = True
    atol: float | None = None
    settle_timeout: float | None = None
    failure_timeout: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        number("step", self.step, below=_LONGEST_STEP_S)
        if self.interval is not None:
            check_interval(self.interval)
        for name in ("atol", "settle_timeout"):
            if getattr(self, name) is not None:
                number(name, getattr(self, name))
        Settings(seed=self.seed)


@dataclass(frozen=True)
class Playback:
    """A series that is ready to be played on a network."""

    workers: WorkerPlan
    readings: Floats
    """Each node's latest reading as of each row, shaped (rows, nodes). NaN before its first."""
    options: TrackOptions
    interval_s: float

    @property
    def network(self) -> Network:
        return self.workers.network

    @property
    def timeout_s(self) -> float:
        """The failure time-out."""
        return self.workers.defaults.failure_timeout

    @property
    def rows(self) -> int:
        return len(self.readings)

    @property
    def length_s(self) -> float:
        """When the last row is given."""
        return (self.rows - 1) * self.options.step

    @property
    def report_s(self) -> float:
        """The time between two reports of a node."""
        return min(max(_SHORTEST_REPORT_S, self.network.n / _REPORTS_PER_S), self.timeout_s / 4)

    def late_notice(self) -> str:
        """A warning about the nodes that have no reading in the first row; empty if there are none."""
        late = [self.network.names[i] for i in np.flatnonzero(np.isnan(self.readings[0]))]
        if not late:
            return ""
        return (
            f"the first row has no reading for {listing(late)}. Until its first reading, a node is not in"
            " the mean and passes nothing on"
        )


def row_at(seconds: float, step_s: float, rows: int) -> int:
    """The index of the latest row that is due at a time of 0 or more.

    >>> row_at(0.6, step_s=0.25, rows=10), row_at(60, step_s=0.25, rows=10)
    (2, 9)
    """
    return math.floor(min(seconds / step_s, rows - 1))


def plan_playback(network: Network, table: Floats, options: TrackOptions, local: LaunchOptions) -> Playback:
    """Choose the settings for `table`, whose NaN cells are no new reading. No process starts here.

    Raises InputError if the machine cannot hold the nodes, or their links would count as failed.
    """
    workers = plan_workers(network, local, options.seed, "continue", options.failure_timeout)
    latest = np.maximum.accumulate(np.arange(len(table))[:, None] * ~np.isnan(table), axis=0)
    interval_s = options.interval or _default_interval_s(network, options.step)
    return Playback(workers, np.take_along_axis(table, latest, axis=0), options, interval_s)


def _default_interval_s(network: Network, step_s: float) -> float:
    """Several exchanges for each row, as far as this machine can afford them."""
    wanted_s = min(DEFAULT_INTERVAL_S, max(step_s / _EXCHANGES_PER_ROW, _SHORTEST_DEFAULT_INTERVAL_S))
    return round(max(wanted_s, network.m * _CPU_PER_EXCHANGE_S / (_SHARE_OF_THE_CORES * cores())), 3)
