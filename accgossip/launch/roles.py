"""Run each role on an open transport until it ends. `run` and the role commands both call these."""

import functools
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace

import numpy as np

from accgossip.agent.agent import Agent
from accgossip.arrays import Floats
from accgossip.collector.collector import Collector
from accgossip.collector.observer import Observer
from accgossip.coordinator.coordinator import Coordinator
from accgossip.coordinator.options import RunOptions
from accgossip.launch.child import Child
from accgossip.limits import check_limit
from accgossip.methods.plan import Plan, Planner, make_plan
from accgossip.methods.rule import Value
from accgossip.methods.settings import Settings
from accgossip.node.network.bound import Emulation
from accgossip.results.result import Result, TracePoint
from accgossip.roles.messages import Gone
from accgossip.threads import start_thread
from accgossip.topologies.network import Network
from accgossip.wire.codec import encode, floats, new_id
from accgossip.wire.emulation import EmulatedLinks
from accgossip.wire.loop import drive
from accgossip.wire.sockets import ZmqTransport

_PROGRESS_EVERY_S = 0.05
_WATCHED_WINDOW_S = 0.1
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
        start_thread("planner", lambda: work(network, future))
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
    child: Child | None = None,
) -> Collector:
    """Run the collector, and return it once it has ended. SIGINT and SIGTERM interrupt the run."""
    collector = Collector(
        transport, address, coordinator, deliver, progress, join_timeout_s, time.monotonic()
    )
    collector.launched_at, collector.observer = launched_at, observer
    interrupt = functools.partial(collector.end, "interrupted", "")
    _on_signal(transport, interrupt)
    if child:
        child.on_command(lambda _: transport.call_soon(interrupt))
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
    child: Child | None = None,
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
    if child:  # The launcher's commands name the agents that have exited.
        child.on_command(
            lambda gone: transport.call_soon(
                functools.partial(coordinator.receive, encode(run, 0, 0, 0, Gone(*gone)))
            )
        )
    drive(coordinator, transport)
    return coordinator


# The roles as the children of a local run


def agent_main(child: Child) -> None:
    """Be an agent. It reports nothing to the launcher."""
    spec, timeout_s = child.spec, child.spec["join_timeout_s"]
    child.on_command()
    with child.bind(most_peers=spec["most_peers"]) as transport:
        if coordinator := child.wait_for(spec["coordinator"], time.monotonic() + timeout_s):
            value = floats(spec["value"]) if isinstance(spec["value"], bytes) else spec["value"]
            links = Emulation(*spec["emulation"]).links(transport, spec["node"])
            serve_agent(transport, transport.address, coordinator[0], spec["node"], value, timeout_s, links)


def collector_main(child: Child) -> None:
    """Be the collector, and report "progress", "watch", and then "result" or "ended"."""
    spec, timeout_s, reported_at, observer = child.spec, child.spec["join_timeout_s"], 0.0, None

    def progress(point: TracePoint) -> None:
        nonlocal reported_at
        if time.monotonic() - reported_at > _PROGRESS_EVERY_S:
            reported_at = time.monotonic()
            child.report("progress", *point)

    def deliver(result: Result) -> None:
        child.report("result", result.to_dict(), result.trace, result._detail)
        os._exit(0)  # The launcher now kills every process, which is cheaper than a Stop to each.

    if spec["watched"]:
        from accgossip.watch.feed import Feed
        from accgossip.watch.run_feed import RunFeed

        observer = RunFeed(Feed(lambda record: child.report("watch", record)))
    with child.bind(most_peers=spec["most_peers"]) as transport:
        reason = "the coordinator did not start"
        if coordinator := child.wait_for(spec["coordinator"], time.monotonic() + timeout_s):
            where = transport, transport.address, coordinator[0]
            ended = serve_collector(*where, deliver, progress, timeout_s, spec["began_at"], observer, child)
            reason = ended.ending.reason if ended.ending else ""
        child.report("ended", reason, None)


def coordinator_main(child: Child) -> None:
    """Be the coordinator, and report "ended". It publishes its address once it has a plan and can answer."""
    spec = child.spec
    with child.bind(most_peers=spec["most_peers"]) as transport:
        if not (planned := child.wait_for("plan", time.monotonic() + spec["join_timeout_s"])):
            child.report("ended", "the plan took too long to compute", None)
            return
        plan, replay = Plan.from_json(planned[0]), planned[1]
        if replay is not None:
            plan = replace(plan, replay=np.frombuffer(replay, dtype=np.int64))
        child.publish(transport.address)
        options = RunOptions(**spec["run_options"])
        delay_s = Emulation(*spec["emulation"]).delay_s
        if spec["watched"] and plan.rounds and delay_s and not (options.window or options.rate):
            # One window would hold every round, and the page would stay empty until the end.
            options = replace(options, window=plan.sample_every * math.ceil(_WATCHED_WINDOW_S / delay_s))
        ended = serve_coordinator(
            transport, new_id(), plan, options, None, spec["columns"], lambda _: None, child
        )
        child.report("ended", ended.reason, ended.lost)
