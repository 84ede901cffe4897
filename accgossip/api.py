"""`run` and `simulate`, as Python functions."""

import os
import warnings
from dataclasses import fields
from typing import Any

from accgossip.coordinator.options import RunOptions
from accgossip.errors import GossipWarning, NetworkError
from accgossip.job import Processes, execute, prepare
from accgossip.launch.local import LaunchOptions
from accgossip.methods.settings import DEFAULT_TOL, Settings
from accgossip.readers import GraphOptions, ValueOptions
from accgossip.results.result import EXIT_CODES, Result
from accgossip.results.summary import verdict


def simulate(
    graph: Any,
    values: Any = None,
    method: str = "acc2",
    tol: float = DEFAULT_TOL,
    seed: int = 0,
    *,
    sampling: str = "uniform",
    max_ticks: int | None = None,
    ticks: int | None = None,
    schedule: Any = None,
    beta: float | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    **reading: Any,
) -> Result:
    """Average `values` over `graph` in this process, with exactly the numbers that `run` gives.

    `graph` is a networkx graph, a topology such as "cycle:32", or a path. `values` is a mapping by
    node, an array in node order, or a path; None draws Gaussian values from the seed. `schedule` is
    a path or pairs of nodes. The other arguments are the flags of the command, and `reading` takes
    those that say how to read files, such as `columns` and `radius`.

    Bad input raises InputError. A run that ends short of `tol` returns its result with a GossipWarning.

    >>> result = simulate("path:3", [1.0, 2.0, 6.0])
    >>> result.status, round(result.values["0"], 4)
    ('converged', 3.0)
    """
    settings = Settings(method, sampling, tol, max_ticks, ticks, seed, beta)
    return _average(graph, values, schedule, settings, reading, None, out, force)


def run(
    graph: Any,
    values: Any = None,
    method: str = "acc2",
    tol: float = DEFAULT_TOL,
    seed: int = 0,
    *,
    sampling: str = "uniform",
    max_ticks: int | None = None,
    ticks: int | None = None,
    schedule: Any = None,
    beta: float | None = None,
    window: int | None = None,
    transport: str | None = None,
    rate: float | None = None,
    link_delay: float = 0.0,
    link_loss: float = 0.0,
    on_failure: str = "abort",
    failure_timeout: float | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    **reading: Any,
) -> Result:
    """Like `simulate`, but with one OS process per node. It needs no main guard, and works in a notebook.

    `link_delay` is in milliseconds and `failure_timeout` in seconds. A lost process or link raises
    NetworkError, whose `result` holds what was measured.
    """
    settings = Settings(method, sampling, tol, max_ticks, ticks, seed, beta)
    processes = (
        RunOptions(window, rate, on_failure, failure_timeout),
        LaunchOptions(transport, link_delay, link_loss),
    )
    return _average(graph, values, schedule, settings, reading, processes, out, force)


def _average(
    graph: Any,
    values: Any,
    schedule: Any,
    settings: Settings,
    reading: dict[str, Any],
    processes: Processes | None,
    out: str | os.PathLike[str] | None,
    force: bool,
) -> Result:
    for_graph, for_values = (
        {field.name: reading[field.name] for field in fields(kind) if field.name in reading}
        for kind in (GraphOptions, ValueOptions)
    )
    if unknown := reading.keys() - for_graph.keys() - for_values.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    options = GraphOptions(**for_graph), ValueOptions(**for_values)
    notices: list[str] = []
    job = prepare(graph, values, schedule, settings, options, notices.append, processes)
    for notice in notices:
        warnings.warn(notice, GossipWarning, stacklevel=3)
    result = execute(job, out, force)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.status == "failed":
        error = NetworkError(verdict(result))
        error.result = result
        raise error
    if result.lost or EXIT_CODES[result.status]:
        warnings.warn(verdict(result), GossipWarning, stacklevel=3)
    return result
