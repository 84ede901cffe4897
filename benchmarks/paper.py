"""Redraw the experiment of Loizou, Rabbat and Richtárik, and say whether their claim holds.

The claim is that both accelerated options need fewer ticks than both baselines, on a cycle, a grid and
a random geometric graph. The complete graph is not in the paper; it shows where the claim ends.
"""

import sys
from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure

from accgossip.cli import display
from accgossip.jobs.compare import ComparisonJob, ComparisonObserver
from accgossip.jobs.run import Reading
from accgossip.methods.settings import PAIR_METHODS
from accgossip.report.curves import draw_errors
from accgossip.report.style import render, styled
from accgossip.report.writer import write_report
from accgossip.results.comparison.record import Case, Comparison, Design, contender
from accgossip.results.comparison.standings import standings
from accgossip.results.files import write_atomically
from accgossip.results.result import Result

PAPER = ("cycle:32", "cycle:100", "grid:10x10", "grid:20x20", "rgg:100", "rgg:300")
BEYOND = ("complete:16",)
ACCELERATED, BASELINES = ("acc1", "acc2"), ("pairwise", "heavy-ball")


class Lines(ComparisonObserver):
    def finished(self, case: Case, run: Result) -> None:
        display.log(f"{case.topology}, {contender(run)}, seed {run.seed}: {run.ticks:,} ticks")


def experiment(topologies: Sequence[str], seeds: int, out: Path | None = None) -> Comparison:
    runner = ComparisonJob(topologies, Reading(), Design(PAIR_METHODS, seeds), display.notify)
    runner.run(out, force=True, observer=Lines())
    if runner.comparison.exit_code:
        sys.exit("Some runs were interrupted or did not converge, so there is no verdict.")
    return runner.comparison


def median_ticks(case: Case) -> dict[str, float]:
    return {name: standing.costs["ticks"].median for name, standing in standings(case, True).items()}


def margin(ticks: dict[str, float]) -> float:
    """The better baseline's ticks over the worse accelerated option's. The claim is that this exceeds 1."""
    return min(ticks[name] for name in BASELINES) / max(ticks[name] for name in ACCELERATED)


def verdict(cases: Sequence[Case]) -> str:
    """A Markdown table of median ticks, and the conclusion."""
    rows = [["Network", *PAIR_METHODS, "Margin", "Seeds that agree", "Claim"], ["---", *["---:"] * 6, "---"]]
    failures = {}
    for case in cases:
        ticks, seeds = median_ticks(case), {run.seed for run in case.runs}
        agree = sum(margin({r.method: r.ticks for r in case.runs if r.seed == seed}) > 1 for seed in seeds)
        if lost := [f"{a} does not beat {b}" for a in ACCELERATED for b in BASELINES if ticks[a] >= ticks[b]]:
            failures[case.topology] = lost
        counts = [f"{ticks[name]:,.0f}" for name in PAIR_METHODS]
        outcome = "fails" if lost else "holds"
        rows.append([case.topology, *counts, f"{margin(ticks):.2f}", f"{agree} of {len(seeds)}", outcome])
    lines = [f"| {' | '.join(row)} |" for row in rows]
    papers = [case.topology for case in cases if case.topology in PAPER]
    held = [topology for topology in papers if topology not in failures]
    lines += ["", f"The claim holds on {len(held)} of the {len(papers)} networks of the paper's kinds."]
    lines += [f"It fails on {topology}: {'; '.join(lost)}." for topology, lost in failures.items()]
    return "\n".join(lines) + "\n"


def draw(cases: Sequence[Case], out: Path) -> None:
    """The paper's figure: a column for each kind of network, and a row for each size."""
    with styled():
        figure = Figure((10.5, 6.2))
        for axes, case in zip(figure.subplots(2, len(cases) // 2).T.flat, cases, strict=True):
            entries = draw_errors(axes, case.by_method(), "ticks")
            axes.set_title(case.topology)
        figure.legend(handles=entries, loc="outside upper center", ncols=len(entries))
        for suffix, content in render(figure)[0].items():
            write_atomically(out / f"paper.{suffix}", content)


def main(out: Path) -> None:
    cases = experiment(PAPER + BEYOND, seeds=5, out=out).cases
    write_atomically(out / "verdict.md", text := verdict(cases))
    draw(cases[: len(PAPER)], out)
    page = write_report(out, out, display.notify)
    print(f"\nMedian ticks to relative error 1e-12, from synthetic Gaussian values\n\n{text}")
    print(f"The figure is {out / 'paper.png'}, and the full report {page}.")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "paper"))
