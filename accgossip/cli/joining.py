"""What `agent` and `collector` share: the flags by which they join a run, and their exit."""

import sys
from typing import NoReturn

import click

from accgossip.cli import display
from accgossip.cli.keygen import INSECURE, KEY
from accgossip.cli.options import JOIN_TIMEOUT, group
from accgossip.errors import InputError
from accgossip.launch.endpoint import Endpoint
from accgossip.methods.settings import number
from accgossip.results.result import EXIT_CODES
from accgossip.roles.member import REFUSED, Member
from accgossip.wire import addresses
from accgossip.wire.keys import read_key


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


endpoint_flags = group(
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


def exit_as(member: Member, say_why: bool) -> NoReturn:
    """Exit with the code of the member's ending. Raises InputError if it was refused."""
    assert member.ending
    status, reason = member.ending.status, member.ending.reason
    if status == REFUSED:
        raise InputError(reason)
    if say_why:
        display.log(f"{status}: {reason}" if reason else status)
    sys.exit(EXIT_CODES.get(status, EXIT_CODES["failed"]))
