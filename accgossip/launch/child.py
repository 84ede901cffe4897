"""One process of a local run. Its `spec` holds only what that process may know."""

import math
import os
import signal
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np

from accgossip.coordinator.options import RunOptions
from accgossip.launch import logs, pipes
from accgossip.launch.roles import serve_agent, serve_collector, serve_coordinator
from accgossip.methods.plan import Plan
from accgossip.results.result import Result, TracePoint
from accgossip.wire.codec import floats
from accgossip.wire.emulation import EmulatedLinks
from accgossip.wire.keys import ClusterKey
from accgossip.wire.sockets import ZmqTransport

Spec = dict[str, Any]

_PROGRESS_EVERY_S = 0.05


def run_role(spec: Spec, out: IO[bytes] | None, commands: Iterator[pipes.Record] | None) -> None:
    """Be the role that `spec` describes until it ends, and report to the supervisor on `out`.

    `commands` come from the supervisor. The coordinator's first is its plan. A forked agent has none.
    """
    logs.forward(out, spec["log_level"], f"agent {spec['node']!r}" if "node" in spec else spec["role"])
    role = {"agent": _agent, "collector": _collector, "coordinator": _coordinator}[spec["role"]]
    if spec["role"] == "agent" and hasattr(os, "nice"):
        os.nice(spec["niceness"])  # Before ZeroMQ starts its threads, which inherit it.
    key = ClusterKey(spec["key"]) if spec["key"] else None
    with ZmqTransport(spec["listen"], key, most_peers=spec["most_peers"]) as transport:
        if commands and spec["role"] == "coordinator":
            pipes.write(out, "address", transport.address)
            if not (first := next(commands, None)):
                return
            spec = {**spec, **first[1]}
        if commands:
            pipes.forward(commands, lambda command: _on_command(command, transport), "supervisor")
        role(spec, transport, out)


def _on_command(command: pipes.Record, transport: ZmqTransport) -> None:
    if command[0] == pipes.CLOSED:  # The supervisor was killed.
        os._exit(1)
    signal.raise_signal(signal.SIGTERM)  # Within a process, this runs the handler on Windows too.
    transport.call_soon(lambda now: None)  # Handlers wait for the main thread, so wake it.


def emulated_links(spec: Spec, transport: ZmqTransport) -> EmulatedLinks | None:
    """The links that an agent's `spec` asks for, or None if they are the real ones."""
    if not (spec["delay_s"] or spec["loss"] or spec["bytes_per_s"] < math.inf):
        return None
    seed = f"{spec['seed']} {spec['node']}"
    return EmulatedLinks(transport, spec["delay_s"], spec["loss"], seed, spec["bytes_per_s"])


def _agent(spec: Spec, transport: ZmqTransport, out: IO[bytes] | None) -> None:
    value = floats(spec["value"]) if isinstance(spec["value"], bytes) else spec["value"]
    links = emulated_links(spec, transport)
    serve_agent(
        transport, transport.address, spec["coordinator"], spec["node"], value, spec["join_timeout_s"], links
    )


def _collector(spec: Spec, transport: ZmqTransport, out: IO[bytes] | None) -> None:
    reported_at = 0.0

    def progress(point: TracePoint) -> None:
        nonlocal reported_at
        if time.monotonic() - reported_at > _PROGRESS_EVERY_S:
            reported_at = time.monotonic()
            pipes.write(out, "progress", *point)

    def deliver(result: Result) -> None:
        pipes.write(out, "result", result.to_dict(), result.trace, result._detail)
        os._exit(0)  # The launcher now kills every process, which is cheaper than a Stop to each.

    observer = None
    if spec["watched"]:
        from accgossip.watch.feed import Feed
        from accgossip.watch.run_feed import RunFeed

        observer = RunFeed(Feed(lambda record: pipes.write(out, "watch", record)))
    timeout_s, launched_at = spec["join_timeout_s"], spec["launched_at"]
    ended = serve_collector(
        transport, transport.address, spec["coordinator"], deliver, progress, timeout_s, launched_at, observer
    )
    pipes.write(out, "failure", ended.ending.reason if ended.ending else "")


def _coordinator(spec: Spec, transport: ZmqTransport, out: IO[bytes] | None) -> None:
    plan = Plan.from_json(spec["plan"])
    if spec["replay"] is not None:
        plan = replace(plan, replay=np.frombuffer(spec["replay"], dtype=np.int64))
    run_options = RunOptions(**spec["run_options"])
    coordinator = serve_coordinator(
        transport, spec["run"], plan, run_options, None, spec["columns"], lambda _: None
    )
    pipes.write(out, "failure", coordinator.reason, coordinator.lost)


if __name__ == "__main__":
    source, sink = pipes.standard()
    records = pipes.read(source)
    run_role(next(records)[0], sink, records)
    os._exit(0)  # A thread is still blocked on the pipe.
