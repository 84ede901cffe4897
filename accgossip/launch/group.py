"""A group of supervised processes on this machine, as the launcher sees it."""

import logging
import os
import pkgutil
import queue
import shutil
import signal
import tempfile
import time
from collections.abc import Iterator
from typing import IO

from accgossip.errors import NetworkError
from accgossip.launch import pipes, processes
from accgossip.launch.child import Spec, publish
from accgossip.threads import start_thread

POLL_S = 0.25
STARTING_S = 60.0
GRACE_S = 2.0

_SUPERVISOR = "accgossip.launch.supervisor:main"
_STOPPING = {signal.SIGINT, signal.SIGTERM}
_REAPING_S = 30.0
_LONGEST_FOLDER = 64  # The path of an ipc socket stops at 107 bytes.


class ProcessGroup:
    """Starts a supervisor, or raises NetworkError. After `close`, no process of the group is left.

    The supervisor has a session of its own, so Ctrl-C reaches only the launcher, which can then save what
    there is. It is forked if `own_process` says that no user's code runs in this process. `members` is
    what messages call the children.
    """

    def __init__(self, members: str, own_process: bool) -> None:
        self._members, self._running, self._ended = members, False, False
        try:
            usual = tempfile.gettempdir()
            usable = usual.isprintable() and len(os.fsencode(usual)) < _LONGEST_FOLDER  # ZeroMQ needs UTF-8.
            self.folder = tempfile.mkdtemp(prefix="accgossip-", dir=usual if usable else "/tmp")
            """Only this user can enter it. It is removed with the group."""
            source, sink = os.pipe()
            self._source = os.fdopen(source, "rb", 0)
            with open(sink, "wb", 0) as out:
                forked = own_process and processes.can_fork()
                self._supervisor = _fork(out) if forked else processes.start_python(_SUPERVISOR, sink, True)
        except OSError as error:
            shutil.rmtree(getattr(self, "folder", ""), ignore_errors=True)
            raise NetworkError(f"the processes could not be started: {error}") from None
        self._records: queue.Queue[pipes.Record] = queue.Queue(maxsize=1000)
        self._commands: queue.SimpleQueue[tuple[object, ...]] = queue.SimpleQueue()
        self._commands.put((self.folder,))
        start_thread("records", self._read_records)
        # Written by a thread, since a stopped supervisor would block a long command for ever.
        self._writer = start_thread("commands", self._write_commands)

    def start(self, specs: list[Spec], shared: Spec) -> None:
        """Start a child for each of `specs`, which adds to `shared`. A child's index is its place there."""
        loggers = [name for name in list(logging.root.manager.loggerDict) if name.startswith("accgossip.")]
        level = min(logging.getLogger(name).getEffectiveLevel() for name in ("accgossip", *loggers))
        self._commands.put((specs, {**shared, "folder": self.folder, "log_level": level}))

    def send(self, index: int, *command: object) -> None:
        """Give a child a command, without waiting. No signal could serve: on Windows, any signal kills."""
        self._commands.put((index, *command))

    def publish(self, name: str, *content: object) -> None:
        """Leave a record for `Child.wait_for`. Unlike a command, it arrives while children still start."""
        try:
            publish(self.folder, name, *content)
        except OSError as error:
            raise NetworkError(f"the processes could not be started: {error}") from None

    def records(self, timeout_s: float) -> Iterator[pipes.Record]:
        """The children's records, until the supervisor has ended, and among them these:

        ["started", pids], once all children exist; ["exited", index, code], after a child's last record;
        ["heartbeat", time], every `heartbeat_s` of the shared spec; ["idle"], after `POLL_S` with no record;
        and ["failure", reason], if the supervisor fails or is silent for longer than `timeout_s`.
        Heartbeats and "progress" records are dropped while the launcher does not read.
        """
        silent_s = 0.0  # Counted in polls, not by the clock, so that time spent under Ctrl-Z does not count.
        while not self._ended:
            try:
                record, silent_s = self._records.get(timeout=POLL_S), 0.0
            except queue.Empty:
                record, silent_s = ["idle"], silent_s + POLL_S
            if silent_s > (timeout_s + GRACE_S if self._running else STARTING_S):
                record = ["failure", f"the parent of the {self._members} stopped answering"]
            elif record[0] == "closed":
                record, self._ended = ["failure", f"the parent of the {self._members} was killed"], True
            elif record[0] == "log":
                logged = logging.makeLogRecord(record[2])
                if (logger := logging.getLogger(logged.name)).isEnabledFor(logged.levelno):
                    logger.handle(logged)
            self._running |= record[0] == "started"
            yield record

    def close(self) -> None:
        """End the supervisor and every process that it started."""
        try:
            self._commands.put(("end",))
            if self._running:  # Before that it reads no commands, and its children have nothing to say.
                self._signal(getattr(signal, "SIGCONT", 0))
                deadline = time.monotonic() + _REAPING_S
                for record in self.records(_REAPING_S):
                    if record[0] == "failure" or time.monotonic() > deadline:
                        break
        finally:
            if not self._signal(processes.KILL):
                self._supervisor.kill()
            processes.kill_session(self._supervisor.pid)
            self._supervisor.wait()
            deadline = time.monotonic() + GRACE_S
            while self._signal(processes.KILL) and time.monotonic() < deadline:
                time.sleep(0.005)
            shutil.rmtree(self.folder, ignore_errors=True)
            self._writer.join(POLL_S)

    def _signal(self, number: int) -> bool:
        """Signal every process of the group, and say whether there was any. Windows has no such groups."""
        try:
            os.killpg(self._supervisor.pid, number)
        except (OSError, AttributeError):
            return False
        return True

    def _read_records(self) -> None:
        with self._source:
            for record in pipes.read(self._source):
                self._records.put(record)
        self._records.put(["closed"])

    def _write_commands(self) -> None:
        assert self._supervisor.stdin
        with self._supervisor.stdin as pipe:
            for command in iter(self._commands.get, ("end",)):
                pipes.write(pipe, *command)
            pipes.write(pipe, "end")  # A fork of the user's program may hold the pipe open.


def _fork(out: IO[bytes]) -> processes.Forked:
    def main(*arguments: object) -> None:
        os.setsid()
        processes.close_standard_streams()
        for number in _STOPPING:
            signal.signal(number, signal.SIG_DFL)
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        pkgutil.resolve_name(_SUPERVISOR)(*arguments)  # Imported here, while the launcher goes on planning.

    foreign = set(map(int, os.listdir("/proc/self/fd"))) - {0, 1, 2, out.fileno()}
    # Until the fork has its own handlers, a signal would unwind it through the launcher's code.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPPING)
    try:
        return processes.Forked(main, out, foreign, piped=True)
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
