"""What the commands show: notices, a live bar on a terminal, and the result."""

import contextlib
import math
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import click

from accgossip.methods.plan import Plan
from accgossip.results.files import json_text
from accgossip.results.result import EXIT_CODES, Result, TracePoint
from accgossip.results.summary import summary, verdict

_REDRAW_S = 0.1


def notify(line: str) -> None:
    """Print a warning on standard error."""
    click.echo(f"warning: {line}", err=True)


def log(line: str) -> None:
    """Print a line on standard error."""
    click.echo(line, err=True)


def on_terminal() -> bool:
    """Whether both standard output and standard error are a terminal."""
    return sys.stdout.isatty() and sys.stderr.isatty()


def show(result: Result, as_json: bool) -> None:
    """Print a result. With JSON, a verdict that needs attention also goes to standard error."""
    if as_json:
        click.echo(json_text(result.to_dict()), nl=False)
        if EXIT_CODES[result.status] or result.lost:
            log(verdict(result))
    else:
        click.echo(summary(result))


def share_done(plan: Plan, point: TracePoint) -> float:
    """The error falls geometrically, so its logarithm is the measure of progress."""
    share = point.tick / max(1, plan.last_tick)
    if plan.rounds and plan.settings.ticks is None:  # Their error can fall all at once, in the last round.
        share = point.tick / max(1, min(plan.predicted_ticks, plan.last_tick))
    elif plan.settings.ticks is None and plan.settings.tol < 1 and point.relative_error > 0:
        share = max(share, math.log(point.relative_error) / math.log(plan.settings.tol))
    return min(1.0, share)


@contextlib.contextmanager
def progress_bar(
    method: str, plan: Callable[[], Plan]
) -> Iterator[tuple[Callable[[TracePoint], None], Callable[[], None]]]:
    """Yields a function that moves the bar and one that removes it. There is no bar off a terminal."""
    if not on_terminal():
        yield (lambda point: None), (lambda: None)
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    columns = TextColumn(method), BarColumn(bar_width=24), TextColumn("{task.description}")
    # Rich would refresh from a thread, and a process with threads cannot fork its supervisor.
    quiet: dict[str, Any] = dict.fromkeys(("auto_refresh", "redirect_stdout", "redirect_stderr"), False)
    with Progress(*columns, console=Console(stderr=True), transient=True, **quiet) as bar:
        task = bar.add_task("starting", total=1.0)
        drawn_at = -math.inf

        def advance(point: TracePoint) -> None:
            nonlocal drawn_at
            share = share_done(plan(), point)
            if share > 0 and point.seconds > 0 and time.monotonic() - drawn_at > _REDRAW_S:
                drawn_at = time.monotonic()
                speed, left_s = point.tick / point.seconds, point.seconds * (1 - share) / share
                text = f"error {point.relative_error:.1e}  {speed:,.0f} ticks/s  {left_s:,.0f} s left"
                bar.update(task, completed=share, description=text, refresh=True)

        yield advance, bar.stop
