"""One run from the user's inputs to its saved result, for the commands and the Python functions alike."""

import contextlib
import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from accgossip.coordinator.options import RunOptions
from accgossip.launch.local import LaunchOptions, Watch, check_launch, launch
from accgossip.methods.plan import Plan, fallback_notice, make_plan
from accgossip.methods.settings import Settings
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

Processes = tuple[RunOptions, LaunchOptions]


@dataclass(frozen=True)
class Job:
    plan: Plan
    values: Values
    began_at: float
    processes: Processes | None
    """None to simulate."""


def prepare(
    graph: object,
    values: object,
    schedule: Any,
    settings: Settings,
    reading: tuple[GraphOptions, ValueOptions],
    notify: Notify,
    processes: Processes | None = None,
) -> Job:
    """Read and check everything. No process starts here."""
    began_at = time.monotonic()
    network = load_network(graph, seed=settings.seed, options=reading[0], notify=notify)
    table = load_values(values, network, seed=settings.seed, options=reading[1], notify=notify)
    replay = None if schedule is None else load_schedule(schedule, network)
    if processes:
        check_launch(network, len(table.columns), replay is not None, *processes)
    plan = make_plan(network, settings, replay)
    if plan.fallback:
        notify(fallback_notice(plan.fallback))
    return Job(plan, table, began_at, processes)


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
    plan, inputs, columns = job.plan, job.values.array, job.values.columns
    with contextlib.nullcontext() if out is None else claim(Path(out), folder.RUN_FILES, force) as place:

        def started(pids: dict[str, int]) -> None:
            if place:
                write_atomically(place / "pids.json", json_text(pids))

        if job.processes:
            result = launch(
                plan,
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
            result = simulate_plan(plan, inputs, columns, began_at=job.began_at, progress=progress)
        try:
            finished(result)
        finally:
            if place:
                folder.save(result, place)
    return result
