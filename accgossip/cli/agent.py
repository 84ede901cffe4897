"""`agent`: one node of a measured run, for containers and schedulers."""

import click

from accgossip.cli import display
from accgossip.cli.joining import endpoint_flags, exit_as
from accgossip.cli.options import FROM_ENVIRONMENT
from accgossip.cli.own_value import value_option
from accgossip.errors import InputError
from accgossip.launch.endpoint import Endpoint, join
from accgossip.launch.roles import serve_agent
from accgossip.methods.rule import Value
from accgossip.readers.source import printable
from accgossip.results.result import EXIT_CODES
from accgossip.results.summary import numbers


@click.command(context_settings=FROM_ENVIRONMENT)
@click.option("--node", metavar="NAME", help="The node that this agent is.  [default: a free one]")
@value_option
@endpoint_flags
def agent(node: str | None, value: Value | None, endpoint: Endpoint) -> None:
    """Be one node of a network. Each flag can be set as ACCGOSSIP_FLAG."""
    if value is not None and node is None:
        raise InputError("an agent that brings a value must name its node: add --node")
    if node is not None and printable(node) != node:
        raise InputError(f"--node {node!r} holds a lone surrogate, which is no character")
    transport, address = join(endpoint, display.log)
    with transport:
        ended = serve_agent(transport, address, endpoint.coordinator, node, value, endpoint.join_timeout_s)
    assert ended.ending
    held = ended.value if EXIT_CODES.get(ended.ending.status) == 0 else None
    if held is not None:
        shown = numbers(held if isinstance(held, float) else list(held))
        click.echo(f"node {ended.node!r} holds {shown} at tick {ended.tick}")
    exit_as(ended, say_why=held is None or bool(ended.ending.reason))
