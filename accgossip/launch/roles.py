"""Run each role on an open transport until it ends. `run` and the role commands both call these."""

import signal
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from accgossip.agent.agent import Agent
from accgossip.arrays import Floats
from accgossip.collector.collector import Collector
from accgossip.collector.observer import Observer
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


def _on_signal(transport: ZmqTransport, interrupt: Callable[[float], None]) -> None:
    """Have SIGINT and SIGTERM reach the state machine between two messages, never in the middle of one."""
    transport.allow_calls()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: transport.call_soon(interrupt))


def serve_agent(
    transport: ZmqTransport,
    address: str,
    coordinator: str,
    node: str | None,
    value: Value | None,
    join_timeout_s: float,
    links: EmulatedLinks | None = None,
) -> Agent:
    agent = Agent(
        transport, links or transport, address, coordinator, node, value, join_timeout_s, time.monotonic()
    )
    with np.errstate(over="ignore", invalid="ignore"):  # The collector reports a divergence.
        drive(agent, transport, links)
    return agent


def serve_collector(
    transport: ZmqTransport,
    address: str,
    coordinator: str,
    deliver: Callable[[Result], None],
    progress: Callable[[TracePoint], None],
    join_timeout_s: float,
    launched_at: float,
    observer: Observer | None = None,
) -> Collector:
    collector = Collector(
        transport, address, coordinator, deliver, progress, join_timeout_s, time.monotonic()
    )
    collector.launched_at, collector.observer = launched_at, observer
    _on_signal(transport, lambda now: collector.end("interrupted", "", now))
    drive(collector, transport)
    return collector


def serve_coordinator(
    transport: ZmqTransport,
    run: int,
    plan: Plan,
    run_options: RunOptions,
    values: Floats | None,
    columns: Sequence[str] | None,
    notify: Callable[[str], None],
) -> Coordinator:
    check_limit(plan.network.m, _MOST_LINKS, "links", "a network of processes")
    pool = ThreadPoolExecutor(1)
    coordinator = Coordinator(
        transport,
        run,
        plan,
        run_options,
        values,
        columns,
        lambda network: pool.submit(make_plan, network, plan.settings),
        notify,
        time.monotonic(),
    )
    _on_signal(transport, coordinator.interrupt)
    try:
        drive(coordinator, transport)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
    return coordinator
