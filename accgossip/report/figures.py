"""Which figures a run or a comparison has, and what their captions say."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from accgossip.methods.table import Guarantee, method_used
from accgossip.report.curves import draw_errors
from accgossip.report.detail import Detail
from accgossip.report.layout import layout
from accgossip.report.pictures import network_figure, values_figure, waits_figure
from accgossip.report.style import SIZE
from accgossip.results.result import Result
from accgossip.results.summary import count

NAMES = ("error-ticks", "error-seconds", "network", "values", "waits", "estimates")
_GUARANTEE_CAPTIONS = {
    Guarantee.BOUNDS: " A round counts as one tick for each link.",
    Guarantee.PROVEN: " Dashed lines fall at the proven rate, which runs often beat.",
    Guarantee.CHECKED: " A sweep's dashed line falls at the rate that was computed from its period.",
    Guarantee.NONE: " {names} has no proven rate.",
}


class Plot(NamedTuple):
    """A figure with its file name, one of `NAMES`, and its words."""

    name: str
    title: str
    caption: str
    figure: Figure | None = None
    """None where the caption says why there is nothing to draw."""


def error_plots(runs: Mapping[str, Sequence[Result]], simulated: bool) -> Iterator[Plot]:
    """The error of each method's `runs` against ticks and against seconds."""
    if not any(run.ticks and run.trace for each in runs.values() for run in each):
        yield Plot("error-ticks", "Error", "No tick was measured, so there is no curve.")
        return
    caption = "The error is the squared distance from the average, relative to the start."
    if any(len(each) > 1 for each in runs.values()):
        caption += " Lines are medians over the seeds that converged, and bands span them all."
    methods = [method_used(each[0]) for each in runs.values()]
    for guarantee, sentence in _GUARANTEE_CAPTIONS.items():
        if names := [method.name for method in methods if method.guarantee is guarantee]:
            caption += sentence.format(names=" or ".join(names).capitalize())
    timing = "These are seconds of computing in one process." if simulated else "Start-up is left out."
    captions = {"ticks": caption, "seconds": f"The same against the clock. {timing}"}
    for against, text in captions.items():
        figure = Figure(SIZE)
        entries = draw_errors(figure.subplots(), runs, against)
        columns = len(entries) if len(entries) <= 4 else 3 if len(entries) <= 6 else 4
        figure.legend(handles=entries, loc="outside upper center", ncols=columns, columnspacing=1.4)
        yield Plot(f"error-{against}", f"Error against {against}", text, figure)


def run_plots(run: Result, detail: Detail) -> Iterator[Plot]:
    """The network, the values and the waits of one run."""
    which = f"{method_used(run).name}, seed {run.seed}"
    if network := detail.network:
        where = layout(network)
        caption = "Nodes are drawn at their coordinates."
        if not where.real.any():
            caption = "It has no coordinates, so distances follow the number of hops."
        elif unknown := int((~where.real).sum()):
            caption += f" Hollow: {count(unknown, 'node')} without any, drawn beside the neighbours."
        if detail.link_waits:
            caption += f" Darker links were waited on for longer ({which})."
        yield Plot("network", "Network", caption, network_figure(network, where, detail.link_waits))
    elif run._detail:
        yield Plot("network", "Network", f"With {count(run.edges, 'link')}, it is too large to draw.")
    else:
        yield Plot("network", "Network, values and waits", "This folder holds no record of them.")
        return
    if detail.history and run.true_average is not None:
        drawn = detail.history.values.shape[1]
        whose = "Every node" if drawn == run.nodes else f"{drawn} of the {run.nodes:,} nodes"
        part = f" This is the first of {len(run.columns):,} columns." if len(run.columns) > 1 else ""
        mean = run.true_average[0] if isinstance(run.true_average, list) else run.true_average
        caption = f"{whose}, for as long as the values can be told apart ({which}).{part}"
        yield Plot("values", "Values", caption, values_figure(detail.history, mean, run.columns[0]))
    if detail.link_waits:
        caption = (
            f"The longest waits for a neighbour's value, in {run.seconds['consensus']:.3g} s of gossip"
            f" ({which}). Several neighbours can wait for one node at once, and a link counts the waits of"
            " both its ends."
        )
        yield Plot("waits", "Where the time went", caption, waits_figure(detail))
    else:
        yield Plot("waits", "Where the time went", "No waits were recorded; only real processes have any.")
