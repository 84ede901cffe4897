"""Run each role on an open transport until it ends. `run` and the role commands both call these."""

import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future

import numpy as np

from accgossip.agent.agent import Agent
from accgossip.arrays import Floats
from accgossip.collector.collector import Collector
from accgossip.collector.observer import Observer
from accgossip.coordinator.coordinator import Coordinator
from accgossip.coordinator.options import RunOptions
from accgossip.limits import check_limit
from accgossip.methods.plan import Plan, Planner, make_plan
from accgossip.methods.rule import Value
from accgossip.methods.settings import Settings
from accgossip.results.result import Result, TracePoint
from accgossip.topologies.network import Network
from accgossip.wire.emulation import EmulatedLinks
from accgossip.wire.loop import drive
from accgossip.wire.sockets import ZmqTransport

_MOST_LINKS = 1_500_000  # The collector must parse the plan between two heartbeats.


def _on_signal(transport: ZmqTransport, interrupt: Callable[[float], None]) -> None:
    """Have SIGINT and SIGTERM reach the state machine between two messages, never in the middle of one."""
    transport.allow_calls()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: transport.call_soon(interrupt))


def _background_planner(settings: Settings) -> Planner:
    """Plans one network at a time. Unlike an executor's, its threads do not hold up the process's exit."""
    one_at_a_time = threading.Lock()

    def work(network: Network, future: "Future[Plan]") -> None:
        with one_at_a_time:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(make_plan(network, settings))
                except Exception as error:
                    future.set_exception(error)

    def submit(network: Network) -> "Future[Plan]":
        future: Future[Plan] = Future()
        threading.Thread(target=work, args=(network, future), name="accgossip planner", daemon=True).start()
        return future

    return submit


def serve_agent(
    transport: ZmqTransport,
    address: str,
    coordinator: str,
    node: str | None,
    value: Value | None,
    join_timeout_s: float,
    links: EmulatedLinks | None = None,
) -> Agent:
    """Run an agent that others reach at `address`, and return it once it has ended."""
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
    """Run the collector, and return it once it has ended. SIGINT and SIGTERM interrupt the run."""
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
    """Run the coordinator, and return it once it has ended. SIGINT and SIGTERM interrupt the run.

    Raises InputError for a network with too many links.
    """
    check_limit(plan.network.m, _MOST_LINKS, "links", "a network of processes")
    coordinator = Coordinator(
        transport,
        run,
        plan,
        run_options,
        values,
        columns,
        _background_planner(plan.settings),
        notify,
        time.monotonic(),
    )
    _on_signal(transport, coordinator.interrupt)
    drive(coordinator, transport)
    return coordinator
