"""The parent of every process of a local run.

It is a fork of the command, or else a fresh interpreter, so that the user's program needs no main
guard and may have threads. It imports once and forks each role. When its standard input closes, as
it does however the launcher ends, it kills and reaps them all.
"""

import contextlib
import gc
import itertools
import os
import queue
import select
import shutil
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from typing import IO, Any

from accgossip.launch import logs, pipes
from accgossip.launch.capacity import raise_file_limit
from accgossip.launch.child import Spec
from accgossip.launch.children import ChildProcesses
from accgossip.roles.messages import Gone
from accgossip.wire.codec import encode, new_id
from accgossip.wire.keys import ClusterKey
from accgossip.wire.sockets import ZmqTransport

_POLL_S = 0.05
_HEARTBEAT_S = 1.0
_LOOPBACK = "tcp://127.0.0.1:*"
_LONGEST_FOLDER = 64  # The path of an ipc socket stops at 107 bytes.


class Supervisor:
    """Starts the roles of `job`, and reports to the launcher on `out`. Closing `held` ends them all."""

    def __init__(self, job: dict[str, Any], out: IO[bytes], held: contextlib.ExitStack) -> None:
        self._job, self._out, self._held = job, out, held
        self._run, self._launcher = new_id(), os.getppid()
        self._folder = _private_folder() if job["transport"] == "ipc" else None
        if self._folder:
            held.callback(shutil.rmtree, self._folder, ignore_errors=True)
        self._children = self._child_processes(job["fork"])
        self._readers: list[threading.Thread] = []
        held.callback(self._forward_last_logs)
        held.callback(self._children.end_all)
        self._events: queue.SimpleQueue[pipes.Record] = queue.SimpleQueue()
        self._transport: ZmqTransport | None = None

    def _child_processes(self, fork: bool) -> ChildProcesses:
        return ChildProcesses(fork)

    def _start(self, role: str, name: str, spec: Spec) -> tuple[int, IO[bytes] | None]:
        listen = f"ipc://{self._folder}/{name}" if self._folder else _LOOPBACK
        shared = {name: self._job[name] for name in ("key", "log_level")}
        return self._children.start({"role": role, "listen": listen, **shared, **spec})

    def start(self, commands: Iterator[pipes.Record]) -> None:
        """Start every role. Raises OSError if one cannot be started."""
        job = self._job
        pipes.write(self._out, "folder", self._folder)
        gc.freeze()  # Or each child's collections would copy the pages that they all share.
        coordinator = {"run": self._run, **job["coordinator"]}
        self._coordinator_pid, pipe = self._start("coordinator", "coordinator", coordinator)
        from_coordinator = pipes.read(pipe)
        if job["fork"] and pipe and not select.select([pipe], [], [], job["member"]["join_timeout_s"])[0]:
            raise OSError("the coordinator did not start")
        self._coordinator: str = next(from_coordinator, ["address", ""])[1]
        if not self._coordinator:
            raise OSError("the coordinator ended as it started")
        if job["plan"]:
            self._children.send(self._coordinator_pid, "plan", job["plan"])
        member = {"coordinator": self._coordinator, **job["member"]}
        self._collector, pipe = self._start("collector", "collector", member)
        pids = {}
        for index, (node, value) in enumerate(job["agents"]):
            pids[node], _ = self._start("agent", str(index), {"node": node, "value": value, **member})
            self._check_launcher(index)
        pipes.write(self._out, "started", pids)
        pipes.forward(commands, self._events.put, "launcher")
        self._readers = [
            pipes.forward(from_coordinator, self._events.put, "coordinator"),
            pipes.forward(pipes.read(pipe), self._events.put, "collector"),
            pipes.forward(pipes.read(self._children.from_agents), self._events.put, "agents"),
        ]

    def _check_launcher(self, index: int) -> None:
        """Between the starts of many agents, give a sign of life, and stop if nobody waits for them."""
        if index % 64 == 63:
            pipes.write(self._out, "alive")
            if os.getppid() != self._launcher:
                raise OSError("the launcher has gone")

    def _forward_last_logs(self) -> None:
        """The children have ended, so their pipes have closed."""
        for reader in self._readers:
            reader.join(_HEARTBEAT_S)
        while not self._events.empty():
            if (record := self._events.get())[0] == logs.RECORD:
                pipes.write(self._out, *record)

    def supervise(self) -> None:
        """Pass on the children's records and exits, until the launcher ends the run or itself ends."""
        heartbeat_at = 0.0
        while os.getppid() == self._launcher:
            with contextlib.suppress(queue.Empty):
                record = self._events.get(timeout=_POLL_S)
                if record in (["end"], [pipes.CLOSED, "launcher"]):
                    return
                if record == ["interrupt"]:
                    self._children.send(self._collector, *record)
                elif record[0] == "plan":
                    self._children.send(self._coordinator_pid, *record)
                else:
                    pipes.write(self._out, *record)
            for spec, code in self._children.ended():
                self._on_child_exit(spec, code)
            self._on_poll()
            if time.monotonic() > heartbeat_at:
                heartbeat_at = time.monotonic() + _HEARTBEAT_S
                pipes.write(self._out, "alive")

    def _on_poll(self) -> None:
        """For a subclass that has work to do by the clock."""

    def _on_child_exit(self, spec: Spec, code: int) -> None:
        how = exit_in_words(code)
        if spec["role"] != "agent":
            if code:  # One that ends in good order gives its own reason.
                pipes.write(self._out, "failure", f"the {spec['role']} {how}")
            return
        if self._transport is None:
            key = ClusterKey(self._job["key"]) if self._job["key"] else None
            listen = f"ipc://{self._folder}/supervisor" if self._folder else _LOOPBACK
            self._transport = ZmqTransport(listen, key)
        self._transport.send(self._coordinator, encode(self._run, 0, 0, 0, Gone(spec["node"], how)))
        if all(other["role"] != "agent" for other in self._children.alive.values()):
            self._events.put(["agents ended"])


def exit_in_words(code: int) -> str:
    """What happened to a child, from the code that `ChildProcesses.ended` gives."""
    return f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"


def _private_folder() -> str:
    usual = tempfile.gettempdir()
    usable = usual.isprintable() and len(os.fsencode(usual)) < _LONGEST_FOLDER  # ZeroMQ takes only UTF-8.
    return tempfile.mkdtemp(prefix="accgossip-", dir=usual if usable else "/tmp")


def _stop_once(*_: object) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def main(kind: type[Supervisor] = Supervisor) -> None:
    """Be a supervisor of this `kind`, for the job that comes on standard input. It never returns."""
    source, out = pipes.standard()
    commands = pipes.read(source)
    raise_file_limit()
    if hasattr(signal, "SIGCHLD"):  # The user's program may ignore it, and then no exit could be seen.
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    with contextlib.ExitStack() as held, contextlib.suppress(KeyboardInterrupt):
        signal.signal(signal.SIGTERM, _stop_once)
        try:
            for (job,) in itertools.islice(commands, 1):
                if not isinstance(job, dict):  # The launcher was interrupted before it had made the job.
                    break
                supervisor = kind(job, out, held)
                supervisor.start(commands)
                supervisor.supervise()
        except OSError as error:
            pipes.write(out, "failure", f"the processes could not be started: {error}")
        signal.signal(signal.SIGTERM, signal.SIG_IGN)  # Nothing may interrupt the clean-up.
    pipes.write(out, "cleaned up")
    os._exit(0)  # Threads are still blocked on pipes, and nothing is left to flush.


if __name__ == "__main__":
    main()
