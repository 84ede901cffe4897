"""`run`."""

from typing import Any

import click

from accgossip.cli.job import job_flags, run_job
from accgossip.cli.options import (
    launch_flags,
    run_flags,
)
from accgossip.cli.watch import WatchCommand, watch_flags
from accgossip.coordinator.options import RunOptions
from accgossip.launch.local import LaunchOptions


@click.command(cls=WatchCommand)
@job_flags
@run_flags
@launch_flags
@watch_flags
def run(run_options: RunOptions, local: LaunchOptions, **shared: Any) -> None:
    """Average with one OS process per node, on this machine."""
    run_job((run_options, local), **shared)
