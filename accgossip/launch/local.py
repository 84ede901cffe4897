"""The launcher: run a plan with one process per node on this machine, and leave none behind."""

import contextlib
import math
import os
import time
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

from accgossip.arrays import Floats
from accgossip.coordinator.options import RunOptions
from accgossip.errors import InputError
from accgossip.launch import logs, pipes
from accgossip.launch.capacity import check_capacity
from accgossip.launch.oversubscription import niceness, oversubscribed_timeout_s
from accgossip.launch.supervisor_process import POLL_S, STARTING_S, SupervisorProcess
from accgossip.methods.plan import Plan
from accgossip.methods.settings import Settings, number, one_of
from accgossip.results.recorder import Recorder, Thinned
from accgossip.results.result import Result, TracePoint, rebuild
from accgossip.roles.messages import offer_size
from accgossip.topologies.network import Network

Watch = Callable[[dict[str, Any]], None]

TRANSPORTS = ("ipc", "tcp")

_RESULT_GRACE_S = 2.0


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

    def for_supervisor(self) -> dict[str, Any]:
        """The part of a job that every supervisor reads."""
        return {
            "transport": self.transport or ("tcp" if os.name == "nt" else "ipc"),
            "fork": self.fork,
            "key": self.secret,
            "log_level": logs.lowest_level(),
        }

    def for_agents(self, n: int, seed: int) -> dict[str, Any]:
        """The part of a spec that sets the priority and the emulated links of each of `n` agents."""
        links = {"delay_s": self.link_delay / 1000, "loss": self.link_loss}
        return {"niceness": niceness(n), **links, "bytes_per_s": self.link_bytes_per_s, "seed": seed}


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


def _for_coordinator(plan: Plan) -> dict[str, Any]:
    replay = None if plan.replay is None else plan.replay.astype("int64").tobytes()
    return {"plan": plan.to_json(), "replay": replay}


def _job(
    plan: Plan | PendingPlan,
    inputs: Floats,
    columns: Sequence[str],
    run_options: RunOptions,
    local: LaunchOptions,
    began_at: float,
    watched: bool,
) -> dict[str, Any]:
    # A forked process joins within moments, so one that does not has failed, like one that times out.
    joining_s = max(run_options.timeout_s, 1.0 if local.fork else STARTING_S)
    most_peers = 2 * plan.network.n + 64  # The sockets of one epoch may still be closing in the next.
    values = inputs.tolist() if inputs.ndim == 1 else [row.astype("<f8").tobytes() for row in inputs]
    return {
        **local.for_supervisor(),
        "plan": _for_coordinator(plan) if isinstance(plan, Plan) else None,
        "coordinator": {
            "most_peers": most_peers,
            "run_options": asdict(replace(run_options, join_timeout=joining_s)),
            "columns": list(columns),
        },
        "member": {
            "join_timeout_s": 2 * joining_s + (0 if isinstance(plan, Plan) else STARTING_S),
            "most_peers": most_peers,
            "launched_at": began_at,
            "watched": watched,
            **local.for_agents(plan.network.n, plan.settings.seed),
        },
        "agents": list(zip(plan.network.names, values, strict=True)),
    }


class _Launch(SupervisorProcess):
    def __init__(
        self,
        started: Callable[[dict[str, int]], None],
        progress: Callable[[TracePoint], None],
        watch: Watch | None,
        own: bool,
    ) -> None:
        self._started, self._progress, self._watch = started, progress, watch
        super().__init__("accgossip.launch.supervisor", own)
        self._deadline = math.inf
        self._agents_ended = self._collector_ended = False
        self.failure = ""
        self.lost: list[str] = []
        self.interrupted = False
        self.first_tick_at = 0.0
        self.trace: Thinned[TracePoint] = Thinned(1024)

    def request_stop(self, failure: str = "") -> None:
        """Ask the collector for what it has, and do not wait long."""
        self.failure = self.failure or failure
        if self._deadline == math.inf:
            self._deadline = time.monotonic() + _RESULT_GRACE_S
            self.send("interrupt")

    def wait(self, timeout_s: float) -> Result | None:
        # Silence is counted in polls, not by the clock, so that time spent under Ctrl-Z is not counted.
        silent_polls = polls_without_agents = 0
        while time.monotonic() < self._deadline:
            if self._collector_ended and (self.failure or self.interrupted):  # No result can come now.
                break
            if (record := self.receive()) is None:
                silent_polls += 1
                polls_without_agents += self._agents_ended
                if silent_polls * POLL_S > (timeout_s + _RESULT_GRACE_S if self.running else STARTING_S):
                    self.request_stop("the parent of the agents stopped answering")
                elif polls_without_agents * POLL_S > timeout_s:
                    self.request_stop(
                        "every agent has ended, and the coordinator and the collector are silent"
                    )
                continue
            silent_polls = 0
            kind, *content = record
            if kind == "result":
                return rebuild(*content)
            if kind == "progress":
                point = TracePoint(*content)
                self.first_tick_at = time.monotonic() - point.seconds
                if self.trace.wanted(1):  # It may replace `items`.
                    self.trace.items.append(point)
                self._progress(point)
            elif kind == "watch" and self._watch:
                self._watch(content[0])
            elif kind == "started":
                self._started(content[0])
            elif kind == "failure":
                self.request_stop(content[0])
                self.lost = content[1] if content[1:] else self.lost
            elif kind == "agents ended":  # The coordinator or the collector gets the time to say why.
                self._agents_ended = True
            elif [kind, *content] == [pipes.CLOSED, "collector"]:
                self._collector_ended = True
            elif [kind, *content] == [pipes.CLOSED, "supervisor"]:
                self.failure = self.failure or "the parent of the agents was killed"
                break
        return None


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
    with contextlib.closing(_Launch(started, progress, watch, own_process)) as running:
        try:
            running.send(_job(plan, inputs, columns, run_options, local, began_at, watch is not None))
            if isinstance(plan, PendingPlan):
                plan = plan.make()
                running.send("plan", _for_coordinator(plan))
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
