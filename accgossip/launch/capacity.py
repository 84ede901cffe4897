"""What this machine can hold, and how a local run adapts when its agents far outnumber the cores."""

import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from accgossip.errors import InputError
from accgossip.topologies.network import Network
from accgossip.wire.failure import DEFAULT_TIMEOUT_S

_FILES_PER_PEER = 3  # A socket's mailbox, the connection out, and the connection in.
_FILES_BESIDES = 32
_BYTES_PER_LINK = 120 << 10
_COPIES_OF_A_VALUE = 12
_TIMEOUT_PER_AGENT_S = 0.1  # On one core. Heartbeats then take a few percent of the machine, at any size.
_AGENTS_A_CORE_AT_FULL_PRIORITY = 16
_WEIGHT_PER_NICE = 1.25


class ProcessCost(NamedTuple):
    """What one node's process needs, and what to advise where a machine cannot hold them all."""

    threads: int
    """The kernel's limits count threads."""
    memory_bytes: int
    advice: str


# An agent has its own thread, and ZeroMQ's I/O and reaper threads.
_AGENT = ProcessCost(3, 3 << 20, "get the same numbers from `accgossip simulate`")


def _number(path: str | Path, pattern: str = r"(\d+)") -> int | None:
    try:
        found = re.search(pattern, Path(path).read_text())
    except OSError:
        return None
    return int(found[1]) if found else None


def _cgroups(controller: str) -> Iterator[Path]:
    """This process's control group and those above it, in both layouts."""
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controllers in ("", controller):
            for group in (Path(path), *Path(path).parents):
                yield Path("/sys/fs/cgroup", controllers, *group.parts[1:])


def _limits(network: Network, width: int, cost: ProcessCost) -> Iterator[tuple[str, int, int | None, str]]:
    """(what, how many are needed, how many are allowed, by what)"""
    n, tasks = network.n, "processes and threads"
    threads = cost.threads * (n + 4)
    if sys.platform != "win32":
        import resource

        yield tasks, threads, resource.getrlimit(resource.RLIMIT_NPROC)[0], "ulimit -u"
        # The soft limit is ours to raise. The coordinator has a socket for every agent.
        hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        yield "open files in one process", _FILES_PER_PEER * n + _FILES_BESIDES, hard, "ulimit -Hn"
    running = _number("/proc/loadavg", r"/(\d+)") or 0
    for name in ("pid_max", "threads-max"):
        most = _number(f"/proc/sys/kernel/{name}")
        yield tasks, threads, most and most - running, f"kernel.{name}"
    for group in _cgroups("pids"):
        most = _number(group / "pids.max")
        yield tasks, threads, most and most - (_number(group / "pids.current") or 0), "pids.max of the cgroup"
    files = _FILES_PER_PEER * (2 * network.m + 4 * n) + _FILES_BESIDES * n
    yield "open files", files, _number("/proc/sys/fs/file-max"), "fs.file-max"
    megabytes = (n * (cost.memory_bytes + 8 * _COPIES_OF_A_VALUE * width) + network.m * _BYTES_PER_LINK) >> 20
    free_kb = _number("/proc/meminfo", r"MemAvailable:\s*(\d+)")
    yield "MB of memory", megabytes, free_kb and free_kb >> 10, "free memory"
    for group in _cgroups("memory"):
        most = _number(group / "memory.max") or _number(group / "memory.limit_in_bytes")
        yield "MB of memory", megabytes, most and most >> 20, "the cgroup's memory limit"


def check_capacity(network: Network, width: int, cost: ProcessCost = _AGENT) -> None:
    """Raise InputError, naming the limit, if this machine cannot hold a process for each node."""
    for what, needed, allowed, source in _limits(network, width, cost):
        if allowed is not None and 0 <= allowed < needed:
            raise InputError(
                f"{network.n:,} agents need about {needed:,} {what}, and this machine allows {allowed:,}"
                f" ({source}). Raise that limit, or {cost.advice}"
            )


def cores() -> int:
    """How many cores this process may use."""
    return (len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()) or 1


def oversubscribed_timeout_s(n: int) -> float:
    """The default failure time-out. A live agent may wait while all the others have their turn."""
    return max(DEFAULT_TIMEOUT_S, float(round(_TIMEOUT_PER_AGENT_S * n / cores())))


def niceness(n: int) -> int:
    """Lower the agents' priority until together they get the CPU share of 16 agents a core.

    The coordinator and the collector answer every agent, and would starve on the share of one.
    """
    return min(19, round(math.log(max(1.0, n / cores() / _AGENTS_A_CORE_AT_FULL_PRIORITY), _WEIGHT_PER_NICE)))
