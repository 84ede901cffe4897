"""`spawn`."""

import click

from accgossip.cli import display, inputs
from accgossip.cli.options import FAILURE_TIMEOUT, launch_flags
from accgossip.coordinator.options import ON_FAILURE
from accgossip.errors import NetworkError, listing
from accgossip.jobs.spawn.command import spawn_command
from accgossip.jobs.spawn.workers import plan_workers
from accgossip.launch.local import LaunchOptions
from accgossip.methods.settings import Settings
from accgossip.readers import GraphOptions, load_network

_DEFAULT_RESTARTS = 3


@click.command()
@click.argument("topology")
@click.argument("command", nargs=-1, required=True, metavar="-- COMMAND...")
@click.option("--restart", is_flag=True, help="Start a worker again if it dies or exits with an error.")
@click.option(
    "--max-restarts",
    type=click.IntRange(min=1),
    metavar="N",
    help=f"Restart each worker at most N times. It implies --restart.  [default: {_DEFAULT_RESTARTS}]",
)
@click.option(
    "--on-failure",
    type=click.Choice(ON_FAILURE),
    help="Stop all workers when one has failed, or go on.  [default: abort; with --restart, continue]",
)
@FAILURE_TIMEOUT
@click.option(
    "--seed", type=int, default=0, metavar="S", help="Fixes a random graph and the losses.  [default: 0]"
)
@launch_flags
@inputs.graph_options
def spawn(
    topology: str,
    command: tuple[str, ...],
    restart: bool,
    max_restarts: int | None,
    on_failure: str | None,
    failure_timeout: float | None,
    seed: int,
    local: LaunchOptions,
    graph_options: GraphOptions,
) -> None:
    """Run your own command in a process for each node, on this machine.

    In each process, `accgossip.Node.from_env()` gives that node of TOPOLOGY. Each line of output is
    printed after the name of its node. For example: accgossip spawn cycle:4 -- python train.py
    """
    network = load_network(
        topology, seed=Settings(seed=seed).seed, options=graph_options, notify=display.notify
    )
    restarts = max_restarts or (_DEFAULT_RESTARTS if restart else 0)
    on_failure = on_failure or ("continue" if restarts else "abort")
    plan = plan_workers(network, local, seed, on_failure, failure_timeout)
    if failed := spawn_command(command, plan, restarts, display.log):
        raise NetworkError(f"the command failed on {listing(failed)}")
