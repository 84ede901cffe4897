"""A collector that is fed by a script, in place of real nodes."""

import numpy as np

from accgossip.jobs.track.collector import Report, TrackCollector
from accgossip.jobs.track.playback import TrackOptions, plan_playback, row_at
from accgossip.launch.local import LaunchOptions
from accgossip.topologies.network import Network, canonical_edges

TICK_S = 0.125


def path(names):
    return Network(tuple(names), canonical_edges([(i, i + 1) for i in range(len(names) - 1)]))


class Scripted:
    """Nodes on a path, a row a second, and a failure time-out of 2 s."""

    def __init__(self, table, names="abc", **options):
        options = TrackOptions(**{"step": 1.0, "failure_timeout": 2.0, **options})
        self.playback = plan_playback(path(names), np.array(table, dtype=float), options, LaunchOptions())
        self.events = []
        self.collector = TrackCollector(self.playback, self.events.append)
        self.seconds, self.reports = 0.0, [None] * len(names)

    def play(self, estimates, for_s, row=None):
        """Report these estimates until the time is up or the run ends. None is a node that is silent."""
        until = self.seconds + for_s
        while self.seconds < until and not self.collector.status:
            self.seconds += TICK_S
            due = row_at(self.seconds, self.playback.options.step, self.playback.rows) if row is None else row
            for index, estimate in enumerate(estimates):
                if estimate is not None:
                    self.reports[index] = Report(self.seconds, due, estimate, 10)
            self.collector.observe(self.seconds, self.reports)
        return self.collector.status

    def result(self):
        self.collector.end("interrupted")
        return self.collector.result(0.5)
