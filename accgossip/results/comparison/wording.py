"""A comparison in words and cells, for the terminal and the report alike."""

import re
from collections import Counter
from collections.abc import Callable
from statistics import median

from accgossip.methods.table import fallback_notice, method_used
from accgossip.results.comparison.record import BASELINE, REFERENCE, Case, Comparison
from accgossip.results.comparison.standings import (
    Spread,
    Standing,
    decisive_cost,
    ranking,
    reference_standing,
    standings,
)
from accgossip.results.summary import count, size

_NONE = "–"


def printable(text: str) -> str:
    r"""Spell out the characters that would steer a terminal, reverse a line or break an SVG file.

    >>> printable("a\x1b[2J")
    'a\\x1b[2J'
    """
    unsafe = r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
    return re.sub(unsafe, lambda found: ascii(found[0])[1:-1], text)


def table(case: Case, simulated: bool) -> list[list[str]]:
    """The header, then a row for each method, and last the reference if there is one."""
    gains = {"ticks": "speed-up"} if simulated else {"ticks": "× ticks", "seconds": "× time"}
    rows = [["method", "runs", "ticks", "messages", "bytes", "seconds", "start-up", *gains.values()]]
    shown = standings(case, simulated)
    if reference := reference_standing(case):
        shown.setdefault(REFERENCE, reference)
    for name, standing in shown.items():
        runs = f"{standing.runs}" if standing.whole else f"{standing.converged} of {standing.runs}"
        speedups = [f"{standing.speedup[cost]:.2f}" if cost in standing.speedup else _NONE for cost in gains]
        rows.append([name, runs, *_cost_cells(standing), *speedups])
    return rows


def _cost_cells(standing: Standing) -> list[str]:
    from rich.filesize import decimal

    def within(spread: Spread) -> str:
        if standing.converged < 2 or not spread.median:
            return ""
        return f" ±{max(spread.max - spread.median, spread.median - spread.min) / spread.median:.0%}"

    cells: dict[str, Callable[[Spread], str]] = {
        "ticks": lambda ticks: f"{ticks.median:,.0f}{within(ticks)}",
        "messages": lambda messages: f"{messages.median:,.0f}",
        "bytes": lambda traffic: decimal(round(traffic.median)),
        "seconds": lambda seconds: f"{seconds.median:,.3f}{within(seconds)}",
        "startup": lambda startup: f"{startup.median:,.2f}",
    }
    return [cell(standing.costs[cost]) if cost in standing.costs else _NONE for cost, cell in cells.items()]


def notes(case: Case) -> list[str]:
    """What the names of the rows leave unsaid."""
    lines, in_rounds, runs = [], [], case.by_method()
    for name, (first, *_) in runs.items():
        if first.fallback:
            lines.append(f"{name}: {printable(fallback_notice(first))}.")
        if first.auto:
            lines.append(f"{name} chose {method_used(first).name}.")
        if rounds_taken := [run.rounds for run in runs[name] if run.rounds and run.status == "converged"]:
            in_rounds.append(f"{name} took {count(round(median(rounds_taken)), 'round')}")
    if in_rounds:
        lines.append(
            f"A round uses every link, and counts as {count(case.edges, 'tick')}: {', '.join(in_rounds)}."
        )
    if REFERENCE not in runs and (reference := reference_standing(case)):
        line = f"{REFERENCE} is a synchronous reference, and is not ranked. Its ticks count pair exchanges"
        if rounds := reference.costs.get("rounds"):
            line += f": every link in each of {count(round(rounds.median), 'round')}"
        lines.append(line + ".")
    return lines


def shortfalls(case: Case) -> list[str]:
    """Which runs do not count."""
    lines = []
    for name, runs in case.by_method().items():
        if missed := Counter(run.status for run in runs if run.status != "converged"):
            why = ", ".join(f"{times} {status}" for status, times in missed.items())
            lines.append(
                f"{name}: {missed.total()} of {count(len(runs), 'run')} did not converge ({why})."
                " Medians leave such runs out, so the method has no speed-up or rank."
            )
    return lines


def winner(case: Case, simulated: bool) -> list[str]:
    """One line, or none where there was no contest."""
    found, cost = standings(case, simulated), decisive_cost(simulated)
    order = ranking(found, cost)
    if len(found) < 2 or not order:
        return []
    best = found[order[0]]
    if not best.costs["ticks"].max:
        return ["The values were within the tolerance from the start."]
    line = f"{order[0]} needs the {'fewest ticks' if cost == 'ticks' else 'least time'}"
    if cost in best.speedup and order[0] != BASELINE:
        line += f", a speed-up of {best.speedup[cost]:.1f} over {BASELINE}"
    if close := [name for name in order[1:] if found[name].costs[cost].min <= best.costs[cost].max]:
        line += f"; its range overlaps that of {' and '.join(close)}"
    return [line + "."]


def conditions(comparison: Comparison) -> list[str]:
    """What the numbers mean, and under what they were measured."""
    design, links = comparison.design, comparison.links
    lines = []
    if comparison.status == "interrupted":
        lines.append(f"Interrupted: {comparison.finished:,} of {count(comparison.planned, 'run')} finished.")
    lines.append(
        f"Medians over {count(design.seeds, 'seed')} to relative error {design.tol:g};"
        " ± reaches the farthest run."
    )
    if links is None:
        lines.append("Simulated: seconds are computing time, and the speed-up over pairwise is in ticks.")
    else:
        flags = " ".join(f"--{name.replace('_', '-')} {value}" for name, value in links.items() if value)
        lines.append(f"One process per node{flags and ', with ' + flags}; × is the speed-up over pairwise.")
    lines.append("Start-up, in seconds, includes the spectrum and any tuning.")
    if comparison.values is None:
        lines.append("The values are synthetic: Gaussian, drawn from each seed.")
    else:
        lines.append(f"The values are from {printable(comparison.values)}.")
    return lines


def print_tables(comparison: Comparison) -> None:
    """Write each network's table, and then the conditions, to standard output."""
    from rich.console import Console
    from rich.table import Column, Table

    # On a narrow terminal Rich would cut digits off, so it is told that there is room.
    console = Console(width=200, markup=False, emoji=False, highlight=False)
    for case in comparison.cases:
        if case.runs:
            header, *rows = table(case, comparison.simulated)
            columns = (Column(name, justify="right" if k else "left") for k, name in enumerate(header))
            grid = Table(*columns, box=None, pad_edge=False)
            for row in rows:
                grid.add_row(*row)
            console.out(f"{printable(case.topology)}: {size(case.nodes, case.edges)}", style="bold")
            console.print(grid)
            console.out(*winner(case, comparison.simulated), *shortfalls(case), *notes(case), "", sep="\n")
    console.out(*conditions(comparison), sep="\n", style="dim")
