"""Play a series with one process per node, collect what they report, and leave none behind."""

import contextlib
import time
from collections.abc import Callable
from typing import Any

from accgossip.launch import pipes
from accgossip.launch.supervisor_process import POLL_S, STARTING_S, SupervisorProcess
from accgossip.launch.track.collector import Report, Snapshot, TrackCollector
from accgossip.launch.track.playback import Playback
from accgossip.results.track.result import Event, TrackResult
from accgossip.wire.failure import DEFAULT_TIMEOUT_S

_GRACE_S = 2.0
_LINKING_TIMEOUTS = 4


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
    began_at = start_at = time.monotonic() if began_at is None else began_at
    collector, silent_polls = TrackCollector(playback, on_event), 0
    with (
        contextlib.suppress(KeyboardInterrupt),
        contextlib.closing(SupervisorProcess("accgossip.launch.track.supervisor", own_process)) as supervisor,
    ):
        supervisor.send(_job(playback))
        while not collector.status:
            record = supervisor.receive()
            # Silence is counted in polls, not by the clock, so that time spent under Ctrl-Z is not counted.
            silent_polls = 0 if record else silent_polls + 1
            if silent_polls * POLL_S > (playback.timeout_s + _GRACE_S if supervisor.running else STARTING_S):
                collector.end("failed", "the parent of the nodes stopped answering")
            match record:
                case ["reports", seconds, reports]:
                    on_snapshot(collector.observe(seconds, [each and Report(*each) for each in reports]))
                case ["exited", index, how]:
                    collector.exited(index, how)
                case ["started", pids]:
                    started(pids)
                case ["start", at]:
                    start_at = at
                case ["failure", reason]:
                    collector.end("failed", reason)
                case [pipes.CLOSED, "supervisor"]:
                    collector.end("failed", "the parent of the nodes was killed")
    collector.end("interrupted")
    return collector.result(start_at - began_at)


def _job(playback: Playback) -> dict[str, Any]:
    network, options, local = playback.network, playback.options, playback.local
    return {
        **local.for_supervisor(),
        "names": network.names,
        "neighbors": network.neighbors(),
        "readings": [column.astype("<f8").tobytes() for column in playback.readings.T],
        "binding_s": max(playback.timeout_s, DEFAULT_TIMEOUT_S if local.fork else STARTING_S),
        "linking_s": _LINKING_TIMEOUTS * playback.timeout_s,
        "node": {
            **local.for_agents(network.n, options.seed),
            "step_s": options.step,
            "interval_s": playback.interval_s,
            "momentum": options.momentum,
            "timeout_s": playback.timeout_s,
            "report_s": playback.report_s,
        },
    }
