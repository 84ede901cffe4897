"""How the log records of a user's function reach the handlers of its caller."""

import logging
from typing import Any

from accgossip.launch.child import Child


def _has_handler(logger: logging.Logger) -> bool:
    return any(not isinstance(handler, logging.NullHandler) for handler in logger.handlers)


def caller_levels() -> dict[str, int]:
    """The level of each logger that has one. It is empty if the caller has set up no handler."""
    known = [logging.root, *logging.root.manager.loggerDict.values()]
    loggers = [each for each in known if isinstance(each, logging.Logger)]
    if not any(map(_has_handler, loggers)):
        return {}
    return {each.name: each.level for each in loggers if each.level or each is logging.root}


def handle_in_caller(logger: str, fields: dict[str, Any]) -> None:
    """Give a worker's record to the handlers from `logger` up."""
    if fields["levelno"] > logging.root.manager.disable:
        logging.getLogger(logger).handle(logging.makeLogRecord(fields))


class _ToCaller(logging.Handler):
    def __init__(self, child: Child) -> None:
        super().__init__()
        self._child = child

    def emit(self, record: logging.LogRecord) -> None:
        # A module that sets up handlers as it is imported has done so in the caller too, so skip those.
        first = logger = logging.getLogger(record.name)
        while logger.parent:
            first, logger = logger.parent if _has_handler(logger) else first, logger.parent
        try:
            self.format(record)  # That sets its `message` and its `exc_text`.
            fields = {name: _plain(value) for name, value in vars(record).items()}
            text = f"node {self._child.spec['node']!r}: {record.message}"
            self._child.report("logged", first.name, fields | {"msg": text, "args": None, "exc_info": None})
        except Exception:
            self.handleError(record)


def _plain(value: object) -> object:
    return value if type(value) in (str, int, float, bool, type(None)) else str(value)


def forward_to_caller(child: Child, levels: dict[str, int]) -> None:
    """In a worker: log at the caller's `levels` and to its handlers, until the program calls basicConfig."""
    handler, basic_config = _ToCaller(child), logging.basicConfig

    def take_over(**options: Any) -> None:
        logging.root.removeHandler(handler)  # basicConfig does nothing while the root has a handler.
        basic_config(**options)

    for name, level in levels.items():
        logging.getLogger(name).setLevel(level)
    logging.root.addHandler(handler)
    vars(logging)["basicConfig"] = take_over
