"""`coordinator`: the role that knows the network, for containers and schedulers."""

import sys

import click

from accgossip.cli import display, inputs
from accgossip.cli.options import CONDUCT, FROM_ENVIRONMENT, JOIN_TIMEOUT, SCHEDULE, group, settings_options
from accgossip.cli.security import INSECURE, KEY
from accgossip.coordinator.options import Conduct
from accgossip.job import prepare
from accgossip.launch.capacity import raise_file_limit
from accgossip.launch.roles import serve_coordinator
from accgossip.methods.settings import Settings
from accgossip.readers import GraphOptions, ValueOptions
from accgossip.results.result import EXIT_CODES
from accgossip.wire import addresses
from accgossip.wire.codec import new_id
from accgossip.wire.keys import read_key
from accgossip.wire.port import Port


@click.command(context_settings=FROM_ENVIRONMENT)
@click.argument("topology", envvar="ACCGOSSIP_TOPOLOGY")
@click.option(
    "--listen", metavar="HOST[:PORT]", default=f"127.0.0.1:{addresses.DEFAULT_PORT}", show_default=True
)
@KEY
@INSECURE
@settings_options
@SCHEDULE
@group("conduct", Conduct, **CONDUCT, join_timeout=JOIN_TIMEOUT)
@inputs.value_options
@inputs.graph_options
def coordinator(
    topology: str,
    listen: str,
    key: str | None,
    insecure: bool,
    settings: Settings,
    schedule: str | None,
    conduct: Conduct,
    graph_options: GraphOptions,
    values_file: str | None,
    value_options: ValueOptions,
) -> None:
    """Admit the agents and the collector, and broadcast the ticks. Each flag can be set as ACCGOSSIP_FLAG.

    --values go to agents that bring none of their own.
    """
    job = prepare(topology, values_file, schedule, settings, (graph_options, value_options), display.notify)
    conduct.check(job.plan.network.n, schedule is not None)
    columns = None if values_file is None else job.values.columns
    raise_file_limit()
    with Port(
        addresses.parse(listen, addresses.DEFAULT_PORT), read_key(key) if key else None, insecure
    ) as port:
        display.log(f"listening on {port.address}, {'with CURVE' if key else 'with no key'}")
        ended = serve_coordinator(port, new_id(), job.plan, conduct, job.values.array, columns, display.log)
    display.log(f"{ended.status}: {ended.reason}" if ended.reason else ended.status)
    sys.exit(EXIT_CODES.get(ended.status, EXIT_CODES["failed"]))
