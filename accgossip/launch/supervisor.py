"""The parent of every process of a group. It knows nothing of what its children do.

It is a fork of the command, or else a fresh interpreter, so that the user's program needs no main
guard and may have threads. It imports once and forks each child. However the launcher ends, it then
kills its children and all that they have started.
"""

import contextlib
import functools
import importlib
import os
import queue
import shutil
import signal
import time
from collections.abc import Callable, Iterator
from typing import IO, Any

from accgossip.launch import child, pipes, processes
from accgossip.threads import start_thread
from accgossip.wire.open_files import raise_file_limit

_POLL_S = 0.05
_LAST_RECORDS_S = 5.0
_LONG_BACKLOG = 1000


class _Supervisor:
    def __init__(self, out: IO[bytes]) -> None:
        self._out, self._launcher = out, os.getppid()
        self._processes: list[Any] = []
        self._alive: dict[int, int] = {}
        """The index of each child that has not been reaped, by its process id."""
        source, sink = os.pipe()
        self._from_children, self._to_self = os.fdopen(source, "rb", 0), os.fdopen(sink, "wb", 0)
        self._backlog: queue.SimpleQueue[pipes.Record] = queue.SimpleQueue()

    def start(self, specs: list[child.Spec], shared: child.Spec) -> None:
        """Start every child. No thread may exist yet, since a fork would inherit its locks."""
        self._shared = shared = {**shared, "parent": os.getpid()}
        for name in shared.get("preload", ()) if shared["fork"] else ():
            importlib.import_module(name)
        prepared: dict[str, Callable[..., None]] = {}
        foreign = [self._out.fileno(), self._from_children.fileno()]
        for index, own in enumerate(specs):
            spec = {**shared, **own, "index": index}
            if shared["fork"]:
                main = prepared.get(spec["main"]) or prepared.setdefault(spec["main"], child.prepare(spec))
                process: Any = processes.Forked(
                    functools.partial(main, spec), self._to_self, foreign, spec["piped"]
                )
                foreign += [process.stdin.fileno()] if process.stdin else []
            else:
                process = processes.start_python(f"{child.__name__}:main", self._to_self.fileno())
                pipes.write(process.stdin, spec)
            self._processes.append(process)
            self._alive[process.pid] = index
            if index % 64 == 63:
                pipes.write(self._out, "starting")
                if os.getppid() != self._launcher:
                    raise OSError("the launcher has gone")
        pipes.write(self._out, "started", list(self._alive))

    def supervise(self, commands: Iterator[pipes.Record]) -> None:
        """Pass on commands, records and exits, until the launcher ends the group or itself ends."""
        start_thread("reader", self._read_records)
        writer = start_thread("writer", self._write_records)
        sender, heartbeat_at = start_thread("commands", lambda: self._send(commands)), 0.0
        while sender.is_alive() and os.getppid() == self._launcher:
            # Through the children's pipe, so that these come after all that a child wrote before.
            for pid, code in self._exits():
                with contextlib.suppress(OSError):
                    child.publish(self._shared["folder"], str(self._alive[pid]))
                pipes.write(self._to_self, "exited", self._alive.pop(pid), code)
            if (now := time.monotonic()) >= heartbeat_at:
                heartbeat_at = now + self._shared.get("heartbeat_s", 1.0)
                pipes.write(self._to_self, "heartbeat", now)
            sender.join(_POLL_S)
        self.kill_children()
        pipes.write(self._to_self, "end")
        writer.join(_LAST_RECORDS_S)

    def _send(self, commands: Iterator[pipes.Record]) -> None:
        for index, *command in commands:
            if index == "end":
                return
            if pipe := self._processes[index].stdin:
                pipes.write(pipe, *command)

    def _read_records(self) -> None:
        """A launcher that is stopped, as by Ctrl-Z, must neither hold up the children nor fill the memory."""
        for record in pipes.read(self._from_children):
            while record[0] == "output" and self._backlog.qsize() >= _LONG_BACKLOG:
                time.sleep(_POLL_S)  # A program that prints waits for its reader, as at any pipe.
            if self._backlog.qsize() < _LONG_BACKLOG or record[0] not in ("heartbeat", "progress"):
                self._backlog.put(record)

    def _write_records(self) -> None:
        for record in iter(self._backlog.get, ["end"]):
            pipes.write(self._out, *record)

    def _exits(self) -> Iterator[tuple[int, int]]:
        if not self._shared["fork"]:
            codes = {pid: self._processes[index].poll() for pid, index in self._alive.items()}
            yield from ((pid, code) for pid, code in codes.items() if code is not None)
        while self._shared["fork"] and self._alive and (found := os.waitpid(-1, os.WNOHANG))[0]:
            if found[0] in self._alive:
                yield found[0], os.waitstatus_to_exitcode(found[1])

    def kill_children(self) -> None:
        """Children hold nothing that needs cleaning up, and SIGKILL also ends one that is frozen."""
        for pid in self._alive:
            with contextlib.suppress(OSError):
                os.kill(pid, processes.KILL)
        while self._alive:
            self._processes[self._alive.popitem()[1]].wait()


def main(commands: Iterator[pipes.Record], out: IO[bytes]) -> None:
    """Supervise a group. The first command names its folder, and the second describes its children."""
    folder, supervisor = "", _Supervisor(out)
    raise_file_limit()
    if hasattr(signal, "SIGCHLD"):  # The user's program may ignore it, and then no exit could be seen.
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        (folder,) = next(commands, [""])
        if (job := next(commands, ["end"])) != ["end"]:
            supervisor.start(*job)
            supervisor.supervise(commands)
    except OSError as error:
        pipes.write(out, "failure", f"the processes could not be started: {error}")
    supervisor.kill_children()
    processes.kill_session(os.getpid())
    shutil.rmtree(folder, ignore_errors=True)
    if hasattr(os, "killpg"):
        os.killpg(os.getpid(), processes.KILL)
