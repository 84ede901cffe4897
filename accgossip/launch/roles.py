"""Each role on real sockets, from an open port to its end. `run` and the role commands both call these."""

import signal
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from accgossip.agent.agent import Agent
from accgossip.arrays import Floats
from accgossip.collector.collector import Collector
from accgossip.coordinator.coordinator import Coordinator
from accgossip.coordinator.options import RunOptions
from accgossip.limits import check_limit
from accgossip.methods.plan import Plan, make_plan
from accgossip.methods.rule import Value
from accgossip.results.result import Result, TracePoint
from accgossip.wire.emulation import EmulatedLinks
from accgossip.wire.loop import drive
from accgossip.wire.sockets import ZmqTransport

_MOST_LINKS = 1_500_000  # The plan goes to the collector in one message, and a longer one would never arrive.


def _on_signal(port: ZmqTransport, interrupt: Callable[[float], None]) -> None:
    """Have SIGINT and SIGTERM reach the machine between two messages, never in the middle of one."""
    port.allow_calls()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: port.call_soon(interrupt))


def serve_agent(
    port: ZmqTransport,
    address: str,
    coordinator: str,
    node: str | None,
    value: Value | None,
    join_timeout_s: float,
    links: EmulatedLinks | None = None,
) -> Agent:
    agent = Agent(port, links or port, address, coordinator, node, value, join_timeout_s, time.monotonic())
    with np.errstate(over="ignore", invalid="ignore"):  # The collector reports a divergence.
        drive(agent, port, links)
    return agent


def serve_collector(
    port: ZmqTransport,
    address: str,
    coordinator: str,
    deliver: Callable[[Result], None],
    progress: Callable[[TracePoint], None],
    join_timeout_s: float,
    launched_at: float,
) -> Collector:
    collector = Collector(port, address, coordinator, deliver, progress, join_timeout_s, time.monotonic())
    collector.launched_at = launched_at
    _on_signal(port, lambda now: collector.end("interrupted", "", now))
    drive(collector, port)
    return collector


def serve_coordinator(
    port: ZmqTransport,
    run: int,
    plan: Plan,
    run_options: RunOptions,
    values: Floats | None,
    columns: Sequence[str] | None,
    log: Callable[[str], None],
) -> Coordinator:
    check_limit(plan.network.m, _MOST_LINKS, "links", "a network of processes")
    pool = ThreadPoolExecutor(1)
    coordinator = Coordinator(
        port,
        run,
        plan,
        run_options,
        values,
        columns,
        lambda network: pool.submit(make_plan, network, plan.settings),
        log,
        time.monotonic(),
    )
    _on_signal(port, coordinator.interrupt)
    try:
        drive(coordinator, port)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return coordinator
