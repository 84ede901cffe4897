"""One process of a group, from the inside. Its `spec` holds only what that process may know."""

import itertools
import logging
import os
import pkgutil
import time
from collections.abc import Callable, Iterator
from typing import IO, Any

from accgossip.launch import pipes, processes
from accgossip.threads import start_thread
from accgossip.wire.keys import ClusterKey
from accgossip.wire.sockets import ZmqTransport

Spec = dict[str, Any]
"""`main` names the function that gets the `Child`, as "module:function". `role`, and `node` if there is
one, name the process. A fork is sent commands only with `piped`. The rest is for `main`."""

_LOGGED = ("name", "levelno", "levelname", "created", "msecs", "process", "module", "funcName", "lineno")


def publish(folder: str, name: str, *content: object) -> None:
    """Leave a record in a group's folder, whole or not at all."""
    with open(partial := f"{folder}/{name}.partial", "wb") as file:
        pipes.write(file, *content)
    os.replace(partial, f"{folder}/{name}.record")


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
            start_thread("commands", listen)

    def bind(self, **options: Any) -> ZmqTransport:
        """This child's sockets, with the `options` of `ZmqTransport`."""
        spec = self.spec
        listen = f"ipc://{spec['folder']}/{spec['index']}" if spec["ipc"] else "tcp://127.0.0.1:*"
        return ZmqTransport(listen, ClusterKey(spec["key"]) if spec["key"] else None, **options)

    def publish(self, address: str) -> None:
        """Give the other children this one's address."""
        publish(self.spec["folder"], str(self.spec["index"]), address)

    def wait_for(self, name: str | int, deadline: float) -> pipes.Record:
        """The record of that name, or the address of the child with that index, once it is published.

        It is empty if the deadline comes first, or if that child has ended.
        """
        path, began_at = f"{self.spec['folder']}/{name}.record", time.monotonic()
        while not os.access(path, os.F_OK):
            if (now := time.monotonic()) > deadline:
                return []
            time.sleep(min(0.001 + (now - began_at) / 8, 0.25))
        with open(path, "rb", 0) as file:
            return next(pipes.read(file))


class _ToLauncher(logging.Handler):
    child: Child

    def emit(self, record: logging.LogRecord) -> None:
        role, node = self.child.spec["role"], self.child.spec.get("node")
        text = f"{role}{'' if node is None else f' {node!r}'}: {record.getMessage()}"
        self.child.report("log", {"msg": text, **{name: getattr(record, name) for name in _LOGGED}})


_HANDLER = _ToLauncher()


def prepare(spec: Spec) -> Callable[..., None]:
    """Do what all children with this `main` have in common, and return what each then runs with its spec."""
    run, logger = pkgutil.resolve_name(spec["main"]), logging.getLogger("accgossip")
    logger.handlers, logger.propagate = [_HANDLER], False
    logger.setLevel(max(spec["log_level"], 1))  # Level 0 would defer to this process's root logger.

    def be_child(spec: Spec, commands: Iterator[pipes.Record], out: IO[bytes]) -> None:
        processes.end_with_parent(f"{spec['role']} {spec.get('node', '')}".strip())
        if spec["fork"] and os.getppid() != spec["parent"]:
            return
        if spec.get("niceness") and hasattr(os, "nice"):
            os.nice(spec["niceness"])  # Before ZeroMQ starts its threads, which inherit it.
        _HANDLER.child = Child(spec, commands, out)
        run(_HANDLER.child)

    return be_child


def main(commands: Iterator[pipes.Record], out: IO[bytes]) -> None:
    """Be a child in a fresh interpreter, which gets its spec as the first command."""
    for (spec,) in itertools.islice(commands, 1):
        prepare(spec)(spec, commands, out)
