"""A process for each node of a network. A user's function, a command and `track` all start theirs here."""

import contextlib
import math
import os
import sys
import time
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from accgossip.coordinator.options import RunOptions
from accgossip.errors import NetworkError
from accgossip.launch import processes
from accgossip.launch.capacity import ProcessCost, check_capacity
from accgossip.launch.child import Child, Spec
from accgossip.launch.group import STARTING_S, ProcessGroup
from accgossip.launch.local import LaunchOptions, check_launch, default_timeout_s
from accgossip.launch.pipes import Record
from accgossip.node.network.environment.job import SPAWN_VARIABLE, NodeDefaults, Spawned, spawned_path
from accgossip.topologies.network import Network

# Its threads are the program's, the node's, the command pipe's and ZeroMQ's two.
_WORKER = ProcessCost(threads=5, memory_bytes=6 << 20, advice="use a smaller network")
_LONGEST_LINE = 1 << 24


@dataclass(frozen=True)
class WorkerPlan:
    """The nodes to start, and the links between them."""

    network: Network
    local: LaunchOptions
    seed: int
    defaults: NodeDefaults


def plan_workers(
    network: Network, local: LaunchOptions, seed: int, on_failure: str, failure_timeout: float | None
) -> WorkerPlan:
    """Check the settings, and choose a failure time-out if there is none. No process starts here.

    Raises InputError if the machine cannot hold the nodes, or their links would count as failed.
    """
    check_capacity(network, 1, _WORKER)
    check_launch(network, 1, False, RunOptions(on_failure=on_failure, failure_timeout=failure_timeout), local)
    timeout_s = failure_timeout or default_timeout_s(network.n, local, 1)
    return WorkerPlan(network, local, seed, NodeDefaults(on_failure=on_failure, failure_timeout=timeout_s))


class Workers:
    """The processes of `plan`, until `close`. A worker's rank is its node's place in the network.

    `members` and `own_process` are those of `ProcessGroup`.
    """

    def __init__(self, plan: WorkerPlan, members: str, own_process: bool) -> None:
        self._plan, self._network = plan, plan.network
        self._unfinished_lines: dict[tuple[int, str], bytearray] = {}
        self._pids: dict[int, int] = {}
        """By rank, the process that runs the user's code."""
        self._stopped_since, self._frozen = math.inf, set[int]()
        self._group = ProcessGroup(members, own_process)

    def start(
        self, main: str, shared: Spec, own: Sequence[Spec] = (), binding_s: float | None = None
    ) -> None:
        """Run `main`, given as "module:function", in each worker. `worker_variables` leads it to its node.

        Its spec has the entries of `shared`, and those of its rank in `own`. `Spawned` explains `binding_s`.
        """
        plan, names = self._plan, self._network.names
        for rank, around in enumerate(self._network.neighbors()):
            spawned = Spawned(
                node=names[rank],
                rank=rank,
                size=len(names),
                neighbors={names[other]: other for other in around},
                folder=self._group.folder,
                ipc=plan.local.ipc,
                emulation=plan.local.emulation(plan.seed),
                defaults=plan.defaults,
                binding_s=binding_s,
            )
            try:
                spawned.write()
            except OSError as error:
                raise NetworkError(f"the processes could not be started: {error}") from None
        specs = [{"node": name, **(own[rank] if own else {})} for rank, name in enumerate(names)]
        common = {"main": main, "role": "node", "piped": True, "fork": plan.local.fork, "size": len(names)}
        self._group.start(specs, common | shared)

    def send(self, rank: int, *command: object) -> None:
        """Give a worker a command, without waiting."""
        self._group.send(rank, *command)

    def send_to_all(self, *command: object) -> None:
        for rank in range(self._network.n):
            self.send(rank, *command)

    def records(self, timeout_s: float = STARTING_S) -> Iterator[Record]:
        """Those of `ProcessGroup.records`. Each ["output", rank, stream's name, bytes] is also printed."""
        for record in self._group.records(timeout_s):
            match record:
                case ["output", rank, stream, data]:
                    self._print(rank, stream, data)
                case ["started", pids]:
                    self._pids = dict(enumerate(pids))
                case ["running", rank, pid]:
                    self._pids[rank] = pid
                    self._frozen.discard(rank)
                case ["ended", rank, _]:
                    self._finish_lines(rank)
                case ["exited", rank, _]:
                    with contextlib.suppress(OSError):  # Its neighbours then wait for it until `binding_s`.
                        spawned_path(self._group.folder, rank).unlink()
            yield record

    def kill_if_frozen(self, awaited: Collection[int]) -> None:
        """Kill these workers once they, and so all that is waited for, have been stopped for a time-out.

        Only the system can tell a stopped process from one in a long C call. While another still runs, a
        stopped one may be continued and join it again.
        """
        now = time.monotonic()
        stopped = all(processes.is_stopped(self._pids[rank]) for rank in awaited)
        self._stopped_since = min(self._stopped_since, now) if stopped else math.inf
        if now - self._stopped_since > self._plan.defaults.failure_timeout:
            self._frozen.update(awaited)
            for rank in awaited:
                with contextlib.suppress(OSError):
                    os.kill(self._pids[rank], processes.KILL)

    def exit_in_words(self, rank: int, code: int) -> str:
        """What happened to a worker that has ended."""
        if rank in self._frozen:
            return "was stopped for longer than the failure time-out, and has been killed"
        return processes.exit_in_words(code)

    def close(self) -> None:
        """End every worker."""
        self._group.close()
        for rank in {rank for rank, _ in self._unfinished_lines}:
            with contextlib.suppress(OSError):
                self._finish_lines(rank)

    def _finish_lines(self, rank: int) -> None:
        for stream in ("stdout", "stderr"):
            if self._unfinished_lines.get((rank, stream)):
                self._print(rank, stream, b"\n")

    def _print(self, rank: int, stream: str, data: bytes) -> None:
        """Only whole lines are printed, so that those of different workers never mix."""
        held = self._unfinished_lines.setdefault((rank, stream), bytearray())
        # Only the new bytes are searched, or a long line that comes in small parts would take quadratic time.
        ends_a_line = b"\n" in data or b"\r" in data or held.endswith(b"\r")
        held += data
        if not ends_a_line and len(held) < _LONGEST_LINE:
            return
        lines = self._unfinished_lines.pop((rank, stream)).splitlines(keepends=True)
        # A last carriage return may be the first half of a line's end.
        if lines and not lines[-1].endswith(b"\n") and len(lines[-1]) < _LONGEST_LINE:
            self._unfinished_lines[rank, stream] = lines.pop()
        name = self._network.names[rank]
        label = f"[{name if name.isprintable() else ascii(name)}] "
        if lines and (file := getattr(sys, stream)):
            file.write("".join(label + line.decode(errors="backslashreplace") for line in lines))
            file.flush()


def worker_variables(child: Child) -> dict[str, str]:
    """In a child: the environment variables with which `Node.from_env` makes this child's node."""
    rank = child.spec["index"]
    path = spawned_path(child.spec["folder"], rank)
    return {SPAWN_VARIABLE: str(path), "RANK": str(rank), "WORLD_SIZE": str(child.spec["size"])}


class ProgramCall(NamedTuple):
    """What `accgossip.spawn` sends to each worker."""

    pickled_program: bytes
    options: dict[str, Any]
    """Keyword arguments of `Node`."""
    argv: list[str]
