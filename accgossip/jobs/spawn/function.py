"""`accgossip.spawn`, in the caller's process. `program.py` is its other half."""

import contextlib
import math
import os
import pickle
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import fields
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import cloudpickle

from accgossip.errors import GossipError, GossipWarning, InputError, NetworkError, listing
from accgossip.jobs.spawn import logs
from accgossip.jobs.spawn.copying import dump_program
from accgossip.jobs.spawn.workers import ProgramCall, Workers, plan_workers
from accgossip.launch.local import LaunchOptions
from accgossip.methods.settings import Settings, number
from accgossip.node.network.environment.job import SPAWN_VARIABLE
from accgossip.readers import GraphOptions, load_network

if TYPE_CHECKING:
    from accgossip.node.embedded import Node

T = TypeVar("T")

_LOADING = "loading"
"""The value of `SPAWN_VARIABLE` while a worker imports the program's modules."""
_CAUSE_WAIT_S = 1.0
_TORCH_MODULES = ("torch", "torch._dynamo", "accgossip.torch")


def spawn(
    program: "Callable[[Node], T]",
    topology: Any,
    *,
    seed: int = 0,
    link_delay: float = 0.0,
    link_loss: float = 0.0,
    link_bandwidth: float | None = None,
    transport: str | None = None,
    timeout: float | None = None,
    **options: Any,
) -> dict[str, T]:
    """Call `program(node)` in a process for each node, on this machine, and return what each call returned.

    It needs no main guard, works in a notebook, and leaves no process behind. What a program prints
    or logs appears here, after its node's name.

    Args:
        program: A function of one `Node`, which is closed when the function returns. It may be a lambda
            or a closure. Each process gets its own copy of it, and of the objects that it refers to.
        topology: A networkx graph, a topology such as "cycle:8", or the path of a file.
        seed: Fixes a random graph, and the draws that decide which messages are lost.
        link_delay: Emulate this one-way delay on each link, in milliseconds.
        link_loss: Lose this share of the messages on each link.
        link_bandwidth: Emulate links of this many Mbit/s. None is no limit.
        transport: "ipc" or "tcp". None is "ipc", where the system has it.
        timeout: Seconds within which every program must return. None leaves that to the programs.
        **options: The keyword arguments of `Node`, and those that say how to read a file, such as `radius`.

    Returns:
        Each node's result by its name, in the order of the nodes. With on_failure="continue", a node whose
        process died or stayed stopped is left out, and there is a GossipWarning.

    Raises:
        Exception: What a program raised, with a note that holds the node's name and the traceback.
        InputError: An argument is wrong, `program` or a result cannot be pickled, or the machine cannot
            hold this many processes.
        NetworkError: A process died or stayed stopped, or the time ran out.

    >>> spawn(lambda node: round(node.average(float(node.name)), 6), "path:3")
    {'0': 1.0, '1': 1.0, '2': 1.0}
    """
    if os.environ.get(SPAWN_VARIABLE) == _LOADING:
        raise InputError(
            "a module that the program needs calls spawn when it is imported, so every worker would spawn"
            ' again: put that call under `if __name__ == "__main__":`'
        )
    deadline = time.monotonic() + (math.inf if timeout is None else number("timeout", timeout))
    pickled = dump_program(program)
    # Other systems' libraries do not survive a fork, and a user's program may call any of them.
    local = LaunchOptions(transport, link_delay, link_loss, link_bandwidth, fork=sys.platform == "linux")
    reading = GraphOptions(
        **{each.name: options.pop(each.name) for each in fields(GraphOptions) if each.name in options}
    )
    seed, notices = Settings(seed=seed).seed, list[str]()
    network = load_network(topology, seed=seed, options=reading, notify=notices.append)
    for notice in notices:
        warnings.warn(notice, GossipWarning, stacklevel=2)
    on_failure, failure_timeout = options.pop("on_failure", "abort"), options.pop("failure_timeout", None)
    if failure_timeout is not None:
        failure_timeout = number("failure_timeout", failure_timeout)
    plan = plan_workers(network, local, seed, on_failure, failure_timeout)
    spec = {
        "call": cloudpickle.dumps(ProgramCall(pickled_program=pickled, options=options, argv=sys.argv)),
        "preload": _slow_imports(program, pickled),
        "loading": _LOADING,
        "log_levels": logs.caller_levels(),
        "timeout_s": plan.defaults.failure_timeout,
    }
    with contextlib.closing(Workers(plan, "workers", own_process=False)) as workers:
        workers.start("accgossip.jobs.spawn.program:main", spec)
        results, deaths = _gather(workers, network.names, on_failure, deadline)
    if deaths:
        warnings.warn(
            f"the results leave out {listing(deaths)}: {next(iter(deaths.values()))}",
            GossipWarning,
            stacklevel=2,
        )
    return {name: pickle.loads(results.pop(name)) for name in network.names if name in results}


def _slow_imports(program: object, pickled: bytes) -> list[str]:
    """torch takes seconds to import, so if the program seems to use it, it is imported once for all."""
    uses_torch = b"torch" in pickled or "torch" in getattr(
        getattr(program, "func", program), "__globals__", ()
    )
    return [name for name in _TORCH_MODULES if uses_torch and sys.modules.get(name)]


class _Gathered(NamedTuple):
    results: dict[str, bytes]
    """Pickled, by the node's name."""
    deaths: dict[str, str]
    """How each process that gave no result died."""


def _gather(workers: Workers, names: tuple[str, ...], on_failure: str, deadline: float) -> _Gathered:
    """Wait for every program to end. Raises the first cause of a failure."""
    results: dict[str, bytes] = {}
    deaths: dict[str, str] = {}
    loading, running = set(names), set(names)
    error: Exception | None = None
    for record in workers.records():
        was_loading = bool(loading)
        match record:
            case ["loaded", index]:
                loading.discard(names[index])
            case ["result", index, pickled]:
                running.discard(names[index])
                results[names[index]] = pickled
            case ["error", index, pickled, trace]:
                running.discard(names[index])
                raised = _remote_error(names[index], pickled, trace)
                if not isinstance(raised, NetworkError):
                    raise raised
                # It may only be the effect of a neighbour's error, which is then about to arrive.
                error, deadline = error or raised, min(deadline, time.monotonic() + _CAUSE_WAIT_S)
            case ["exited", index, code] if (name := names[index]) in running:
                running.discard(name)
                loading.discard(name)
                deaths[name] = f"the process of node {name!r} {workers.exit_in_words(index, code)}"
                if on_failure == "abort" or len(deaths) == len(names):
                    raise NetworkError(deaths[name])
            case ["logged", _, logger, logged]:
                logs.handle_in_caller(logger, logged)
            case ["heartbeat", _]:
                awaited = loading or running
                workers.kill_if_frozen([rank for rank, name in enumerate(names) if name in awaited])
            case ["failure", reason]:
                raise NetworkError(reason)
        # All start together, so that a worker whose imports were slow is not taken for a failed one.
        if was_loading and not loading:
            workers.send_to_all("start")
        if not running or time.monotonic() > deadline:
            break
    if error or running:
        late = listing(name for name in names if name in running)
        raise error or NetworkError(f"the timeout passed before the program had returned on {late}")
    return _Gathered(results, deaths)


def _remote_error(name: str, pickled: bytes, trace: str) -> Exception:
    error: Exception = GossipError(f"the program of node {name!r} ended with {trace.splitlines()[-1]}")
    with contextlib.suppress(Exception):  # Not every exception can be rebuilt from its arguments.
        error = pickle.loads(pickled)
    error.add_note(f"Raised in the process of node {name!r}:\n{trace.rstrip()}")
    return error
