"""Play a series with one process per node, collect what they report, and leave none behind."""

import contextlib
import math
import time
from collections.abc import Callable

from accgossip.jobs.spawn.workers import Workers
from accgossip.jobs.track.collector import Report, Snapshot, TrackCollector
from accgossip.jobs.track.playback import Playback
from accgossip.launch.capacity import niceness
from accgossip.launch.group import STARTING_S
from accgossip.launch.processes import exit_in_words
from accgossip.results.track.result import Event, TrackResult
from accgossip.wire.failure import DEFAULT_TIMEOUT_S

_LINKING_TIMEOUTS = 4
_LEAD_S = 0.1
"""The time for every node to hear when the first row is due."""


def play(
    playback: Playback,
    *,
    began_at: float | None = None,
    started: Callable[[dict[str, int]], None] = lambda pids: None,
    on_snapshot: Callable[[Snapshot], None] = lambda snapshot: None,
    on_event: Callable[[Event], None] = lambda event: None,
    own_process: bool = False,
) -> TrackResult:
    """Run until the nodes have settled after the last row.

    Args:
        playback: from `plan_playback`.
        began_at: when start-up began, by `time.monotonic`. By default, now.
        started: gets each node's process id, before the first row.
        on_snapshot: gets the state of the network, several times a second.
        on_event: hears of each node that is lost or returns.
        own_process: no user's code runs in this process, so that it may be forked.

    Returns:
        What was measured. A failure or Ctrl-C gives a result with that status, not an exception.

    Raises:
        NetworkError: no process could be started.
    """
    began_at = time.monotonic() if began_at is None else began_at
    names, collector = playback.network.names, TrackCollector(playback, on_event)
    reports: list[Report | None] = [None] * len(names)
    alive, linked, link_by, start_at = len(names), 0, math.inf, math.inf
    binding_s = max(playback.timeout_s, DEFAULT_TIMEOUT_S if playback.workers.local.fork else STARTING_S)
    with (
        contextlib.suppress(KeyboardInterrupt),
        contextlib.closing(Workers(playback.workers, "nodes", own_process)) as workers,
    ):
        _start(workers, playback, binding_s)
        for record in workers.records(playback.timeout_s):
            match record:
                case ["progress", index, *report]:
                    reports[index] = Report(*report)
                # The supervisor's heartbeat is the clock, so its own silence is not taken for the nodes'.
                case ["heartbeat", now] if now >= start_at:
                    on_snapshot(collector.observe(now - start_at, reports))
                case ["started", pids]:
                    started(dict(zip(names, pids, strict=True)))
                    link_by = time.monotonic() + binding_s + _LINKING_TIMEOUTS * playback.timeout_s
                case ["linked", _]:
                    linked += 1
                case ["exited", index, code]:
                    alive -= 1
                    collector.exited(index, exit_in_words(code))
                case ["failure", reason]:
                    collector.end("failed", reason)
            if collector.status:
                break
            # Nodes find the network at about one time, so most will do, and a stopped one is not waited for.
            if start_at == math.inf and (2 * linked > alive or not alive or time.monotonic() > link_by):
                start_at = time.monotonic() + _LEAD_S
                workers.send_to_all(start_at)
    collector.end("interrupted")
    return collector.result(start_at - began_at if start_at < math.inf else 0.0)


def _start(workers: Workers, playback: Playback, binding_s: float) -> None:
    shared = {
        "niceness": niceness(playback.network.n),
        "heartbeat_s": playback.report_s,
        "report_s": playback.report_s,
        "step_s": playback.options.step,
        "interval_s": playback.interval_s,
        "momentum": playback.options.momentum,
    }
    columns = [{"readings": column.astype("<f8").tobytes()} for column in playback.readings.T]
    workers.start("accgossip.jobs.track.node:main", shared, columns, binding_s)
