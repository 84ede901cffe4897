"""Carry the log records of child processes to the `logging` configuration of the launcher."""

import logging
from typing import IO, Any

from accgossip.launch import pipes

RECORD = "log"
"""The kind of a pipe record that holds a log record."""

_ROOT = "accgossip"
_LONGEST_TEXT = 900  # In any encoding the record then fits in one atomic write to a shared pipe (PIPE_BUF).
_COPIED = ("name", "levelno", "levelname", "created", "msecs", "process", "module", "funcName", "lineno")


def lowest_level() -> int:
    """The lowest level that any of this package's loggers accepts in this process."""
    names = [name for name in list(logging.root.manager.loggerDict) if name.startswith(f"{_ROOT}.")]
    return min(logging.getLogger(name).getEffectiveLevel() for name in (_ROOT, *names))


class _PipeHandler(logging.Handler):
    def __init__(self, pipe: IO[bytes] | None, role: str) -> None:
        super().__init__()
        self._pipe, self._role = pipe, role

    def emit(self, record: logging.LogRecord) -> None:
        text = f"{self._role}: {record.getMessage()}"[:_LONGEST_TEXT]
        pipes.write(self._pipe, RECORD, text, *(getattr(record, name) for name in _COPIED))


def forward(pipe: IO[bytes] | None, level: int, role: str) -> None:
    """In a child: send records of `level` and above to `pipe` and nowhere else, prefixed with `role`."""
    logger = logging.getLogger(_ROOT)
    logger.handlers, logger.propagate = [_PipeHandler(pipe, role)], False
    logger.setLevel(max(level, 1))  # Level 0 would defer to the child's root logger.


def emit(text: str, *copied: Any) -> None:
    """In the launcher: handle a record from `forward` as if it had been logged here."""
    record = logging.makeLogRecord({"msg": text, **dict(zip(_COPIED, copied, strict=True))})
    logger = logging.getLogger(record.name)
    if logger.isEnabledFor(record.levelno):
        logger.handle(record)
