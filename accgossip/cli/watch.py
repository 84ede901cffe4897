"""`--watch`, which `run`, `track` and `collector` share. Without the flag, no server code is imported."""

import contextlib
import os
import re
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import click

from accgossip.cli import display
from accgossip.cli.options import group
from accgossip.errors import InputError

if TYPE_CHECKING:
    from accgossip.watch.server import WatchServer

FIRST_VIEWER_S = 15.0
_ANY_PORT = "on"
"""In place of a port, so that ACCGOSSIP_WATCH=on is a bare `--watch`."""


@dataclass(frozen=True)
class WatchOptions:
    """Where to serve the page. A `port` of None lets the server choose."""

    host: str
    port: int | None


class WatchCommand(click.Command):
    """A command with `watch_flags` and an argument. In `--watch TOPOLOGY`, the topology is no port."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        words = list(args)
        for k, word in enumerate(args[: args.index("--") if "--" in args else None]):
            following = "".join(args[k + 1 : k + 2])
            if word == "--watch" and not re.fullmatch(rf"\d+|{_ANY_PORT}", following):
                words[k] = f"--watch={_ANY_PORT}"
        return super().parse_args(ctx, words)


def _options(watch: str | None, watch_host: str | None) -> WatchOptions | None:
    if watch is None:
        source = click.get_current_context().get_parameter_source("watch_host")
        if source is click.core.ParameterSource.COMMANDLINE:
            raise InputError("--watch-host needs --watch")
        return None
    if watch != _ANY_PORT and not (re.fullmatch(r"[0-9]{1,5}", watch) and int(watch) < 1 << 16):
        raise InputError(f"--watch takes a port from 0 to 65535, not {watch!r}")
    return WatchOptions(watch_host or "127.0.0.1", None if watch == _ANY_PORT else int(watch))


watch_flags = group(
    "watch",
    _options,
    watch=click.option(
        "--watch",
        is_flag=False,
        flag_value=_ANY_PORT,
        metavar="[PORT]",
        help="Serve a live page of the run, and print its address. Port 0 is any free port.  "
        "[default port: 8642, or any if that is in use]",
    ),
    watch_host=click.option(
        "--watch-host",
        metavar="HOST",
        help="Serve it on this address; beyond loopback, with a token.  [default: 127.0.0.1]",
    ),
)
"""Passes the command `watch`: its `WatchOptions`, or None."""


@contextlib.contextmanager
def watching(options: WatchOptions | None) -> Iterator["WatchServer | None"]:
    """Serve the page and print its address, or yield None if there are no `options`.

    Call `feed.end` before leaving; an exception ends the feed by itself. Leaving gives the viewers a moment
    to receive the final state. Raises InputError if the address cannot be bound.
    """
    if options is None:
        yield None
        return
    from accgossip.watch.server import WatchServer

    server = WatchServer(options.host, options.port)
    try:
        display.log(f"watch at {server.url}")
        path = server.access.token_path
        jupyter = f"{os.environ.get('JUPYTERHUB_SERVICE_PREFIX', '/')}proxy/{server.port}{path}"
        display.log(f"behind a proxy, the address needs this token, as in Jupyter's {jupyter}")
        yield server
    except KeyboardInterrupt:
        server.feed.end("interrupted", "interrupted")
        raise
    except Exception as error:
        server.feed.end("failed", f"failed: {error}")
        raise
    finally:
        with contextlib.suppress(KeyboardInterrupt):  # The run is over, and its exit code stands.
            server.close()


def wait_for_viewer(server: "WatchServer") -> float:
    """Lay the network out and, on a terminal, give the user a moment to open the page.

    Returns the seconds that this took, which are no part of the run's start-up.
    """
    began_at = time.monotonic()
    server.lay_out()
    if display.on_terminal():
        display.log(f"the run starts when the page is open, or in {FIRST_VIEWER_S:g} s")
        server.wait_for_viewer(FIRST_VIEWER_S)
    return time.monotonic() - began_at
