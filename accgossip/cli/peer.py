"""`peer`: an embedded node, from a shell."""

import contextlib
import json
import signal
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

import click
import numpy as np
from click.core import ParameterSource

from accgossip.cli.follow import FollowOptions, follow, warnings_on_stderr
from accgossip.cli.keygen import INSECURE, KEY
from accgossip.cli.options import FAILURE_TIMEOUT, FROM_ENVIRONMENT, JSON
from accgossip.cli.own_value import value_option
from accgossip.coordinator.options import ON_FAILURE
from accgossip.errors import InputError, listing
from accgossip.methods.rule import Value
from accgossip.methods.settings import number
from accgossip.node.average.attempt import METHODS
from accgossip.node.embedded import Node
from accgossip.node.service import DEFAULT_CALL_TIMEOUT_S
from accgossip.node.track.pacing import DEFAULT_INTERVAL_S
from accgossip.node.track.tracker import Tracker
from accgossip.results.files import json_text
from accgossip.wire import addresses
from accgossip.wire.failure import DEFAULT_TIMEOUT_S

if TYPE_CHECKING:
    from accgossip.node.metrics import MetricsServer

_FOR_ONE_AVERAGE = ("timeout", "method", "tag")
_FOR_FOLLOW = ("tracker", "interval", "no_momentum", "stay")


def _check_flags(following: bool, waiting: bool, weight: float, on_failure: str | None) -> None:
    """Refuse a flag that would have no effect."""
    context = click.get_current_context()

    def typed(name: str) -> bool:
        return context.get_parameter_source(name) is ParameterSource.COMMANDLINE

    for name in filter(typed, _FOR_ONE_AVERAGE if following else _FOR_FOLLOW):
        if name == "timeout" and waiting:
            continue
        flag = "--" + name.replace("_", "-")
        raise InputError(
            f"{flag} is for one average, not --follow" if following else f"{flag} needs --follow"
        )
    if following and weight != 1:
        raise InputError("--follow takes no --weight: every node counts alike")
    if following and typed("on_failure") and on_failure == "abort":
        raise InputError("--follow always goes on without a failed node: leave out --on-failure abort")


def _tag(text: str | None) -> int | str | None:
    """Digits are a number, so that they match the step counter of a Python program."""
    with contextlib.suppress(ValueError):
        if text and str(int(text)) == text:
            return int(text)
    return text


def _neighbors(entries: tuple[str, ...]) -> dict[str, str]:
    found: dict[str, str] = {}
    for entry in entries:
        name, _, address = entry.rpartition("=")
        if not name:
            raise InputError(f"--neighbor {entry!r} must be NAME=HOST:PORT")
        if found.setdefault(name, address) != address:
            raise InputError(f"--neighbor gives two addresses for {name!r}")
    return found


def _metrics_server(given: str) -> "MetricsServer":
    host, _, port = given.rpartition(":")
    host = "0.0.0.0" if host == "*" else host or "127.0.0.1"
    try:  # Not port 0, since nobody would learn which port that became.
        address = addresses.parse(addresses.join(host, port.lstrip("0*")))
    except InputError:
        raise InputError(
            f"--metrics {given!r} must be PORT or HOST:PORT, with a port of 1 to 65535"
        ) from None
    try:
        from accgossip.node.metrics import MetricsServer
    except ImportError:
        raise InputError("--metrics needs the `metrics` extra: pip install prometheus-client") from None
    return MetricsServer(address)


@click.command(context_settings=FROM_ENVIRONMENT)
@click.argument("name", envvar="ACCGOSSIP_NODE")
@click.option(
    "--listen",
    metavar="HOST:PORT",
    help="Where others reach this node. Without it, it only connects outwards.",
)
@click.option(
    "--join",
    metavar="HOST:PORT",
    multiple=True,
    help="Join through any member, in place of --neighbor. Give the first node its own address.",
)
@click.option("--network", metavar="NAME", help="Link only with nodes that give the same name.")
@click.option(
    "--advertise",
    metavar="HOST:PORT",
    help="Where others reach this node, if a port is forwarded to --listen.",
)
@click.option(
    "--wait-for", type=click.IntRange(min=1), metavar="N", help="First wait until there are N members."
)
@click.option(
    "--neighbor", metavar="NAME=HOST:PORT", multiple=True, help="Give this once for each neighbour."
)
@value_option
@click.option("--weight", type=float, metavar="W", default=1.0, help="For a weighted mean.  [default: 1]")
@click.option(
    "--atol",
    type=float,
    metavar="E",
    help="The largest error allowed.  [default: 1e-9]  With --follow, the largest change not to print.",
)
@click.option(
    "--timeout",
    type=float,
    metavar="S",
    default=DEFAULT_CALL_TIMEOUT_S,
    show_default=True,
    help="Seconds to wait for the average, and as long for --wait-for or to join.",
)
@click.option(
    "--method",
    type=click.Choice(tuple(METHODS)),
    default="gossip",
    show_default=True,
    allow_from_autoenv=False,  # ACCGOSSIP_METHOD names the update rule of a measured run.
    help="Gossip, or add up over the spanning tree.",
)
@click.option("--tag", metavar="T", help="Names this average. Repeating the latest tag gets its result.")
@click.option(
    "--follow",
    "following",
    is_flag=True,
    envvar="ACCGOSSIP_FOLLOW",
    help="Read a value from each line of standard input, and print the estimate as it changes.",
)
@click.option(
    "--stay",
    is_flag=True,
    help="With --follow, keep the last value when the input ends. SIGTERM then exits with 0.",
)
@click.option(
    "--interval",
    type=float,
    metavar="S",
    default=DEFAULT_INTERVAL_S,
    show_default=True,
    help="With --follow, seconds between a link's exchanges.",
)
@click.option("--no-momentum", is_flag=True, help="With --follow, make plain exchanges.")
@click.option(
    "--tracker", metavar="NAME", default="default", help="With --follow, the name of the tracker to join."
)
@click.option(
    "--on-failure",
    type=click.Choice(ON_FAILURE),
    help="Stop at a lost node or link, or go on without it.  [default: abort; with --join, continue]",
)
@click.option("--accept-new", is_flag=True, help="Take any node that lists this one as a neighbour.")
@click.option(
    "--metrics",
    metavar="[HOST:]PORT",
    help="Serve Prometheus metrics at /metrics, on loopback unless a host is given.",
)
@FAILURE_TIMEOUT
@KEY
@INSECURE
@JSON
def peer(
    name: str,
    listen: str | None,
    join: tuple[str, ...],
    network: str | None,
    advertise: str | None,
    wait_for: int | None,
    neighbor: tuple[str, ...],
    value: Value | None,
    weight: float,
    atol: float | None,
    timeout: float,
    method: str,
    tag: str | None,
    following: bool,
    stay: bool,
    interval: float,
    no_momentum: bool,
    tracker: str,
    on_failure: str | None,
    accept_new: bool,
    metrics: str | None,
    failure_timeout: float | None,
    key: str | None,
    insecure: bool,
    as_json: bool,
) -> None:
    """Be the node NAME of a network with no coordinator, and print the average of all nodes' values.

    With --follow the values keep changing. The node then leaves the mean when its input ends, or with --stay
    when it is stopped.
    """
    if join and following:  # Or a node that cannot join would print its own value as the mean.
        wait_for = wait_for or 1
    _check_flags(following, wait_for is not None, weight, on_failure)
    if value is None and not following:
        raise InputError("give this node's value with --value or --value-file")
    if join and (neighbor or accept_new):
        raise InputError("--join chooses the neighbours itself: leave out --neighbor and --accept-new")
    if not (join or neighbor or accept_new):
        raise InputError(
            "name this node's neighbours with --neighbor NAME=HOST:PORT, or use --join HOST:PORT"
        )
    context = click.get_current_context()
    server = None if metrics is None else context.with_resource(_metrics_server(metrics))
    trackers: list[Tracker] = []

    @contextlib.contextmanager
    def open_node(on_failure: str | None) -> Iterator[Node]:
        with (
            Node(
                name,
                listen,
                None if join else _neighbors(neighbor),
                join=join or None,
                network=network,
                advertise=advertise,
                key=key,
                insecure=insecure,
                failure_timeout=DEFAULT_TIMEOUT_S if failure_timeout is None else failure_timeout,
                on_failure=on_failure,
                accept_new=accept_new,
            ) as node,
            server.serving(node, trackers) if server else contextlib.nullcontext(),
        ):
            if wait_for:
                node.wait_for(wait_for, timeout)
            yield node

    if following:
        least = number("--atol", atol or 0.0, zero=True)
        options = FollowOptions(
            tracker, number("--interval", interval), not no_momentum, least, as_json, stay
        )
        if stay:  # It is how a service ends. The exception closes the node on its way out.
            before = signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
            context.call_on_close(lambda: signal.signal(signal.SIGTERM, before))
        with warnings_on_stderr(), open_node("continue") as node:
            follow(node, value, options, trackers)
        return
    names_members = bool(on_failure == "continue" or accept_new or join)  # Else the flags name them.
    warnings = warnings_on_stderr() if join or advertise else contextlib.nullcontext()
    with warnings, open_node(on_failure) as node:
        mean = np.asarray(node.average(value, weight, atol, timeout, tag=_tag(tag), method=method)).tolist()
        result = {"node": name, "average": mean, "ticks": node.ticks}
        if node.last and names_members:
            result["members"] = node.last.members
            if not as_json:
                click.echo(f"the average covers {listing(node.last.members)}", err=True)
        click.echo(json_text(result) if as_json else json.dumps(mean) + "\n", nl=False)
