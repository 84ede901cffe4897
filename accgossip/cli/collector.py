"""`collector`: the role that measures a run, for containers and schedulers."""

import contextlib
import time
from pathlib import Path

import click

from accgossip.cli import display
from accgossip.cli.joining import endpoint_flags, exit_as
from accgossip.cli.options import FORCE, FROM_ENVIRONMENT, JSON, OUT
from accgossip.cli.watch import WatchOptions, watch_flags, watching
from accgossip.launch.endpoint import Endpoint, join
from accgossip.launch.roles import serve_collector
from accgossip.results import folder
from accgossip.results.files import claim
from accgossip.results.result import Result
from accgossip.watch import run_feed


@click.command(context_settings=FROM_ENVIRONMENT)
@OUT
@FORCE
@JSON
@endpoint_flags
@watch_flags
def collector(
    out: Path | None, force: bool, as_json: bool, endpoint: Endpoint, watch: WatchOptions | None
) -> None:
    """Measure a network's convergence, and print the result. Each flag can be set as ACCGOSSIP_FLAG."""
    launched_at = time.monotonic()
    shown: list[str] = []
    with (
        contextlib.nullcontext() if out is None else claim(out, folder.RUN_FILES, force) as place,
        watching(watch) as server,
    ):

        def deliver(result: Result) -> None:
            try:
                display.show(result, as_json)
                shown.append(result.status)
            finally:
                if place:
                    folder.save(result, place)
            if server:
                run_feed.conclude(server.feed, result)

        transport, address = join(endpoint, display.log)
        with transport:
            ended = serve_collector(
                transport,
                address,
                endpoint.coordinator,
                deliver,
                lambda _: None,
                endpoint.join_timeout_s,
                launched_at,
                run_feed.RunFeed(server.feed) if server else None,
            )
        if server and ended.ending:  # A run that never began has no result.
            server.feed.end(ended.ending.status, ended.ending.reason or ended.ending.status)
    exit_as(ended, say_why=ended.ending is None or ended.ending.status not in shown)
