"""`track`."""

import contextlib
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from accgossip.cli import display, inputs
from accgossip.cli.options import FAILURE_TIMEOUT, FORCE, JSON, OUT, Decorator, group, launch_flags
from accgossip.cli.watch import WatchCommand, WatchOptions, wait_for_viewer, watch_flags, watching
from accgossip.jobs.track.collector import Snapshot
from accgossip.jobs.track.play import play
from accgossip.jobs.track.playback import Playback, TrackOptions, plan_playback
from accgossip.launch.local import LaunchOptions
from accgossip.readers import GraphOptions, SeriesOptions, load_network, load_series
from accgossip.results.files import claim, json_text, write_atomically
from accgossip.results.folder import RUN_FILES
from accgossip.results.track import folder
from accgossip.results.track.result import EXIT_CODES, Event, TrackResult
from accgossip.results.track.summary import event_in_words, method, rounding_notice, summary, verdict

if TYPE_CHECKING:
    from accgossip.watch.feed import Feed


def _number(name: str, metavar: str, help: str, required: bool = False) -> Decorator:
    return click.option(name, type=float, metavar=metavar, help=help, required=required)


_track_flags = group(
    "options",
    TrackOptions,
    step=_number("--step", "S", "Seconds from one row of the series to the next.", required=True),
    interval=_number(
        "--interval",
        "S",
        "Seconds between a link's exchanges.  [default: a fifth of --step, from 0.005 to 0.05; "
        "more on a small machine]",
    ),
    momentum=click.option("--momentum/--no-momentum", default=True, help="Accelerated or plain exchanges."),
    atol=_number(
        "--atol",
        "E",
        "End when every node is this close to the mean.  [default: 1e-9, scaled to the readings]",
    ),
    settle_timeout=_number(
        "--settle-timeout",
        "S",
        "Give up this long after the last row.  [default: once the error stops falling]",
    ),
    failure_timeout=FAILURE_TIMEOUT,
    seed=click.option("--seed", type=int, default=0, metavar="S", help="Fixes a random graph.  [default: 0]"),
)


class _Progress:
    """Shows a run as it goes: on a line of the terminal, and on the live page if there is a `feed`."""

    def __init__(self, playback: Playback, feed: "Feed | None") -> None:
        self._playback, self._feed, self._on_terminal = playback, feed, display.on_terminal()
        self._lost: tuple[str, ...] = ()
        self._settling = False

    def snapshot(self, snapshot: Snapshot) -> None:
        sample, rows = snapshot.sample, self._playback.rows
        settling = snapshot.row == rows - 1
        if sample.true_average is not None and sample.error is not None:
            stage = "settling" if settling else f"row {snapshot.row + 1:,} of {rows:,}"
            self._draw(f"{stage}  mean {sample.true_average:.6g}  error {sample.error:.1e}")
        if self._feed:
            if snapshot.lost != self._lost:
                self._feed.lost(sample.seconds, snapshot.lost)
            if settling and not self._settling:
                self._feed.event(sample.seconds, "the last row is in; settling")
            if sample.true_average is not None:
                self._feed.sample(
                    sample.seconds, snapshot.estimates, sample.true_average, count=snapshot.exchanges
                )
        self._lost, self._settling = snapshot.lost, settling

    def event(self, event: Event) -> None:
        self.clear()
        display.log(f"at {event.seconds:.1f} s, {event_in_words(event)}")

    def clear(self) -> None:
        self._draw("")

    def _draw(self, line: str) -> None:
        if self._on_terminal:
            click.echo(f"\r{line}\x1b[K", nl=False, err=True)


def _show(result: TrackResult, as_json: bool) -> None:
    click.echo(json_text(result.to_dict()) if as_json else f"{summary(result)}\n", nl=False)
    if as_json and (EXIT_CODES[result.status] or result.lost):
        display.log(verdict(result))
    if notice := rounding_notice(result):
        display.notify(notice)


@click.command(cls=WatchCommand)
@click.argument("topology")
@inputs.series_options
@_track_flags
@JSON
@OUT
@FORCE
@launch_flags
@watch_flags
@inputs.graph_options
def track(
    topology: str,
    series_file: str,
    value_options: SeriesOptions,
    graph_options: GraphOptions,
    options: TrackOptions,
    local: LaunchOptions,
    as_json: bool,
    out: Path | None,
    force: bool,
    watch: WatchOptions | None,
) -> None:
    """Follow the mean of readings that change, on this machine.

    Each node gets its own column, a row every --step seconds. An empty cell is no new reading. After the
    last row, the command waits until every node has settled on the mean.
    """
    began_at = time.monotonic()
    network = load_network(topology, seed=options.seed, options=graph_options, notify=display.notify)
    table = load_series(series_file, network, options=value_options, notify=display.notify).array
    playback = plan_playback(network, table, options, local)
    if notice := playback.late_notice():
        display.notify(notice)
    with claim(out, RUN_FILES, force) if out else contextlib.nullcontext(), watching(watch) as server:
        if server:
            columns = value_options.columns or ["reading"]
            server.feed.network(network, method(options.momentum), columns, length=playback.length_s or None)
            began_at += wait_for_viewer(server)

        def started(pids: dict[str, int]) -> None:
            if out:
                write_atomically(out / "pids.json", json_text(pids))

        progress = _Progress(playback, server.feed if server else None)
        result = play(
            playback,
            began_at=began_at,
            started=started,
            on_snapshot=progress.snapshot,
            on_event=progress.event,
            own_process=True,
        )
        try:  # First, so that a full disk cannot lose the result.
            progress.clear()
            _show(result, as_json)
        finally:
            if out:
                folder.save(result, out)
        if server:
            server.feed.end(result.status, verdict(result))
    if out and not as_json:
        click.echo(f"  saved    {out}")
    sys.exit(EXIT_CODES[result.status])
