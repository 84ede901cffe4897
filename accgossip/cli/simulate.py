"""`simulate`."""

from typing import Any

import click

from accgossip.cli.options import expected_links
from accgossip.cli.run import job_flags, run_job


@click.command()
@job_flags
@expected_links
def simulate(**shared: Any) -> None:
    """Compute the same numbers as `run`, in one process."""
    run_job(None, **shared)
