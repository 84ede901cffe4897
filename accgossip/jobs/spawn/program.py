"""The process in which `accgossip.spawn` calls the user's function for one node."""

import contextlib
import io
import os
import pickle
import sys
import threading
import traceback
from typing import Any

import cloudpickle

from accgossip.errors import GossipError, InputError
from accgossip.jobs.spawn import logs
from accgossip.jobs.spawn.copying import load_program
from accgossip.jobs.spawn.workers import ProgramCall, worker_variables
from accgossip.launch.child import Child
from accgossip.node.embedded import Node
from accgossip.node.network.environment.job import SPAWN_VARIABLE


class _Output(io.RawIOBase):
    """A standard stream that goes through the launcher, where it may be a notebook's cell."""

    def __init__(self, child: Child, stream: str) -> None:
        self._child, self._stream = child, stream

    def writable(self) -> bool:
        return True

    def fileno(self) -> int:
        return 2

    def write(self, data: Any, /) -> int:
        self._child.report("output", self._stream, bytes(data))
        return len(data)


def main(child: Child) -> None:
    """Report "loaded", wait for the command to start, and report a "result" or an "error"."""
    start, node = threading.Event(), None
    child.on_command(lambda _: start.set())
    _prepare_process(child)
    try:
        variables = worker_variables(child)
        os.environ.update(variables | {SPAWN_VARIABLE: child.spec["loading"]})
        call: ProgramCall = pickle.loads(child.spec["call"])
        sys.argv = call.argv
        program = load_program(call.pickled_program)
        os.environ.update(variables)
        child.report("loaded")
        start.wait()
        node = Node.from_env(**call.options)
        child.report("result", _pickled_result(program(node)))
    except BaseException as error:
        copy = b""
        with contextlib.suppress(Exception):  # The launcher then has only the traceback.
            copy = cloudpickle.dumps(error) if isinstance(error, Exception) else b""
        child.report("error", copy, traceback.format_exc())
    if node:
        with contextlib.suppress(GossipError):
            if node.last is None:  # Neighbours that never met this node would wait for it to start.
                node.wait_for(1, child.spec["timeout_s"])
        node.close()
    threading.Event().wait()  # Until the group ends, as other nodes of this process may have more to send.


def _prepare_process(child: Child) -> None:
    for stream in ("stdout", "stderr"):
        raw: Any = _Output(child, stream)
        setattr(sys, stream, io.TextIOWrapper(raw, "utf-8", "backslashreplace", write_through=True))
    with contextlib.suppress(OSError):
        os.dup2(2, 1)  # What C code and subprocesses print is at least not lost.
    if levels := child.spec["log_levels"]:
        logs.forward_to_caller(child, levels)
    # Forks of one parent would all draw the same numbers.
    if "numpy.random" in sys.modules:
        sys.modules["numpy.random"].seed()
    if "torch" in sys.modules:
        sys.modules["torch"].default_generator.seed()


def _pickled_result(result: object) -> Any:
    try:
        return cloudpickle.dumps(result)
    except Exception as error:
        raise InputError(f"the program's result cannot be copied to the caller: {error}") from error
