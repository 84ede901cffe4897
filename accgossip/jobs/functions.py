"""`run` and `simulate`, as Python functions."""

import os
import warnings
from dataclasses import fields
from typing import Any

from accgossip.coordinator.options import RunOptions
from accgossip.errors import GossipWarning, NetworkError
from accgossip.jobs.run import PLAIN_LINKS, Processes, Reading, execute, prepare
from accgossip.launch.local import LaunchOptions
from accgossip.methods.settings import DEFAULT_TOL, Settings, flag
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
    link_delay: float = 0.0,
    link_bandwidth: float | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    **reading: Any,
) -> Result:
    """Average `values` over `graph` in this process, with exactly the numbers that `run` gives.

    Args:
        graph: A networkx graph, a topology such as "cycle:32", or the path of a file.
        values: A number or a vector for each node: a mapping by node, an array in node order, a pandas
            object, or a path. None draws synthetic Gaussian values from the seed.
        method: "acc2", "acc1", "heavy-ball" or "pairwise", which use one edge at each tick; "polynomial" or
            "chebyshev", which use every edge in each round; or "auto", for the method and sampling with
            the least predicted seconds in `run`. A polynomial that cannot be fitted gives "chebyshev"
            and a GossipWarning.
        tol: Stop at this squared error, relative to that of the inputs.
        seed: Fixes a random graph, synthetic values and the edge of each tick.
        sampling: How acc2 chooses its edges: "uniform", "tuned" or "sweep". A sweep that cannot be
            planned gives tuned sampling and a GossipWarning.
        max_ticks: Give up at this tick. None takes a limit from the theory, with a margin.
        ticks: Run exactly this many ticks, whatever the error. A round is one tick for each edge,
            and is never cut short.
        schedule: Replay these edges to the end: a path, or pairs of nodes.
        beta: The momentum of heavy-ball. None is 0.4.
        link_delay: The one-way delay, in milliseconds, of the links for which "auto" chooses.
        link_bandwidth: Their bandwidth in Mbit/s. None is no limit.
        out: Save the result in this folder.
        force: Replace an earlier result in `out`.
        **reading: The flags that say how to read files, such as `columns` and `radius`. `missing` is a
            code for a failed reading and `drop` is a node to leave out; each may also be a list.

    Returns:
        A `Result`, whose `values` hold each node's own estimate. A run that ends short of `tol` returns
        its result too, with a GossipWarning. An input that was read in a notable way gives one as well.

    Raises:
        InputError: A file or an argument is wrong, or `out` cannot be used. The message names the cause.
        TypeError: A keyword is unknown.

    >>> result = simulate("path:3", [1.0, 2.0, 6.0])
    >>> result.status, round(result.values["0"], 4)
    ('converged', 3.0)
    """
    settings = Settings(method, sampling, tol, max_ticks, ticks, seed, beta)
    expected = LaunchOptions(link_delay=link_delay, link_bandwidth=link_bandwidth)
    return _average(graph, values, schedule, settings, reading, None, out, force, expected)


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
    link_bandwidth: float | None = None,
    on_failure: str = "abort",
    failure_timeout: float | None = None,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    **reading: Any,
) -> Result:
    """Average `values` over `graph` with one OS process per node, on this machine.

    It needs no main guard, works in a notebook, and leaves no process behind. The processes' log records
    reach this program's `logging` configuration, under the logger "accgossip".

    The arguments that are not listed here are those of `simulate`. They alone decide the numbers, unless a
    node or a link is lost. Only the choice of "auto" also depends on the links and on this machine's cores.

    Args:
        window: Ticks in a broadcast, where 1 is lockstep. None is chosen for speed.
        transport: "ipc" or "tcp". None is "ipc", where the system has it.
        rate: Pace the run at this many ticks a second. None is as fast as possible.
        link_delay: Emulate this one-way delay between agents, in milliseconds.
        link_loss: Lose this share of the messages between agents.
        link_bandwidth: Emulate links of this many Mbit/s between agents. None is no limit.
        on_failure: "abort" at a lost node or link, or "continue" with the largest part that is left.
        failure_timeout: Seconds without a message before a process counts as failed. None is 10,
            or more where agents far outnumber the cores, or a value is slow to cross a link.

    Returns:
        A `Result`, as from `simulate`. If the run went on without some nodes, `lost` names them, and
        there is a GossipWarning.

    Raises:
        InputError: As in `simulate`, or the machine cannot hold this many processes. None has started.
        NetworkError: A process or a link was lost. Its `result` holds what was measured.
        KeyboardInterrupt: On Ctrl-C, after what was measured has been saved in `out`.
        TypeError: A keyword is unknown.
    """
    settings = Settings(method, sampling, tol, max_ticks, ticks, seed, beta)
    processes = (
        RunOptions(window, rate, on_failure, failure_timeout),
        LaunchOptions(transport, link_delay, link_loss, link_bandwidth),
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
    expected: LaunchOptions = PLAIN_LINKS,
) -> Result:
    force = flag("force", force)
    for_graph, for_values = (
        {field.name: reading[field.name] for field in fields(kind) if field.name in reading}
        for kind in (GraphOptions, ValueOptions)
    )
    if unknown := reading.keys() - for_graph.keys() - for_values.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    given = Reading(values, GraphOptions(**for_graph), ValueOptions(**for_values))
    notices: list[str] = []
    job = prepare(graph, given, settings, notices.append, schedule, processes, expected=expected)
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
