"""Standard streams that are closed, full or narrow give no traceback, in any command."""

import io
import os
import sys
from typing import Any

from accgossip.errors import InputError


class _Output(io.FileIO):
    """Discards all that follows a failed write, or the flush at exit would fail again."""

    _failed = False

    def write(self, data: Any, /) -> int:
        if not self._failed:
            try:
                return super().write(data)
            except OSError as error:
                self._failed = True
                if self.fileno() == 1:  # A failure of standard error has nowhere to be told.
                    if isinstance(error, BrokenPipeError):  # As after `| head`. Click exits in silence.
                        raise
                    raise InputError(f"cannot write to standard output: {error.strerror}") from None
        return len(data)


def protect() -> None:
    """Make a closed stream the null device, and a failed write to standard output an InputError."""
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        stream = getattr(sys, name)
        if stream is None:
            # It takes the lowest free number. Otherwise a pipe or a result file would take the stream's.
            setattr(sys, name, open(os.devnull, "r+", errors="backslashreplace"))  # noqa: SIM115
            os.set_inheritable(getattr(sys, name).fileno(), True)
        elif number and stream is getattr(sys, f"__{name}__"):
            if not stream.isatty():
                output = io.BufferedWriter(_Output(number, "w", closefd=False))
                stream = io.TextIOWrapper(output, stream.encoding, line_buffering=True)
                setattr(sys, name, stream)
            stream.reconfigure(errors="backslashreplace")  # A node's name may not fit the encoding.
