"""`accgossip spawn`: a command for each node. A child of the group starts it, and passes on its output."""

import contextlib
import logging
import math
import os
import queue
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import IO

from accgossip.errors import InputError, NetworkError
from accgossip.jobs.spawn.workers import WorkerPlan, Workers, worker_variables
from accgossip.launch import processes
from accgossip.launch.child import Child
from accgossip.launch.pipes import Record
from accgossip.threads import start_thread

_STOPPING_S = 5.0
_RESTART_PAUSE_S = 1.0
_PIPE_BYTES = 1 << 16
_LAST_OUTPUT_S = 0.5

_log = logging.getLogger(__name__)


def spawn_command(
    command: Sequence[str], plan: WorkerPlan, restarts: int, notify: Callable[[str], None]
) -> list[str]:
    """Run `command` for each node until all have ended, and return the nodes on which it failed for good.

    The plan's `on_failure` also says whether such a failure stops the others. A node's command is started
    again at most `restarts` times. Raises InputError if it cannot be started, and NetworkError if the
    supervisor is lost.
    """
    network = plan.network
    if not shutil.which(command[0]):
        raise InputError(f"there is no program {command[0]!r}, or it is not executable")
    # Without the last, Python would hold its lines back, since they go to a pipe.
    variables = {**processes.ONE_THREAD, "PYTHONUNBUFFERED": "1", **os.environ}
    running, restarted, failed = set(range(network.n)), [0] * network.n, list[str]()
    stop_by = math.inf
    with (
        contextlib.closing(Workers(plan, "workers", own_process=True)) as workers,
        _deferred_interrupt() as interrupts,
    ):
        workers.start(f"{__name__}:main", {"command": list(command), "variables": variables})
        for record in workers.records():
            match record:
                case ["ended" | "exited", index, code] if code == 0 or stop_by < math.inf:
                    running.discard(index)
                case ["ended" | "exited" as kind, index, code] if index in running:
                    what = f"node {network.names[index]!r} {workers.exit_in_words(index, code)}"
                    if kind == "ended" and restarted[index] < restarts:
                        restarted[index] += 1
                        notify(f"{what}; restart {restarted[index]} of at most {restarts}")
                        workers.send(index, "restart")
                    else:
                        notify(what)
                        running.discard(index)
                        failed.append(network.names[index])
                case ["heartbeat", _]:
                    workers.kill_if_frozen(running)
                case ["refused", index, reason]:
                    raise InputError(f"cannot start {command[0]!r}: {reason}")
                case ["failure", reason]:
                    raise NetworkError(reason)
            if stop_by == math.inf and (interrupts or (failed and plan.defaults.on_failure == "abort")):
                stop_by = time.monotonic() + _STOPPING_S  # The commands may save their work until then.
                for index in running:
                    workers.send(index, "stop")
            if not running or time.monotonic() > stop_by:
                break
    return failed


@contextlib.contextmanager
def _deferred_interrupt() -> Iterator[list[int]]:
    """List a first SIGINT or SIGTERM, and raise KeyboardInterrupt at the block's end or at a second one."""
    received: list[int] = []

    def handle(number: int, _: object) -> None:
        received.append(number)
        if len(received) > 1:
            raise KeyboardInterrupt

    with contextlib.ExitStack() as handlers:
        for number in (signal.SIGINT, signal.SIGTERM):
            handlers.callback(signal.signal, number, signal.signal(number, handle))
        yield received
    if received:
        raise KeyboardInterrupt


def main(child: Child) -> None:
    """Run the command and report "ended", and do so again for each "restart". A "stop" terminates it."""
    events: queue.SimpleQueue[Record] = queue.SimpleQueue()
    child.on_command(events.put)
    variables = child.spec["variables"] | worker_variables(child)
    while True:
        try:
            child.report("ended", _run(child, variables, events))
        except OSError as error:
            child.report("refused", error.strerror)
        while events.get() != ["restart"]:
            pass
        time.sleep(_RESTART_PAUSE_S)


def _run(child: Child, variables: dict[str, str], events: "queue.SimpleQueue[Record]") -> int:
    process = subprocess.Popen(
        child.spec["command"],
        bufsize=0,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=variables,
        preexec_fn=processes.end_with_parent if sys.platform == "linux" else None,
    )
    _log.info("started as process %d", process.pid)
    child.report("running", process.pid)
    streams = [_Stream(child, name, getattr(process, name)) for name in ("stdout", "stderr")]
    start_thread("command", lambda: events.put(["ended", process.wait()]))
    while events.get() == ["stop"]:
        process.terminate()
    for stream in streams:
        stream.finish()
    return process.returncode


class _Stream:
    """Passes one of the command's standard streams on to the launcher."""

    def __init__(self, child: Child, name: str, pipe: IO[bytes]) -> None:
        self._sending = threading.Lock()

        def pass_on() -> None:
            with pipe:
                while data := pipe.read(_PIPE_BYTES):
                    with self._sending:
                        child.report("output", name, data)

        self._thread = start_thread(name, pass_on)

    def finish(self) -> None:
        """Wait for the output of a command that has ended: one read that is under way, and one more.

        The end of the pipe may never come, since a process that the command left behind may hold it.
        """
        for _ in range(2):
            self._thread.join(_LAST_OUTPUT_S)
            with self._sending:
                pass
