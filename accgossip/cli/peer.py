"""`peer`: an embedded node, from a shell."""

import json

import click
import numpy as np

from accgossip.cli.keygen import INSECURE, KEY
from accgossip.cli.options import FAILURE_TIMEOUT, FROM_ENVIRONMENT, JSON
from accgossip.cli.own_value import value_option
from accgossip.errors import InputError
from accgossip.methods.rule import Value
from accgossip.node.embedded import DEFAULT_CALL_TIMEOUT_S, Node
from accgossip.results.files import json_text
from accgossip.wire.failure import DEFAULT_TIMEOUT_S


def _neighbors(entries: tuple[str, ...]) -> dict[str, str]:
    found: dict[str, str] = {}
    for entry in entries:
        name, _, address = entry.rpartition("=")
        if not name:
            raise InputError(f"--neighbor {entry!r} must be NAME=HOST:PORT")
        if found.setdefault(name, address) != address:
            raise InputError(f"--neighbor gives two addresses for {name!r}")
    return found


@click.command(context_settings=FROM_ENVIRONMENT)
@click.argument("name", envvar="ACCGOSSIP_NODE")
@click.option("--listen", metavar="HOST:PORT", required=True, help="Where the neighbours reach this node.")
@click.option(
    "--neighbor", metavar="NAME=HOST:PORT", multiple=True, help="Give this once for each neighbour."
)
@value_option
@click.option("--weight", type=float, metavar="W", default=1.0, help="For a weighted mean.  [default: 1]")
@click.option("--atol", type=float, metavar="E", help="The largest error allowed.  [default: 1e-9]")
@click.option(
    "--timeout",
    type=float,
    metavar="S",
    default=DEFAULT_CALL_TIMEOUT_S,
    show_default=True,
    help="Seconds to wait for the average.",
)
@FAILURE_TIMEOUT
@KEY
@INSECURE
@JSON
def peer(
    name: str,
    listen: str,
    neighbor: tuple[str, ...],
    value: Value | None,
    weight: float,
    atol: float | None,
    timeout: float,
    failure_timeout: float | None,
    key: str | None,
    insecure: bool,
    as_json: bool,
) -> None:
    """Be the node NAME of a network with no coordinator, and print the average of all nodes' values."""
    if value is None:
        raise InputError("give this node's value with --value or --value-file")
    if not neighbor:
        raise InputError("name this node's neighbours with --neighbor NAME=HOST:PORT")
    silence_s = DEFAULT_TIMEOUT_S if failure_timeout is None else failure_timeout
    with Node(
        name, listen, _neighbors(neighbor), key=key, insecure=insecure, failure_timeout=silence_s
    ) as node:
        mean = np.asarray(node.average(value, weight, atol, timeout)).tolist()
        if as_json:
            click.echo(json_text({"node": name, "average": mean, "ticks": node.ticks}), nl=False)
        else:
            click.echo(json.dumps(mean))
