"""`agent` and `collector`: one role each, for containers and schedulers."""

import contextlib
import sys
import time
from pathlib import Path
from typing import NoReturn

import click

from accgossip.cli import display
from accgossip.cli.options import FORCE, FROM_ENVIRONMENT, JOIN_TIMEOUT, JSON, OUT, group
from accgossip.cli.own_value import value_option
from accgossip.cli.security import INSECURE, KEY
from accgossip.errors import InputError
from accgossip.launch.endpoint import Endpoint, join
from accgossip.launch.roles import serve_agent, serve_collector
from accgossip.methods.rule import Value
from accgossip.methods.settings import number
from accgossip.results import folder
from accgossip.results.files import claim
from accgossip.results.result import EXIT_CODES, Result
from accgossip.results.summary import numbers
from accgossip.wire import addresses
from accgossip.wire.keys import read_key
from accgossip.wire.member import REFUSED, Member


def _endpoint(
    coordinator: str,
    listen: str | None,
    advertise: str | None,
    key: str | None,
    insecure: bool,
    join_timeout: float,
) -> Endpoint:
    return Endpoint(
        addresses.parse_peer(coordinator, addresses.DEFAULT_PORT),
        number("--join-timeout", join_timeout),
        listen,
        advertise,
        read_key(key) if key else None,
        insecure,
    )


_endpoint_options = group(
    "endpoint",
    _endpoint,
    coordinator=click.option(
        "--coordinator",
        metavar="HOST[:PORT]",
        default=f"127.0.0.1:{addresses.DEFAULT_PORT}",
        show_default=True,
    ),
    listen=click.option(
        "--listen", metavar="HOST[:PORT]", help="[default: a free port, on the route to the coordinator]"
    ),
    advertise=click.option(
        "--advertise", metavar="HOST[:PORT]", help="Where others reach this process, if not where it listens."
    ),
    key=KEY,
    insecure=INSECURE,
    join_timeout=JOIN_TIMEOUT,
)


def _leave(member: Member, say_why: bool) -> NoReturn:
    assert member.ending
    status, reason = member.ending.status, member.ending.reason
    if status == REFUSED:
        raise InputError(reason)
    if say_why:
        display.log(f"{status}: {reason}" if reason else status)
    sys.exit(EXIT_CODES.get(status, EXIT_CODES["failed"]))


@click.command(context_settings=FROM_ENVIRONMENT)
@click.option("--node", metavar="NAME", help="The node that this agent is.  [default: a free one]")
@value_option
@_endpoint_options
def agent(node: str | None, value: Value | None, endpoint: Endpoint) -> None:
    """Be one node of a network. Each flag can be set as ACCGOSSIP_FLAG."""
    if value is not None and node is None:
        raise InputError("an agent that brings a value must name its node: add --node")
    port, address = join(endpoint, display.log)
    with port:
        ended = serve_agent(port, address, endpoint.coordinator, node, value, endpoint.join_timeout_s)
    assert ended.ending
    held = ended.value if EXIT_CODES.get(ended.ending.status) == 0 else None
    if held is not None:
        shown = numbers(held if isinstance(held, float) else list(held))
        click.echo(f"node {ended.node!r} holds {shown} at tick {ended.tick}")
    _leave(ended, say_why=held is None or bool(ended.ending.reason))


@click.command(context_settings=FROM_ENVIRONMENT)
@OUT
@FORCE
@JSON
@_endpoint_options
def collector(out: Path | None, force: bool, as_json: bool, endpoint: Endpoint) -> None:
    """Measure a network's convergence, and print the result. Each flag can be set as ACCGOSSIP_FLAG."""
    launched_at = time.monotonic()
    shown: list[str] = []
    with contextlib.nullcontext() if out is None else claim(out, folder.RUN_FILES, force) as place:

        def deliver(result: Result) -> None:
            try:
                display.show(result, as_json)
                shown.append(result.status)
            finally:
                if place:
                    folder.save(result, place)

        port, address = join(endpoint, display.log)
        with port:
            ended = serve_collector(
                port,
                address,
                endpoint.coordinator,
                deliver,
                lambda _: None,
                endpoint.join_timeout_s,
                launched_at,
            )
    _leave(ended, say_why=ended.ending is None or ended.ending.status not in shown)
