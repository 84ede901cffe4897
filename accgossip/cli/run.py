"""`run`, and what `simulate` shares with it: the flags, and the way from those to the printed result."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from accgossip.cli import display, inputs
from accgossip.cli.options import (
    FORCE,
    JSON,
    OUT,
    SCHEDULE,
    Command,
    launch_flags,
    run_flags,
    settings_options,
)
from accgossip.cli.watch import WatchCommand, WatchOptions, wait_for_viewer, watch_flags, watching
from accgossip.coordinator.options import RunOptions
from accgossip.jobs.run import PLAIN_LINKS, Processes, Reading, execute, prepare
from accgossip.launch.local import LaunchOptions
from accgossip.methods.settings import Settings
from accgossip.results.result import EXIT_CODES, Result
from accgossip.results.summary import tip


def job_flags(command: Command) -> Command:
    """Add TOPOLOGY and the flags that `run_job` takes."""
    for decorate in (inputs.reading_flags, FORCE, OUT, JSON, SCHEDULE, settings_options):
        command = decorate(command)
    return click.argument("topology")(command)


def run_job(
    processes: Processes | None,
    topology: str,
    settings: Settings,
    schedule: str | None,
    as_json: bool,
    out: Path | None,
    force: bool,
    reading: Reading,
    watch: WatchOptions | None = None,
    expected: LaunchOptions = PLAIN_LINKS,
) -> None:
    """Run on `processes`, or simulate without them; print the result, and exit with its code."""
    job = prepare(
        topology, reading, settings, display.notify, schedule, processes, defer=True, expected=expected
    )
    with watching(watch) as server:
        if server:
            from accgossip.watch import run_feed

            run_feed.announce(server.feed, job.plan, job.values.columns)
            job = replace(job, began_at=job.began_at + wait_for_viewer(server))
        with display.progress_bar(settings.method, lambda: job.plan) as (advance, remove):

            def finished(result: Result) -> None:
                remove()
                display.show(result, as_json)

            send = server.feed.send if server else None
            result = execute(job, out, force, advance, finished, own_process=True, watch=send)
        if server:
            run_feed.conclude(server.feed, result)
    if not as_json:
        if reading.values is None:
            click.echo(
                "  note     the values are synthetic, drawn from the seed; give your own with --values"
            )
        if processes and (
            advice := tip(result, bool(processes[1].link_delay or processes[1].link_bandwidth))
        ):
            click.echo(f"  tip      {advice}")
        if out:
            click.echo(f"  saved    {out}")
    sys.exit(EXIT_CODES[result.status])


@click.command(cls=WatchCommand)
@job_flags
@run_flags
@launch_flags
@watch_flags
def run(run_options: RunOptions, local: LaunchOptions, **shared: Any) -> None:
    """Average with one OS process per node, on this machine."""
    run_job((run_options, local), **shared)
