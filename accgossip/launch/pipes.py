"""Records on the pipes between the launcher, the supervisor and its children: msgpack lists, in a stream."""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from typing import IO, Any

import msgpack

Record = list[Any]
CLOSED = "closed"

_NAMES_AS_GIVEN = "surrogatepass"  # A file's name may hold a lone surrogate, which is not UTF-8.
_CREATE_NEW_PROCESS_GROUP = 0x200


def start_python(
    module: str, new_session: bool = False, out: int = subprocess.PIPE
) -> "subprocess.Popen[bytes]":
    """A fresh interpreter that finds the same packages as this one, and holds BLAS to one thread.

    With `new_session`, the terminal's Ctrl-C reaches neither it nor its children.
    """
    one_thread = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS"), "1")
    path = os.pathsep.join(os.path.abspath(entry) for entry in sys.path)
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module],
        stdin=subprocess.PIPE,
        stdout=out,
        bufsize=0,
        env={**os.environ, **one_thread, "PYTHONPATH": path},
        start_new_session=new_session,
        creationflags=_CREATE_NEW_PROCESS_GROUP if new_session and sys.platform == "win32" else 0,
    )


def write(pipe: IO[bytes] | None, *record: Any) -> None:
    """Write one record to an unbuffered pipe. A reader that has gone is noticed elsewhere."""
    data = memoryview(msgpack.packb(record, unicode_errors=_NAMES_AS_GIVEN))
    with contextlib.suppress(OSError):
        while pipe and data:
            data = data[pipe.write(data) :]


def read(pipe: IO[bytes] | None) -> Iterator[Record]:
    """The records on a pipe, until it closes."""
    unpacker = msgpack.Unpacker(max_buffer_size=0, unicode_errors=_NAMES_AS_GIVEN)
    while pipe and (data := pipe.read(1 << 16)):
        unpacker.feed(data)
        yield from unpacker


def forward(records: Iterator[Record], to: Callable[[Record], None], source: str) -> threading.Thread:
    """Pass records on from a thread, and then [CLOSED, source]."""

    def pass_on() -> None:
        for record in records:
            to(record)
        to([CLOSED, source])

    thread = threading.Thread(target=pass_on, name=f"accgossip {source} pipe", daemon=True)
    thread.start()
    return thread


def standard() -> tuple[IO[bytes], IO[bytes]]:
    """This process's standard input and output, unbuffered."""
    return open(0, "rb", buffering=0, closefd=False), open(1, "wb", buffering=0, closefd=False)
