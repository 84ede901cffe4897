"""One node's process. It gets only its own column of readings, and its own neighbours' addresses."""

import math
import os
import queue
import time
from collections.abc import Iterator
from typing import IO

from accgossip.launch import logs, pipes
from accgossip.launch.child import Spec, emulated_links
from accgossip.launch.track.playback import row_at
from accgossip.node.embedded import Node
from accgossip.node.peer import PeerOptions
from accgossip.node.thread import PeerThread
from accgossip.wire.codec import floats
from accgossip.wire.keys import ClusterKey
from accgossip.wire.sockets import ZmqTransport


class _BoundNode(Node):
    """A node on sockets that are already bound, since its neighbours need the address before it starts."""

    def __init__(self, spec: Spec, sockets: ZmqTransport, neighbors: dict[str, str]) -> None:
        self._bound = sockets, emulated_links(spec, sockets)
        name, timeout_s = spec["node"], spec["timeout_s"]
        super().__init__(name, sockets.address, neighbors, failure_timeout=timeout_s, on_failure="continue")

    def _open(self, options: PeerOptions, listen: str, key: object, insecure: bool) -> PeerThread:
        return PeerThread(options, *self._bound)


def run_role(spec: Spec, out: IO[bytes] | None, commands: Iterator[pipes.Record]) -> None:
    """Bind, link to the neighbours, and from the supervisor's start follow the readings until killed.

    The `commands` are the neighbours' addresses and then the time of the first row. If their pipe closes,
    the supervisor has died, and the process exits.
    """
    logs.forward(out, spec["log_level"], f"node {spec['node']!r}")
    if hasattr(os, "nice"):
        os.nice(spec["niceness"])  # Before ZeroMQ starts its threads, which inherit it.
    sockets = ZmqTransport(spec["listen"], ClusterKey(spec["key"]) if spec["key"] else None)
    pipes.write(out, "address", spec["index"], sockets.address)
    orders: queue.SimpleQueue[pipes.Record] = queue.SimpleQueue()
    pipes.forward(commands, lambda c: os._exit(1) if c[0] == pipes.CLOSED else orders.put(c), "supervisor")
    node = _BoundNode(spec, sockets, orders.get()[1])
    while orders.empty() and not node.members:
        time.sleep(spec["report_s"])
    pipes.write(out, "linked", spec["index"])
    _follow(node, spec, orders.get()[1], out)


def _follow(node: Node, spec: Spec, start_at: float, out: IO[bytes] | None) -> None:
    """The clock picks the row, so a node that was held up goes straight to its latest reading."""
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
            pipes.write(out, "report", spec["index"], seconds, row, *state)
            report_at = seconds + spec["report_s"]
        wake_at = report_at if row == len(readings) - 1 else min(report_at, (row + 1) * step_s)
        time.sleep(max(0.0, start_at + wake_at - time.monotonic()))


if __name__ == "__main__":
    source, sink = pipes.standard()
    records = pipes.read(source)
    run_role(next(records)[0], sink, records)
