"""`compose`: a folder that runs one network with a container for each node."""

import shlex
from pathlib import Path

import click

from accgossip.cli import display, inputs
from accgossip.cli.options import expected_links, run_flags, settings_options
from accgossip.coordinator.options import RunOptions
from accgossip.jobs.run import Reading, prepare
from accgossip.launch.deploy.folder import STACK_FILE, write_deployment
from accgossip.launch.deploy.record import Deployment
from accgossip.launch.deploy.services import IMAGE_FOLDER
from accgossip.launch.local import LaunchOptions
from accgossip.methods.settings import Settings
from accgossip.results.summary import count

_SWARM_STEPS = (
    "export ACCGOSSIP_IMAGE=YOUR-REGISTRY/accgossip",
    f'docker build --tag "$ACCGOSSIP_IMAGE" {IMAGE_FOLDER} && docker push "$ACCGOSSIP_IMAGE"',
    f"docker stack deploy --with-registry-auth --compose-file {STACK_FILE} gossip",
)


@click.command()
@click.argument("topology")
@click.option(
    "--out", type=click.Path(path_type=Path), metavar="DIR", required=True, help="The folder to write."
)
@click.option("--swarm", is_flag=True, help="Write a stack for `docker stack deploy`, and its key.")
@click.option("--force", is_flag=True, help="Replace an earlier deployment in --out. Its results stay.")
@settings_options
@expected_links
@run_flags
@inputs.reading_flags
def compose(
    topology: str,
    out: Path,
    swarm: bool,
    force: bool,
    settings: Settings,
    expected: LaunchOptions,
    run_options: RunOptions,
    reading: Reading,
) -> None:
    """Write a deployment with a container for each node, which is given only its own value."""
    job = prepare(topology, reading, settings, display.notify, expected=expected, one_machine=not swarm)
    n = job.plan.network.n
    run_options.check(n, replayed=False)
    write_deployment(
        out, Deployment(job.plan, job.values.columns), job.values.array, run_options, swarm, force
    )
    synthetic = ", with synthetic values from the seed" if reading.values is None else ""
    click.echo(f"wrote a deployment of {count(n, 'node')}{synthetic}. To run it:")
    for step in (f"cd {shlex.quote(str(out))}", *(_SWARM_STEPS if swarm else ["docker compose up"])):
        click.echo(f"  {step}")
