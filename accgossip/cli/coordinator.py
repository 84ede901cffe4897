"""`coordinator`: the role that knows the network, for containers and schedulers."""

import logging
import sys
from pathlib import Path

import click

from accgossip.cli import display, inputs
from accgossip.cli.keygen import INSECURE, KEY
from accgossip.cli.options import (
    FROM_ENVIRONMENT,
    JOIN_TIMEOUT,
    RUN_FLAGS,
    SCHEDULE,
    expected_links,
    group,
    settings_options,
)
from accgossip.coordinator.options import RunOptions
from accgossip.errors import InputError
from accgossip.jobs.run import Reading, prepare
from accgossip.launch.deploy.record import read_deployment
from accgossip.launch.local import LaunchOptions
from accgossip.launch.roles import serve_coordinator
from accgossip.methods.settings import Settings
from accgossip.results.result import EXIT_CODES
from accgossip.wire import addresses
from accgossip.wire.codec import new_id
from accgossip.wire.keys import read_key
from accgossip.wire.open_files import raise_file_limit
from accgossip.wire.sockets import ZmqTransport


def _refuse_what_a_deployment_fixes() -> None:
    context = click.get_current_context()
    free = {"deployment", "listen", "key", "insecure", "join_timeout", "verbose", *RUN_FLAGS}
    for parameter in context.command.params:
        name = str(parameter.name)
        if name not in free and context.get_parameter_source(name) is not click.core.ParameterSource.DEFAULT:
            raise InputError(
                f"a deployment fixes the network, the values and the method: leave out {parameter.opts[0]},"
                " or give it to `accgossip compose`"
            )


@click.command(context_settings=FROM_ENVIRONMENT)
@click.argument("topology", envvar="ACCGOSSIP_TOPOLOGY", required=False)
@click.option(
    "--deployment",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="In place of TOPOLOGY: a folder from `accgossip compose`, or its deployment.json.",
)
@click.option(
    "--listen", metavar="HOST[:PORT]", default=f"127.0.0.1:{addresses.DEFAULT_PORT}", show_default=True
)
@KEY
@INSECURE
@settings_options
@expected_links
@SCHEDULE
@group("run_options", RunOptions, **RUN_FLAGS, join_timeout=JOIN_TIMEOUT)
@inputs.reading_flags
def coordinator(
    topology: str | None,
    deployment: Path | None,
    listen: str,
    key: str | None,
    insecure: bool,
    settings: Settings,
    expected: LaunchOptions,
    schedule: str | None,
    run_options: RunOptions,
    reading: Reading,
) -> None:
    """Admit the agents and the collector, and broadcast the ticks. Each flag can be set as ACCGOSSIP_FLAG.

    --values go to agents that bring none of their own.
    """
    columns: tuple[str, ...] | None
    if deployment is not None:
        _refuse_what_a_deployment_fixes()
        stored = read_deployment(deployment)
        plan, values, columns = stored.plan, None, stored.columns
    elif topology is not None:
        job = prepare(
            topology, reading, settings, display.notify, schedule, expected=expected, one_machine=False
        )
        plan, values = job.plan, job.values.array
        columns = None if reading.values is None else job.values.columns
    else:
        raise InputError("the coordinator needs a TOPOLOGY, such as cycle:8, or a --deployment")
    run_options.check(plan.network.n, schedule is not None)
    raise_file_limit()
    notify = (lambda line: None) if logging.getLogger("accgossip").level else display.log  # -v shows them.
    with ZmqTransport(
        addresses.parse(listen, addresses.DEFAULT_PORT), read_key(key) if key else None, insecure
    ) as transport:
        display.log(f"listening on {transport.address}, {'with CURVE' if key else 'with no key'}")
        ended = serve_coordinator(transport, new_id(), plan, run_options, values, columns, notify)
    display.log(f"{ended.status}: {ended.reason}" if ended.reason else ended.status)
    sys.exit(EXIT_CODES.get(ended.status, EXIT_CODES["failed"]))
