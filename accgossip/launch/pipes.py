"""Records on the pipes between the launcher, the supervisor and its children. A record is a msgpack list.

Many processes and threads write to one pipe. The system keeps only short writes whole, so a record
travels in pieces, each of which names its writer.
"""

import contextlib
import os
import select
import threading
from collections.abc import Iterator
from typing import IO, Any

import msgpack

Record = list[Any]

_NAMES_AS_GIVEN = "surrogatepass"  # A file's name may hold a lone surrogate, which is not UTF-8.
_PIECE_BYTES = getattr(select, "PIPE_BUF", 512) - 40  # The rest is for the piece's header.


def write(pipe: IO[bytes], *record: Any) -> None:
    """Write one record to an unbuffered pipe. A reader that has gone is noticed elsewhere."""
    data = memoryview(msgpack.packb(record, unicode_errors=_NAMES_AS_GIVEN))
    writer = os.getpid(), threading.get_ident()
    with contextlib.suppress(OSError):
        for at in range(0, len(data), _PIECE_BYTES):
            pipe.write(msgpack.packb((writer, at, len(data), data[at : at + _PIECE_BYTES])))


def read(pipe: IO[bytes]) -> Iterator[Record]:
    """The records on a pipe, until it closes. One that its writer did not finish is left out."""
    unfinished: dict[object, bytearray] = {}
    for writer, at, length, piece in msgpack.Unpacker(pipe, read_size=1 << 16, use_list=False):
        data = unfinished.pop(writer) if at else bytearray()
        data += piece
        if len(data) < length:
            unfinished[writer] = data
        else:
            yield msgpack.unpackb(data, unicode_errors=_NAMES_AS_GIVEN)
