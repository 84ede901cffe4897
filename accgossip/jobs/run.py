"""One run from the user's inputs to its saved result, for the commands and the Python functions alike."""

import contextlib
import functools
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from accgossip.coordinator.options import RunOptions
from accgossip.errors import InputError
from accgossip.launch.capacity import cores
from accgossip.launch.local import LaunchOptions, PendingPlan, Watch, check_launch, launch
from accgossip.methods.forecast import Conditions, fastest_plan
from accgossip.methods.plan import Plan, make_plan
from accgossip.methods.settings import AUTO, Settings
from accgossip.methods.table import fallback_notice
from accgossip.readers import (
    GraphOptions,
    Notify,
    ValueOptions,
    Values,
    load_network,
    load_schedule,
    load_values,
)
from accgossip.results import folder
from accgossip.results.files import claim, json_text, write_atomically
from accgossip.results.result import Result, TracePoint
from accgossip.simulator.simulation import simulate_plan
from accgossip.topologies.network import Network

Processes = tuple[RunOptions, LaunchOptions]

PLAIN_LINKS = LaunchOptions()
"""No delay, and no limit on bandwidth."""

_LARGE_NETWORK = 200
"""Beyond this many nodes a fitted plan may outlast the agents' wait, and a plain one takes a while."""


class Reading(NamedTuple):
    """The user's values, and how to read them and the graph."""

    values: Any = None
    """As `load_values` takes them. None draws them from the seed."""
    graph_options: GraphOptions = GraphOptions()
    value_options: ValueOptions = ValueOptions()

    def load(self, graph: object, seed: int, notify: Notify) -> tuple[Network, Values]:
        """The network `graph` and its values. Raises InputError for bad input."""
        network = load_network(graph, seed=seed, options=self.graph_options, notify=notify)
        values = load_values(self.values, network, seed=seed, options=self.value_options, notify=notify)
        return network, values


@dataclass(frozen=True)
class Job:
    """Inputs that have been read and checked."""

    planning: Plan | PendingPlan
    values: Values
    began_at: float
    processes: Processes | None
    """None to simulate."""

    @property
    def plan(self) -> Plan:
        """The plan, which is made now if it is still pending."""
        return self.planning if isinstance(self.planning, Plan) else self.planning.make()


def conditions_of(links: LaunchOptions, width: int, one_machine: bool = True) -> Conditions:
    """What the method auto needs to know of a run over `links`, with values of `width` numbers."""
    return Conditions(
        links.link_delay / 1000, links.link_bytes_per_s, 8 * width, cores() if one_machine else None
    )


def prepare(
    graph: object,
    reading: Reading,
    settings: Settings,
    notify: Notify,
    schedule: Any = None,
    processes: Processes | None = None,
    defer: bool = False,
    expected: LaunchOptions = PLAIN_LINKS,
    one_machine: bool = True,
) -> Job:
    """Read and check everything. No process starts here. Raises InputError for bad input.

    With `defer`, planning may be left to overlap with the start of the processes. Without
    `processes`, the method auto chooses for the `expected` links, on one machine or on one for each node.
    """
    if expected != PLAIN_LINKS and settings.method != AUTO:
        raise InputError(
            "here --link-delay and --link-bandwidth only tell --method auto which links to choose for:"
            " add that, or leave them out"
        )
    began_at = time.monotonic()
    network, table = reading.load(graph, settings.seed, notify)
    replay = None if schedule is None else load_schedule(schedule, network)
    if processes:
        check_launch(network, len(table.columns), replay is not None, *processes)

    @functools.cache
    def plan() -> Plan:
        if settings.method == AUTO and replay is None:
            links = processes[1] if processes else expected
            return fastest_plan(network, settings, conditions_of(links, len(table.columns), one_machine))
        made = make_plan(network, settings, replay)
        if notice := fallback_notice(made):
            notify(notice)
        return made

    fitted = settings.asked is None or settings.asked.fitted
    worth_it = network.n <= _LARGE_NETWORK if fitted else network.n > _LARGE_NETWORK
    pending = defer and worth_it and replay is None
    return Job(PendingPlan(network, settings, plan) if pending else plan(), table, began_at, processes)


def execute(
    job: Job,
    out: str | os.PathLike[str] | None = None,
    force: bool = False,
    progress: Callable[[TracePoint], None] = lambda point: None,
    finished: Callable[[Result], None] = lambda result: None,
    own_process: bool = False,
    watch: Watch | None = None,
) -> Result:
    """Run the job. `finished` sees the result before it is saved, so that a full disk cannot lose it."""
    inputs, columns = job.values.array, job.values.columns
    with contextlib.nullcontext() if out is None else claim(Path(out), folder.RUN_FILES, force) as place:

        def started(pids: dict[str, int]) -> None:
            if place:
                write_atomically(place / "pids.json", json_text(pids))

        if job.processes:
            result = launch(
                job.planning,
                inputs,
                columns,
                *job.processes,
                began_at=job.began_at,
                started=started,
                progress=progress,
                own_process=own_process,
                watch=watch,
            )
        else:
            result = simulate_plan(job.plan, inputs, columns, began_at=job.began_at, progress=progress)
        try:
            finished(result)
        finally:
            if place:
                folder.save(result, place)
    return result
