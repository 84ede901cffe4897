"""The launcher's end of a supervisor: its commands, its records, and the clean-up however it ends."""

import contextlib
import importlib
import os
import queue
import shutil
import signal
import subprocess
import threading

from accgossip.errors import NetworkError
from accgossip.launch import logs, pipes
from accgossip.launch.forked import Forked, can_fork

POLL_S = 0.25
STARTING_S = 60.0
_REAPING_S = 30.0


def _start_supervisor(module: str, own_process: bool) -> "Forked | subprocess.Popen[bytes]":
    """In a session of its own, Ctrl-C reaches only the launcher, which can then save what there is."""
    try:
        if own_process and can_fork():
            # Imported after the fork, so that the launcher can go on planning meanwhile.
            return Forked(lambda: importlib.import_module(module).main())
        return pipes.start_python(module, new_session=True)
    except OSError as error:
        raise NetworkError(f"the processes could not be started: {error}") from None


class SupervisorProcess:
    """Runs the `main` of `module` in another process, until `close`. Raises NetworkError if it cannot start.

    `own_process` says that no user's code runs in this process, so that it may be forked.
    """

    def __init__(self, module: str, own_process: bool) -> None:
        self._events: queue.SimpleQueue[pipes.Record] = queue.SimpleQueue()
        self._supervisor = _start_supervisor(module, own_process)
        self._reader = pipes.forward(pipes.read(self._supervisor.stdout), self._events.put, "supervisor")
        # Written by a thread, since a stopped supervisor would block a long command for ever.
        self._commands: queue.SimpleQueue[tuple[object, ...]] = queue.SimpleQueue()
        self._writer = threading.Thread(target=self._write_commands, name="accgossip commands", daemon=True)
        self._writer.start()
        self._cleaned_up = False
        self._folder: str | None = None
        self.running = False
        """Whether it has started all its children."""

    def send(self, *command: object) -> None:
        """Give the supervisor a command, without waiting."""
        self._commands.put(command)

    def _write_commands(self) -> None:
        command = None
        with contextlib.suppress(ValueError):  # The supervisor has ended, and `close` has closed the pipe.
            while command != ("end",):
                command = self._commands.get()
                pipes.write(self._supervisor.stdin, *command)

    def receive(self) -> pipes.Record | None:
        """The next record, or None after `POLL_S` without one. Log records are also handled here."""
        try:
            record = self._events.get(timeout=POLL_S)
        except queue.Empty:
            return None
        kind, *content = record
        if kind == logs.RECORD:
            logs.emit(*content)
        elif kind == "folder":
            self._folder = content[0]
        self.running |= kind == "started"
        self._cleaned_up |= kind == "cleaned up"
        return record

    def close(self) -> None:
        """End the supervisor and every process that it started."""
        supervisor = self._supervisor
        try:
            self.send("end")
            if not self.running:
                supervisor.terminate()  # It reads no commands while it forks.
            elif hasattr(signal, "SIGCONT"):
                supervisor.send_signal(signal.SIGCONT)
            self._reader.join(_REAPING_S)
            while not self._events.empty():
                self.receive()
        finally:
            if not self._cleaned_up:  # Its exit code cannot tell: where SIGCHLD is ignored, that reads 0.
                with contextlib.suppress(OSError, AttributeError):
                    os.killpg(supervisor.pid, signal.SIGKILL)
                if self._folder:
                    shutil.rmtree(self._folder, ignore_errors=True)
            supervisor.kill()
            supervisor.wait()
            self._writer.join(POLL_S)
            for pipe in (supervisor.stdin, supervisor.stdout):
                if pipe:
                    pipe.close()
