"""One process of a group, from the inside. Its `spec` holds only what that process may know."""

import contextlib
import logging
import os
import pkgutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from accgossip.launch import pipes, processes
from accgossip.wire.keys import ClusterKey
from accgossip.wire.sockets import ZmqTransport

Spec = dict[str, Any]
"""`main` names the function that gets the `Child`, as "module:function". `role`, and `node` if there is
one, name the process. A fork is sent commands only with `piped`. The rest is for `main`."""

_LOGGED = ("name", "levelno", "levelname", "created", "msecs", "process", "module", "funcName", "lineno")


def address_file(spec: Spec, index: int) -> Path:
    """Where a child leaves its address. The file is empty if the child ended without one."""
    return Path(spec["folder"], f"{index}.address")


class Child:
    """What the `main` of a spec uses to reach the launcher and the other children."""

    def __init__(self, spec: Spec, commands: Iterator[pipes.Record], out: IO[bytes]) -> None:
        self.spec, self.commands, self._out = spec, commands, out

    def report(self, kind: str, *content: object) -> None:
        """Send the launcher the record [kind, this child's index, *content]. Any thread may call it."""
        pipes.write(self._out, kind, self.spec["index"], *content)

    def on_command(self, handle: Callable[[pipes.Record], None] = lambda command: None) -> None:
        """Handle the launcher's commands on a thread from now on, and exit if the supervisor dies."""

        def listen() -> None:
            for command in self.commands:
                handle(command)
            os._exit(1)

        if self.spec["piped"] or not self.spec["fork"]:
            processes.in_thread("commands", listen)

    def bind(self, **options: Any) -> ZmqTransport:
        """This child's sockets, with the `options` of `ZmqTransport`."""
        spec = self.spec
        listen = f"ipc://{spec['folder']}/{spec['index']}" if spec["ipc"] else "tcp://127.0.0.1:*"
        return ZmqTransport(listen, ClusterKey(spec["key"]) if spec["key"] else None, **options)

    def publish(self, address: str) -> None:
        """Give the other children this one's address."""
        path = address_file(self.spec, self.spec["index"])
        path.with_suffix(".partial").write_bytes(address.encode())
        path.with_suffix(".partial").replace(path)

    def address_of(self, index: int, deadline: float) -> str:
        """Wait for another child's address. It is empty if that child ends or the deadline comes first."""
        began_at = time.monotonic()
        while True:
            with contextlib.suppress(FileNotFoundError):
                return address_file(self.spec, index).read_bytes().decode()
            if (now := time.monotonic()) > deadline:
                return ""
            time.sleep(min(0.001 + (now - began_at) / 4, 0.1))


class _ToLauncher(logging.Handler):
    def __init__(self, child: Child, label: str) -> None:
        super().__init__()
        self._child, self._label = child, label

    def emit(self, record: logging.LogRecord) -> None:
        fields = {name: getattr(record, name) for name in _LOGGED}
        self._child.report("log", {**fields, "msg": f"{self._label}: {record.getMessage()}"})


def main(commands: Iterator[pipes.Record], out: IO[bytes], spec: Spec | None = None) -> None:
    """Be the child that `spec` describes. A fresh interpreter gets its spec as the first command."""
    spec = spec or next(commands)[0]
    role, node, child = spec["role"], spec.get("node"), Child(spec, commands, out)
    processes.end_with_parent(role if node is None else f"{role} {node}")
    if spec["fork"] and os.getppid() != spec["parent"]:
        return
    if hasattr(os, "nice"):
        os.nice(spec.get("niceness", 0))  # Before ZeroMQ starts its threads, which inherit it.
    logger, label = logging.getLogger("accgossip"), role if node is None else f"{role} {node!r}"
    logger.handlers, logger.propagate = [_ToLauncher(child, label)], False
    logger.setLevel(max(spec["log_level"], 1))  # Level 0 would defer to this process's root logger.
    pkgutil.resolve_name(spec["main"])(child)
