"""`status`: a running network, as one of its nodes sees it."""

import sys
from collections.abc import Iterable
from typing import Any, NoReturn

import click

from accgossip.cli.keygen import KEY
from accgossip.cli.options import FROM_ENVIRONMENT, JSON
from accgossip.errors import NetworkError
from accgossip.methods.settings import number
from accgossip.node.network.status import ask_status
from accgossip.results.files import json_text
from accgossip.results.summary import size

_LONGEST_TIMEOUT_S = 1e6


@click.command(context_settings=FROM_ENVIRONMENT)
@click.argument("address", metavar="HOST:PORT")
@click.option(
    "--timeout",
    type=float,
    metavar="S",
    default=5.0,
    show_default=True,
    allow_from_autoenv=False,  # ACCGOSSIP_TIMEOUT is the wait for an average.
    help="Seconds to wait for the answer.",
)
@click.option("--check", is_flag=True, help="Exit with 1 unless the node has joined and has a live link.")
@KEY
@JSON
def status(address: str, timeout: float, check: bool, key: str | None, as_json: bool) -> None:
    """Show the members, links and recent failures that the node at HOST:PORT knows of, without joining.

    Round trips are those of that node's own links. It needs the network's key, if there is one.
    """
    try:
        found = ask_status(address, key, min(number("--timeout", timeout), _LONGEST_TIMEOUT_S))
    except NetworkError as error:
        if check:
            _not_ready(str(error))
        raise
    click.echo(json_text(found) if as_json else _in_words(found), nl=False)
    if check and not found["joined"]:
        _not_ready(f"{found['node']!r} has not joined a network")
    if check and not found["links"]:
        _not_ready(f"{found['node']!r} has no live link")


def _not_ready(why: str) -> NoReturn:
    click.echo(f"not ready: {why}", err=True)
    sys.exit(1)


def _in_words(found: dict[str, Any]) -> str:
    members = found["members"]
    round_trips = {
        link["name"]: f"{link['round_trip_ms']:.2f} ms"
        for link in found["links"]
        if link["round_trip_ms"] is not None
    }
    link_count = sum(len(member["links"]) for member in members) // 2
    lines = [f"{found['node']!r} sees {size(len(members), link_count)}"]
    lines += [f"notice: {notice}" for notice in found["notices"]]
    rows = [
        (
            member["name"],
            (member["address"] or "-").removeprefix("tcp://"),
            round_trips.get(member["name"], "-"),
            ", ".join(map(str, member["links"])),
        )
        for member in members
    ]
    lines += ["", *_table([("member", "address", "round trip", "links"), *rows])]
    if failures := found["failures"]:
        lines += ["", "recent failures"]
        lines += _table((f"{each['seconds_ago']:,.0f} s ago", each["what"]) for each in reversed(failures))
    # Names come from other machines, and must not steer the terminal.
    return "".join("".join(c if c.isprintable() else repr(c)[1:-1] for c in line) + "\n" for line in lines)


def _table(rows: Iterable[tuple[str, ...]]) -> list[str]:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
