"""`compare`."""

import contextlib
import shlex
import sys
from collections.abc import Iterator
from pathlib import Path

import click

from accgossip.cli import display, inputs
from accgossip.cli.options import (
    BETA,
    FORCE,
    JSON,
    MAX_TICKS,
    OUT,
    RUN_FLAGS,
    TOL,
    group,
    launch_flags,
)
from accgossip.coordinator.options import RunOptions
from accgossip.errors import InputError
from accgossip.jobs.compare import ComparisonJob, ComparisonObserver
from accgossip.jobs.run import Reading
from accgossip.launch.local import LaunchOptions
from accgossip.methods.plan import Plan
from accgossip.results.comparison import wording
from accgossip.results.comparison.folder import to_record
from accgossip.results.comparison.record import CONTENDERS, DEFAULT_SEEDS, Case, Comparison, Design, contender
from accgossip.results.files import json_text
from accgossip.results.result import Result, TracePoint
from accgossip.results.summary import verdict

_design_options = group(
    "design",
    Design,
    methods=click.option(
        "--method",
        "methods",
        type=click.Choice(CONTENDERS),
        multiple=True,
        help="A method to include; repeat it for several.  [default: all but auto]",
    ),
    seeds=click.option(
        "--seeds", metavar="N", default=DEFAULT_SEEDS, show_default=True, help="Runs of each method."
    ),
    seed=click.option(
        "--seed", metavar="S", default=0, show_default=True, help="The first seed. It fixes a random graph."
    ),
    tol=TOL,
    max_ticks=MAX_TICKS,
    beta=BETA,
)
# A run that went on without a node would solve another problem than the others, so --on-failure is left out.
_run_flags = group(
    "run_options", RunOptions, **{k: flag for k, flag in RUN_FLAGS.items() if k != "on_failure"}
)


@click.command()
@click.argument("topologies", metavar="TOPOLOGY...", nargs=-1, required=True)
@_design_options
@click.option("--simulate", is_flag=True, help="Compute the same ticks in one process.")
@JSON
@OUT
@FORCE
@inputs.reading_flags
@_run_flags
@launch_flags
def compare(
    topologies: tuple[str, ...],
    design: Design,
    simulate: bool,
    as_json: bool,
    out: Path | None,
    force: bool,
    reading: Reading,
    run_options: RunOptions,
    local: LaunchOptions,
) -> None:
    """Run several methods and seeds on the same values and edges, and say which is fastest."""
    if simulate and (run_options, local) != (RunOptions(), LaunchOptions()):
        raise InputError(
            "--simulate has no processes or links for --link-delay, --link-loss, --link-bandwidth,"
            " --rate, --window, --transport or --failure-timeout to act on. Leave it out to measure them,"
            " or predict the seconds with `accgossip inspect --link-delay`"
        )
    processes = None if simulate else (run_options, local)
    runner = ComparisonJob(topologies, reading, design, display.notify, processes)
    comparison = runner.comparison
    try:
        with _progress(comparison) as observer:
            runner.run(out, force, observer)
    except InputError:
        if comparison.finished:  # A full disk must not lose what was measured.
            _show(comparison, as_json)
        raise
    _show(comparison, as_json)
    if out and not as_json:
        click.echo(f"Saved. Draw it with: accgossip report {shlex.quote(str(out))}")
    sys.exit(comparison.exit_code)


def _show(comparison: Comparison, as_json: bool) -> None:
    if as_json:
        click.echo(json_text(to_record(comparison)), nl=False)
    else:
        wording.print_tables(comparison)


def _title(case: Case, method: str, seed: int) -> str:
    return f"{wording.printable(case.topology)}, {method}, seed {seed}"


@contextlib.contextmanager
def _progress(comparison: Comparison) -> Iterator[ComparisonObserver]:
    """A bar on a terminal, and elsewhere a line for each run. A run that fell short always gets its line."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    live, console = display.on_terminal(), Console(stderr=True)
    text = TextColumn("{task.description}", markup=False)
    columns = MofNCompleteColumn(), BarColumn(bar_width=16), TimeElapsedColumn(), text
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False)
    task = bar.add_task("starting", total=comparison.planned)

    class Shown(ComparisonObserver):
        def sampled(self, case: Case, plan: Plan, point: TracePoint) -> None:
            if live:
                done = comparison.finished + display.share_done(plan, point)
                title = _title(case, contender(plan), plan.settings.seed)
                bar.update(task, completed=done, description=f"error {point.relative_error:.0e}  {title}")

        def finished(self, case: Case, run: Result) -> None:
            if not live or run.status != "converged":
                title = _title(case, contender(run), run.seed)
                line = f"[{comparison.finished}/{comparison.planned}] {title}: {verdict(run)}"
                console.out(line, highlight=False)

    with bar if live else contextlib.nullcontext():
        yield Shown()
