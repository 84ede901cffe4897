"""Starting, watching and ending child processes: by fork where there is one, and else by spawning."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import traceback
from collections.abc import Iterator
from types import ModuleType
from typing import IO, NoReturn

from accgossip.launch import child, pipes

_SET_PDEATHSIG, _SET_NAME = 1, 15


class ChildProcesses:
    """Forking needs a parent that has no thread and no ZeroMQ context yet.

    Each child runs `program.run_role`. A forked agent has a pipe for `send` only with `commands`.
    """

    def __init__(self, fork: bool, program: ModuleType = child, commands: bool = False) -> None:
        self._fork, self._program, self._commands = fork, program, commands
        self._inputs: dict[int, IO[bytes] | None] = {}
        self._spawned: dict[int, subprocess.Popen[bytes]] = {}
        self._prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None
        self.alive: dict[int, child.Spec] = {}
        agents_in, self._agents_out = os.pipe()
        self.from_agents = os.fdopen(agents_in, "rb", buffering=0)
        """One pipe for all agents. They write only records that are short enough to stay whole."""

    def start(self, spec: child.Spec) -> tuple[int, IO[bytes] | None]:
        """Start a child, and return its pid and the pipe on which it reports. Agents share `from_agents`."""
        if self._fork:
            pid, pipe = self._forked(spec)
        else:
            process = pipes.start_python(
                self._program.__name__, out=self._agents_out if spec["role"] == "agent" else subprocess.PIPE
            )
            pipes.write(process.stdin, spec)
            pid, pipe = process.pid, process.stdout
            self._spawned[pid], self._inputs[pid] = process, process.stdin
        self.alive[pid] = spec
        return pid, pipe

    def _forked(self, spec: child.Spec) -> tuple[int, IO[bytes] | None]:
        ends = None if spec["role"] == "agent" else os.pipe()
        inward = os.pipe() if self._commands or ends else None
        parent, pid = os.getpid(), os.fork()
        if pid == 0:
            self._run_forked(spec, parent, ends[1] if ends else self._agents_out, inward)
        if inward:
            os.close(inward[0])
            self._inputs[pid] = os.fdopen(inward[1], "wb", buffering=0)
        if not ends:
            return pid, None
        os.close(ends[1])
        return pid, open(ends[0], "rb", buffering=0)

    def _run_forked(
        self, spec: child.Spec, parent: int, out: int, inward: tuple[int, int] | None
    ) -> NoReturn:
        code = 1
        try:
            if self._prctl:
                self._prctl(_SET_PDEATHSIG, signal.SIGKILL)
                self._prctl(_SET_NAME, f"{spec['role']} {spec.get('node', '')}".strip().encode())
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, signal.SIG_DFL)
            nowhere = os.open(os.devnull, os.O_RDWR)
            os.dup2(nowhere, 0)  # The launcher must see its pipes close when the supervisor ends.
            os.dup2(nowhere, 1)
            commands = None
            if inward:  # Each child must see its own pipe close, too.
                os.close(inward[1])
                for pipe in filter(None, self._inputs.values()):
                    pipe.close()
                commands = pipes.read(os.fdopen(inward[0], "rb", buffering=0))
            if os.getppid() == parent:
                self._program.run_role(spec, os.fdopen(out, "wb", buffering=0), commands)
            code = 0
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(code)

    def send(self, pid: int, *command: object) -> None:
        """Write a record to a child's `commands`. No signal could serve: on Windows, any kills."""
        pipes.write(self._inputs[pid], *command)

    def ended(self) -> Iterator[tuple[child.Spec, int]]:
        """The children that have ended since the last call, each with its exit code, or minus its signal."""
        codes = {pid: code for pid, process in self._spawned.items() if (code := process.poll()) is not None}
        while self._fork and len(codes) < len(self.alive) and (found := os.waitpid(-1, os.WNOHANG))[0]:
            codes[found[0]] = os.waitstatus_to_exitcode(found[1])
        for pid in codes.keys() & self.alive.keys():
            yield self.alive.pop(pid), codes[pid]

    def end_all(self) -> None:
        """Children hold nothing that needs cleaning up, and SIGKILL also ends one that is frozen."""
        for pid in self.alive:
            with contextlib.suppress(OSError):
                os.kill(pid, getattr(signal, "SIGKILL", signal.SIGTERM))
        for pid in self.alive:
            if self._fork:
                os.waitpid(pid, 0)
            else:
                self._spawned[pid].wait()
        self.alive.clear()
        os.close(self._agents_out)
