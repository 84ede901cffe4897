"""The launcher: run a plan with one process per node on this machine, and leave none behind."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from accgossip.arrays import Floats
from accgossip.coordinator.options import RunOptions
from accgossip.errors import InputError
from accgossip.launch.capacity import check_capacity, niceness, oversubscribed_timeout_s
from accgossip.launch.child import Spec
from accgossip.launch.group import GRACE_S, STARTING_S, ProcessGroup
from accgossip.launch.processes import exit_in_words
from accgossip.methods.plan import Plan
from accgossip.methods.settings import Settings, number, one_of
from accgossip.node.network.bound import Emulation
from accgossip.results.recorder import Recorder, Thinned
from accgossip.results.result import Result, TracePoint, rebuild
from accgossip.roles.messages import offer_size
from accgossip.topologies.network import Network

Watch = Callable[[dict[str, Any]], None]

TRANSPORTS = ("ipc", "tcp")

_COORDINATOR, _COLLECTOR, _FIRST_AGENT = range(3)
_MOST_FROM_FORK = 100
"""For more agents, a fresh supervisor repays its imports: it is smaller, and so cheaper to fork."""


@dataclass(frozen=True)
class LaunchOptions:
    """How the processes of a local run are started and joined."""

    transport: str | None = None
    link_delay: float = 0.0
    """Milliseconds, each way."""
    link_loss: float = 0.0
    link_bandwidth: float | None = None
    """Mbit/s, each way on each link. None is no limit."""
    fork: bool = hasattr(os, "fork")
    secret: bytes | None = None
    """Encrypt with this CURVE key. Loopback needs none, but its cost can be measured here."""

    def __post_init__(self) -> None:
        if self.transport is not None:
            one_of("transport", self.transport, TRANSPORTS)
        if self.transport == "ipc" and os.name == "nt":
            raise InputError("this system has no ipc transport: use tcp")
        object.__setattr__(self, "link_delay", number("link_delay", self.link_delay, zero=True))
        object.__setattr__(self, "link_loss", number("link_loss", self.link_loss, zero=True, below=1))
        if self.link_bandwidth is not None:
            object.__setattr__(self, "link_bandwidth", number("link_bandwidth", self.link_bandwidth))

    @property
    def link_bytes_per_s(self) -> float:
        """`link_bandwidth` in bytes a second; infinite for no limit."""
        return (self.link_bandwidth or math.inf) * 1e6 / 8

    def crossing_s(self, width: int) -> float:
        """How long a y of `width` numbers occupies a link."""
        return offer_size(0, width) / self.link_bytes_per_s

    @property
    def ipc(self) -> bool:
        """Whether the processes are joined by ipc, and not by TCP."""
        return self.transport != "tcp" and os.name != "nt"

    def emulation(self, seed: int) -> Emulation:
        """The links between the nodes. `seed` decides which messages they lose."""
        return Emulation(
            delay_s=self.link_delay / 1000, loss=self.link_loss, bytes_per_s=self.link_bytes_per_s, seed=seed
        )


@dataclass(frozen=True)
class PendingPlan:
    """A plan that `launch` makes while the processes start. `make` must remember its result."""

    network: Network
    settings: Settings
    make: Callable[[], Plan]


def check_launch(
    network: Network, width: int, replayed: bool, run_options: RunOptions, local: LaunchOptions
) -> None:
    """Raise InputError for a run that cannot work. Call this before `launch`."""
    run_options.check(network.n, replayed)
    check_capacity(network, width)
    if local.link_delay / 1000 > run_options.timeout_s / 4:
        raise InputError(
            "links that slow would be counted as failed: raise --failure-timeout to 4 × --link-delay"
        )
    least_s = _least_timeout_s(local, width)
    if run_options.failure_timeout and run_options.failure_timeout < least_s:
        raise InputError(
            f"a value takes {local.crossing_s(width):.3g} s to cross at {local.link_bandwidth:g} Mbit/s"
            f", so links would count as failed: raise --failure-timeout to {math.ceil(least_s)} or omit it"
        )


def _least_timeout_s(local: LaunchOptions, width: int) -> float:
    """A question to a neighbour and its answer may each have to queue behind a y."""
    return 4 * (local.crossing_s(width) + local.link_delay / 1000)


def default_timeout_s(n: int, local: LaunchOptions, width: int) -> float:
    """The failure time-out that suits `n` processes on this machine, and their emulated links."""
    return max(oversubscribed_timeout_s(n), math.ceil(_least_timeout_s(local, width)))


def _specs(
    plan: Plan | PendingPlan,
    inputs: Floats,
    columns: Sequence[str],
    run_options: RunOptions,
    local: LaunchOptions,
    collector: Spec,
) -> tuple[list[Spec], Spec]:
    def role(name: str, **spec: object) -> Spec:
        return {"main": f"accgossip.launch.roles:{name}_main", "role": name, "piped": name != "agent", **spec}

    # A forked process joins within moments, so one that does not has failed, like one that times out.
    joining_s = max(run_options.timeout_s, 1.0 if local.fork else STARTING_S)
    shared = {
        "ipc": local.ipc,
        "fork": local.fork,
        "key": local.secret,
        "emulation": local.emulation(plan.settings.seed),
        "coordinator": _COORDINATOR,
        "join_timeout_s": 2 * joining_s + (0 if isinstance(plan, Plan) else STARTING_S),
        "most_peers": 2 * plan.network.n + 64,  # The sockets of one epoch may still be closing in the next.
    }
    options, nice = asdict(replace(run_options, join_timeout=joining_s)), niceness(plan.network.n)
    values = inputs.tolist() if inputs.ndim == 1 else [row.astype("<f8").tobytes() for row in inputs]
    return [
        role("coordinator", run_options=options, columns=list(columns), watched=collector["watched"]),
        role("collector", **collector),
        *(
            role("agent", node=name, value=x, niceness=nice, most_peers=2 * degree + 8)
            for name, x, degree in zip(
                plan.network.names, values, plan.network.degrees().tolist(), strict=True
            )
        ),
    ], shared


@dataclass
class _Run:
    """What the launcher knows of a run that is under way."""

    group: ProcessGroup
    names: Sequence[str]
    started: Callable[[dict[str, int]], None]
    progress: Callable[[TracePoint], None]
    watch: Watch | None
    failure: str = ""
    lost: list[str] = field(default_factory=list)
    interrupted: bool = False
    first_tick_at: float = 0.0
    trace: Thinned[TracePoint] = field(default_factory=lambda: Thinned(1024))
    _exited: set[int] = field(default_factory=set)
    _deadline: float = math.inf

    def request_stop(self, failure: str = "") -> None:
        """Ask the collector for what it has, and do not wait long."""
        self.failure = self.failure or failure
        if self._deadline == math.inf:
            self._deadline = time.monotonic() + GRACE_S
            self.group.send(_COLLECTOR, "interrupt")

    def wait(self, timeout_s: float) -> Result | None:
        """The collector's result, or None once none can come."""
        heartbeats_without_agents = 0
        for record in self.group.records(timeout_s):
            match record:
                case ["result", _, *content]:
                    return rebuild(*content)
                case ["progress", _, *content]:
                    point = TracePoint(*content)
                    self.first_tick_at = time.monotonic() - point.seconds
                    if self.trace.wanted(1):  # It may replace `items`.
                        self.trace.items.append(point)
                    self.progress(point)
                case ["watch", _, content] if self.watch:
                    self.watch(content)
                case ["started", pids]:
                    self.started(dict(zip(self.names, pids[_FIRST_AGENT:], strict=True)))
                case ["failure", reason]:
                    self.request_stop(reason)
                case ["ended", _, reason, lost]:
                    self.request_stop(reason)
                    self.lost = lost or self.lost
                case ["exited", index, code]:
                    self._on_exit(index, code)
                case ["heartbeat", _] if len(self._exited - {_COORDINATOR, _COLLECTOR}) == len(self.names):
                    heartbeats_without_agents += 1  # The coordinator gets the time to say why they ended.
                    if heartbeats_without_agents > timeout_s + 1:
                        self.request_stop(
                            "every agent has ended, and the coordinator and the collector are silent"
                        )
            if time.monotonic() > self._deadline or (
                _COLLECTOR in self._exited and (self.failure or self.interrupted)
            ):
                break
        return None

    def _on_exit(self, index: int, code: int) -> None:
        self._exited.add(index)
        if index >= _FIRST_AGENT:
            self.group.send(_COORDINATOR, self.names[index - _FIRST_AGENT], exit_in_words(code))
        elif code:  # One that ends in good order gives its own reason.
            self.request_stop(
                f"the {'collector' if index == _COLLECTOR else 'coordinator'} {exit_in_words(code)}"
            )


def launch(
    plan: Plan | PendingPlan,
    inputs: Floats,
    columns: Sequence[str],
    run_options: RunOptions,
    local: LaunchOptions,
    *,
    began_at: float | None = None,
    started: Callable[[dict[str, int]], None] = lambda pids: None,
    progress: Callable[[TracePoint], None] = lambda point: None,
    own_process: bool = False,
    watch: Watch | None = None,
) -> Result:
    """Run to the end. A failure or Ctrl-C gives a result with that status, not an exception.

    Only while a `PendingPlan` is made does Ctrl-C raise, as that plan's own errors do.

    `own_process` says that no user's code runs in this process, so that it may be forked.
    `watch` gets the records of a `watch.feed.Feed` from the collector.
    """
    began_at = time.monotonic() if began_at is None else began_at
    default_s = default_timeout_s(plan.network.n, local, len(columns))
    run_options = replace(run_options, failure_timeout=run_options.failure_timeout or default_s)
    collector = {"began_at": began_at, "watched": watch is not None}
    with contextlib.closing(
        ProcessGroup("agents", own_process and plan.network.n <= _MOST_FROM_FORK)
    ) as group:
        running = _Run(group, plan.network.names, started, progress, watch)
        try:
            group.start(*_specs(plan, inputs, columns, run_options, local, collector))
            plan = plan.make() if isinstance(plan, PendingPlan) else plan
            replay = None if plan.replay is None else plan.replay.astype("int64").tobytes()
            group.publish("plan", plan.to_json(), replay)
            result = running.wait(run_options.timeout_s)
        except KeyboardInterrupt:
            if isinstance(plan, PendingPlan):
                raise
            running.interrupted = True
            running.request_stop()
            result = running.wait(run_options.timeout_s)
    if result is None:  # The collector died, so use its last progress report.
        trace = running.trace.items
        result = Recorder(plan, columns, inputs.ndim == 2).result("interrupted", 0.0, 0.0)
        result = replace(result, trace=trace, lost=running.lost)
        if trace:
            tick, seconds, error = trace[-1]
            times = {"startup": running.first_tick_at - began_at, "consensus": seconds}
            result = replace(result, ticks=tick, messages=2 * tick, relative_error=error, seconds=times)
    if result.status == "interrupted" and not running.interrupted:
        return replace(result, status="failed", reason=running.failure or "a process was told to terminate")
    return result
