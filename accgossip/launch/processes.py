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
import time
import traceback
from collections.abc import Callable, Iterable, Iterator
from typing import IO, NoReturn

from accgossip.launch import pipes

KILL = getattr(signal, "SIGKILL", signal.SIGTERM)
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")

_DYING_S = 2.0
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
        [sys.executable, "-P", "-m", __name__, main, os.environ.get("PYTHONPATH", "")],
        stdin=subprocess.PIPE,
        stdout=out,
        bufsize=0,
        env={**os.environ, **ONE_THREAD, "PYTHONPATH": path},
        start_new_session=new_session,
        creationflags=_CREATE_NEW_PROCESS_GROUP if new_session and sys.platform == "win32" else 0,
    )


class Forked:
    """Runs `main(commands, out)` in a fork, which first closes `foreign`. It offers a part of `Popen`.

    Each page of Python objects that a fork touches is copied, and that is most of the cost of starting it.
    So whatever all forks need is done once, in their parent.
    """

    def __init__(
        self, main: Callable[..., None], out: IO[bytes], foreign: Iterable[int], piped: bool
    ) -> None:
        source, sink = os.pipe() if piped else (-1, -1)
        gc.freeze()  # A collection in the fork would copy the shared pages, and close files a second time.
        self.pid = os.fork()
        if self.pid == 0:
            for descriptor in {sink, *foreign} - {-1, source}:
                with contextlib.suppress(OSError):
                    os.close(descriptor)
            _run(main, pipes.read(os.fdopen(source, "rb", 0)) if piped else iter(()), out)
        self.stdin = os.fdopen(sink, "wb", 0) if piped else None
        if piped:
            os.close(source)

    def kill(self) -> None:
        """Send SIGKILL. Call it before `wait`."""
        with contextlib.suppress(ProcessLookupError):
            os.kill(self.pid, KILL)

    def wait(self) -> None:
        """Wait for the process to end."""
        with contextlib.suppress(ChildProcessError):  # SIGCHLD is ignored, so the system has reaped it.
            os.waitpid(self.pid, 0)


def _run(main: Callable[..., None], commands: Iterator[pipes.Record], out: IO[bytes]) -> NoReturn:
    try:
        main(commands, out)
        os._exit(0)  # Threads may still be blocked on pipes.
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)


def close_standard_streams() -> None:
    """Make standard input and output the null device."""
    with open(os.devnull, "r+b") as nowhere:
        os.dup2(nowhere.fileno(), 0)
        os.dup2(nowhere.fileno(), 1)


def end_with_parent(title: str = "") -> None:
    """On Linux, be killed when the parent dies, and show as `title` in `top`."""
    _prctl(_SET_PDEATHSIG, KILL)
    _prctl(_SET_NAME, title.encode(errors="replace"))


def _state(pid: int) -> str:
    """The letter that `ps` shows. It is empty if the process has gone, or the system has no /proc."""
    try:
        with open(f"/proc/{pid}/stat", "rb") as file:
            return file.read().rpartition(b") ")[2][:1].decode()
    except OSError:
        return ""


def is_stopped(pid: int) -> bool:
    """Whether a signal has stopped the process. Only Linux tells."""
    return _state(pid) == "T"


def kill_session(leader: int) -> None:
    """On Linux, kill every other process of a session, also those that have left its process group."""
    deadline, found = time.monotonic() + _DYING_S, sys.platform == "linux"
    while found and time.monotonic() < deadline:  # A process may have forked just before it was killed.
        found = False
        for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
            with contextlib.suppress(OSError):
                if os.getsid(pid) == leader and pid != os.getpid() and _state(pid) != "Z":
                    os.kill(pid, KILL)
                    found = True


def exit_in_words(code: int) -> str:
    """What happened to a process, from its exit code or the negative of its signal."""
    return f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"


if __name__ == "__main__":
    # The pipes move off the standard streams, where any library could read or write them.
    _source, _out = os.fdopen(os.dup(0), "rb", 0), os.fdopen(os.dup(1), "wb", 0)
    close_standard_streams()
    # The user's own is put back, since a program on another Python must not find this one's library.
    del os.environ["PYTHONPATH"]
    if sys.argv[2]:
        os.environ["PYTHONPATH"] = sys.argv[2]
    _run(pkgutil.resolve_name(sys.argv[1]), pipes.read(_source), _out)
