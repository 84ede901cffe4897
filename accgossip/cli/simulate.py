"""`simulate`."""

from typing import Any

import click

from accgossip.cli.job import job_flags, run_job


@click.command()
@job_flags
def simulate(**shared: Any) -> None:
    """Compute the same numbers as `run`, in one process."""
    run_job(None, **shared)
