"""The program that `track` spawns for each node. It gets only its own column of readings."""

import math
import os
import queue
import time

from accgossip.jobs.spawn.workers import worker_variables
from accgossip.jobs.track.playback import row_at
from accgossip.launch.child import Child
from accgossip.node.embedded import Node
from accgossip.wire.codec import floats


def main(child: Child) -> None:
    """Link to the neighbours, and follow the readings until killed. The one command is the start time."""
    start: queue.SimpleQueue[list[float]] = queue.SimpleQueue()
    child.on_command(start.put)
    os.environ.update(worker_variables(child))
    os.environ.pop("ACCGOSSIP_KEY", None)  # It is meant for the user's own nodes, and `track` takes no key.
    node = Node.from_env()
    while start.empty() and not node.members:
        time.sleep(child.spec["report_s"])
    child.report("linked")
    _follow(node, child, start.get()[0])


def _follow(node: Node, child: Child, start_at: float) -> None:
    """The clock picks the row, so a node that was held up goes straight to its latest reading."""
    spec = child.spec
    readings, step_s = floats(spec["readings"]), spec["step_s"]
    tracker, given, report_at = None, math.nan, 0.0
    time.sleep(max(0.0, start_at - time.monotonic()))
    while True:
        seconds = max(0.0, time.monotonic() - start_at)
        row = row_at(seconds, step_s, len(readings))
        reading = float(readings[row])
        if not math.isnan(reading) and reading != given:
            tracker = tracker or node.track(reading, interval=spec["interval_s"], momentum=spec["momentum"])
            tracker.update(given := reading)
        if seconds >= report_at:
            state = (float(tracker.estimate), tracker.exchanges) if tracker else (math.nan, 0)
            child.report("progress", seconds, row, *state)
            report_at = seconds + spec["report_s"]
        wake_at = report_at if row == len(readings) - 1 else min(report_at, (row + 1) * step_s)
        time.sleep(max(0.0, start_at + wake_at - time.monotonic()))
