"""A supervisor forked from the launcher, which saves importing everything a second time.

Only the command does this. A user's program may hold anything, so it gets a fresh interpreter.
"""

import contextlib
import gc
import os
import signal
import sys
import traceback
from collections.abc import Callable

_STOPPING = {signal.SIGINT, signal.SIGTERM}


def can_fork() -> bool:
    """Whether this process is known to have one thread, counting those of BLAS and ZeroMQ."""
    try:
        return sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    except OSError:
        return False


class Forked:
    """Runs `main` in a session of its own, and offers what the launcher uses of a `subprocess.Popen`."""

    def __init__(self, main: Callable[[], None]) -> None:
        (their_in, our_out), (our_in, their_out) = os.pipe(), os.pipe()
        # Until the child is inside its `try`, a signal would unwind it through the launcher's code.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPPING)
        try:
            self.pid = os.fork()
            if self.pid == 0:
                try:
                    _detach(their_in, their_out)
                    signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                    main()
                except Exception:
                    traceback.print_exc()
                finally:
                    os._exit(1)
        finally:
            os.close(their_in)
            os.close(their_out)
            self.stdin, self.stdout = os.fdopen(our_out, "wb", 0), os.fdopen(our_in, "rb", 0)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self.returncode: int | None = None

    def send_signal(self, number: int) -> None:
        """Signal the process, unless it has been reaped."""
        if self.returncode is None:
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, number)

    def terminate(self) -> None:
        """Send SIGTERM."""
        self.send_signal(signal.SIGTERM)

    def kill(self) -> None:
        """Send SIGKILL."""
        self.send_signal(signal.SIGKILL)

    def wait(self) -> None:
        """Wait for the process to end, and set `returncode`."""
        if self.returncode is None:
            self.returncode = 0
            with contextlib.suppress(ChildProcessError):  # SIGCHLD is ignored, so the system has reaped it.
                self.returncode = os.waitstatus_to_exitcode(os.waitpid(self.pid, 0)[1])


def _detach(source: int, sink: int) -> None:
    gc.freeze()  # The launcher's objects must never be collected here: their files are about to close.
    os.setsid()
    os.dup2(source, 0)
    os.dup2(sink, 1)
    os.closerange(3, 1 + max(map(int, os.listdir("/proc/self/fd"))))
