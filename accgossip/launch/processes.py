"""The two ways to start a process of this package: as a fork, and as a fresh interpreter.

Either way the process runs `main(commands, out)`, on the records that it is sent and a pipe to write to.
"""

import contextlib
import ctypes
import gc
import os
import pkgutil
import signal
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterable
from typing import NoReturn

from accgossip.launch import pipes

KILL = getattr(signal, "SIGKILL", signal.SIGTERM)
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")

_STOPPING = {signal.SIGINT, signal.SIGTERM}
_CREATE_NEW_PROCESS_GROUP = 0x200
_SET_PDEATHSIG, _SET_NAME = 1, 15
_prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else lambda *_: None


def can_fork() -> bool:
    """Whether this process is known to have one thread, counting those of BLAS and ZeroMQ."""
    try:
        return sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    except OSError:
        return False


def start_python(main: str, out: int, new_session: bool = False) -> "subprocess.Popen[bytes]":
    """Run `main`, given as "module:function", in an interpreter that finds the same packages as this one."""
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, main],
        stdin=subprocess.PIPE,
        stdout=out,
        bufsize=0,
        env={**os.environ, **ONE_THREAD, "PYTHONPATH": path},
        start_new_session=new_session,
        creationflags=_CREATE_NEW_PROCESS_GROUP if new_session and sys.platform == "win32" else 0,
    )


class Forked:
    """Runs `main` in a fork, which first closes `foreign`. It offers a part of `subprocess.Popen`."""

    def __init__(self, main: Callable[..., None], out: int, foreign: Iterable[int], piped: bool) -> None:
        source, sink = os.pipe() if piped else (os.open(os.devnull, os.O_RDONLY), None)
        self.stdin = None if sink is None else os.fdopen(sink, "wb", 0)
        gc.freeze()  # A collection in the fork would copy the shared pages, and close files a second time.
        # Until the fork has its own handlers, a signal would unwind it through its parent's code.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _STOPPING)
        try:
            self.pid = os.fork()
            if self.pid == 0:
                os.dup2(source, 0)
                os.dup2(out, 1)
                for descriptor in {source, sink, out, *foreign} - {None, 0, 1, 2}:
                    with contextlib.suppress(OSError):
                        os.close(descriptor or 0)
                for number in _STOPPING:
                    signal.signal(number, signal.SIG_DFL)
                signal.pthread_sigmask(signal.SIG_SETMASK, mask)
                _run(main)
        finally:
            os.close(source)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def wait(self) -> None:
        """Wait for the process to end."""
        with contextlib.suppress(ChildProcessError):  # SIGCHLD is ignored, so the system has reaped it.
            os.waitpid(self.pid, 0)


def _run(main: Callable[..., None]) -> NoReturn:
    """Move the two pipes off the standard streams, where any library could read or write them."""
    try:
        source, out = os.fdopen(os.dup(0), "rb", 0), os.fdopen(os.dup(1), "wb", 0)
        with open(os.devnull, "r+b") as nowhere:
            os.dup2(nowhere.fileno(), 0)
            os.dup2(nowhere.fileno(), 1)
        main(pipes.read(source), out)
        os._exit(0)  # Threads may still be blocked on pipes.
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def end_with_parent(title: str = "") -> None:
    """On Linux, be killed when the parent dies, and show as `title` in `top`."""
    _prctl(_SET_PDEATHSIG, KILL)
    _prctl(_SET_NAME, title.encode(errors="replace"))


def in_thread(name: str, work: Callable[[], object]) -> threading.Thread:
    """Start a thread that does not hold up the process's exit."""
    thread = threading.Thread(target=work, name=f"accgossip {name}", daemon=True)
    thread.start()
    return thread


def exit_in_words(code: int) -> str:
    """What happened to a process, from its exit code or the negative of its signal."""
    return f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"


if __name__ == "__main__":
    _run(lambda commands, out: pkgutil.resolve_name(sys.argv[1])(commands, out))
