"""The error against ticks or seconds."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator

from accgossip.arrays import Floats
from accgossip.methods.table import Guarantee, method_used
from accgossip.report.style import COLOURS, INK, MARKERS
from accgossip.results.result import EXIT_CODES, Result

_POINTS = 400
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_DASHED = (0, (5, 3))

Curve = tuple[Floats, Floats]
"""Ticks or seconds, and the decimal logarithm of the error."""


def draw_errors(axes: Axes, runs: Mapping[str, Sequence[Result]], against: str) -> list[Artist]:
    """Draw each method's runs against "ticks" or "seconds", and return the entries of a legend."""
    traced = {name: kept for name in runs if (kept := [run for run in runs[name] if run.trace])}
    every = [run for kept in traced.values() for run in kept]
    errors = [point.relative_error for run in every for point in run.trace if point.relative_error > 0]
    # An error of exactly zero has no logarithm, and is drawn at the foot of the axis.
    exact = any(point.relative_error == 0 for run in every for point in run.trace)
    least = min(errors + [run.tol for run in every if exact], default=1.0)
    floor, ceiling = math.log10(least) - 0.3, math.log10(max([1.0, *errors])) + 0.3

    def curve(run: Result) -> Curve:
        table = np.array(run.trace)
        with np.errstate(divide="ignore"):
            return table[:, 0 if against == "ticks" else 1], np.maximum(np.log10(table[:, 2]), floor)

    entries: list[Artist] = []
    right = max((curve(run)[0][-1] for run in every), default=0.0) or 1.0
    bounds, short = set(), False
    for name, kept in traced.items():
        look = {"color": COLOURS[name], "marker": MARKERS[name], "markersize": 4, "linewidth": 1.6}
        entries.append(Line2D([], [], label=name, **look))  # type: ignore[arg-type]
        if whole := [curve(run) for run in kept if not EXIT_CODES[run.status]]:
            x, middle, (span, low, high) = band(whole)
            axes.fill_between(span, low, high, color=COLOURS[name], alpha=0.2, linewidth=0)
            axes.plot(x, middle, markevery=[-1], zorder=3, clip_on=False, **look)  # type: ignore[arg-type]
        for run in kept:
            if EXIT_CODES[run.status]:
                short = True
                axes.plot(*curve(run), color=COLOURS[name], linewidth=0.9, marker="x", markevery=[-1])
        paces = [run.trace[-1].tick / end for run in kept if (end := curve(run)[0][-1])]
        guarantee = method_used(kept[0]).guarantee
        if paces and guarantee in (Guarantee.PROVEN, Guarantee.CHECKED):
            bounds.add(guarantee.value)
            fall = kept[0].parameters["rate"] * float(np.median(paces)) * right / math.log(10)
            axes.plot([0, right], [0, -fall], color=COLOURS[name], linewidth=0.8, linestyle=_DASHED)
    if bounds:
        label = " or ".join(sorted(bounds, reverse=True)) + " rate"
        entries.append(Line2D([], [], color=INK, linewidth=0.8, linestyle=_DASHED, label=label))
    if short:
        entries.append(Line2D([], [], color=INK, linewidth=0.9, marker="x", label="did not converge"))
    axes.set(xlim=(0, 1.02 * right), ylim=(floor, ceiling), xlabel=against, ylabel="relative error")
    log_axis(axes)
    if against == "ticks":
        count_ticks(axes)
    axes.grid(True)
    axes.set_axisbelow(True)
    return entries


def band(curves: Sequence[Curve]) -> tuple[Floats, Floats, tuple[Floats, Floats, Floats]]:
    """The median curve up to the median run's end, and the least and greatest error up to the last end.

    A run that has ended keeps its last error, so that the slower runs do not drag the median back up.
    """
    if len(curves) == 1:
        return *curves[0], (curves[0][0], curves[0][1], curves[0][1])
    ends = [x[-1] for x, _ in curves]
    to_median, to_last = (np.linspace(0, end, _POINTS) for end in (np.median(ends), max(ends)))
    middle, spread = (np.array([np.interp(at, *curve) for curve in curves]) for at in (to_median, to_last))
    return to_median, np.median(middle, axis=0), (to_last, spread.min(axis=0), spread.max(axis=0))


def log_axis(axes: Axes) -> None:
    """Mark the vertical axis, which holds decimal logarithms, with powers of ten."""
    axes.yaxis.set_major_locator(MaxNLocator(7, integer=True, min_n_ticks=1, steps=[1, 2, 3, 4, 5, 10]))
    axes.yaxis.set_major_formatter(FuncFormatter(_power_of_ten))


def count_ticks(axes: Axes) -> None:
    """Mark the horizontal axis with whole numbers of ticks."""
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 2.5, 5, 10]))
    axes.xaxis.set_major_formatter("{x:,.0f}")


def _power_of_ten(exponent: float, position: int) -> str:
    return "10" + str(round(exponent)).translate(_RAISED) if round(exponent) else "1"
