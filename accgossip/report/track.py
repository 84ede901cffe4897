"""The report of `track`: the estimates against the true mean over time, and the nodes that went or came."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from xml.etree.ElementTree import Element

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from accgossip.arrays import Floats
from accgossip.report import page
from accgossip.report.curves import log_axis
from accgossip.report.figures import Plot
from accgossip.report.page import tag
from accgossip.report.style import ACCENT, INK, WIDE, label
from accgossip.results.summary import count, numbers
from accgossip.results.track.result import EXIT_CODES, TrackResult
from accgossip.results.track.summary import event_in_words, facts, rounding_notice, verdict

_LISTED_NODES = 500
_NAMED_EVENTS = 24
_MARKS = {"lost": ("#D55E00", "v", "node lost"), "returned": ("#009E73", "^", "node returned")}
_DASHED = (0, (5, 3))


def track_title(result: TrackResult) -> str:
    """The heading of the page."""
    return f"Tracking {count(result.rows, 'row')} on {count(result.nodes, 'node')}"


def track_body(result: TrackResult, show: Callable[[Iterable[Plot]], Iterator[Element]]) -> Iterator[Element]:
    """The content of the page. `show` turns figures into elements, and keeps their files."""
    yield tag("p", verdict(result), kind="warning" if EXIT_CODES[result.status] or result.lost else "verdict")
    if notice := rounding_notice(result):
        yield tag("p", notice, kind="warning")
    yield page.facts(facts(result))
    yield from show(_plots(result))
    if result.events:
        events = ([f"{event.seconds:.1f}", event_in_words(event)] for event in result.events)
        more = f" ({result.events_omitted:,} later ones are not kept)" if result.events_omitted else ""
        yield page.folded(f"Lost and returning nodes{more}", page.table(["seconds", "event"], events))
    if result.values:
        listed = itertools.islice(result.values.items(), _LISTED_NODES)
        rows = [[name, "none" if x is None else numbers(x)] for name, x in listed]
        which = "The live nodes" if len(rows) == len(result.values) else f"The first {len(rows)} live nodes"
        yield page.folded(which, page.table(["node", "last estimate"], rows))


def _plots(result: TrackResult) -> Iterator[Plot]:
    if all(sample.error is None for sample in result.trace):
        yield Plot("estimates", "Estimates", "No node reported one, so there is nothing to draw.")
        return
    trace, drawn = np.array(result.trace, dtype=float), len(result.estimates)
    whose = "each node's estimate" if drawn == result.nodes else f"{drawn} of the {result.nodes:,} estimates"
    caption = (
        f"Thin lines are {whose}, and the band spans them all. The true mean is that of the live nodes'"
        " latest readings."
    )
    if result.events:
        caption += " A lost node leaves it at once, and leaves the estimates when its neighbours time out."
    figure, cut = _estimates_figure(result, trace)
    caption += " The widest gaps, such as those at the start, run off the axis." if cut else ""
    yield Plot("estimates", "Estimates against the true mean", caption, figure)
    caption = "The largest distance of any live node's estimate from the true mean."
    yield Plot("error-seconds", "Error", caption, _error_figure(result, trace))


def _estimates_figure(result: TrackResult, trace: Floats) -> tuple[Figure, bool]:
    """The figure, and whether its axis leaves some estimates out."""
    figure = Figure((WIDE[0], 4.2))
    axes, seconds, name, unit = figure.subplots(), trace[:, 0], "reading", 1.0
    if (largest := float(np.nanmax(np.abs(trace[:, 1:4])))) and not 1e-100 < largest < 1e100:
        name, unit = f"reading / {largest:.3g}", largest
    mean, lowest, highest = (trace[:, 1:4] / unit).T
    axes.fill_between(seconds, lowest, highest, color=ACCENT, alpha=0.13, linewidth=0)
    for estimates in result.estimates.values():
        axes.plot(seconds, np.array(estimates, dtype=float) / unit, color=ACCENT, linewidth=0.5, alpha=0.45)
    axes.plot([], [], color=ACCENT, linewidth=0.8, label="estimates")
    axes.plot(seconds, mean, color=INK, linewidth=1.5, drawstyle="steps-post", label="true mean", zorder=4)
    # Each estimate starts at its node's own reading, and that spread would flatten all that follows.
    usual = np.nanquantile(lowest, 0.05), np.nanquantile(highest, 0.95), lowest[-1], highest[-1]
    bottom, top = np.nanmin([*usual, *mean]), np.nanmax([*usual, *mean])
    margin = 0.25 * (top - bottom)
    outside = np.nanmin(lowest) < bottom - margin or np.nanmax(highest) > top + margin
    if cut := bool(outside and margin > 1e-3 * (np.nanmax(highest) - np.nanmin(lowest))):
        axes.set_ylim(bottom - margin, top + margin)
    axes.set_ylabel(name)
    _mark_times(axes, result, named=True)
    return figure, cut


def _error_figure(result: TrackResult, trace: Floats) -> Figure:
    figure = Figure(WIDE)
    axes, errors = figure.subplots(), trace[:, 4]
    # An error of exactly zero has no logarithm, and is drawn at the foot of the curve.
    least = min([*errors[errors > 0], *filter(None, [result.atol])], default=1.0)
    axes.plot(trace[:, 0], np.log10(np.maximum(errors, least)), color=ACCENT, linewidth=1.2, label="error")
    if result.atol:
        axes.axhline(np.log10(result.atol), color=INK, linewidth=0.8, linestyle=_DASHED, label="tolerance")
    log_axis(axes)
    axes.set_ylabel("largest error")
    _mark_times(axes, result, named=False)
    return figure


def _mark_times(axes: Axes, result: TrackResult, named: bool) -> None:
    """Shade the settling, mark each event, and finish the axes with their legend."""
    end_s = result.trace[-1].seconds or 1.0
    if result.seconds["settling"]:
        axes.axvspan(result.seconds["series"], end_s, color="#F1F3F5", zorder=0, label="after the last row")
    along_the_top = axes.get_xaxis_transform()
    for kind, (colour, marker, words) in _MARKS.items():
        if not (events := [event for event in result.events if event.kind == kind]):
            continue
        times = [event.seconds for event in events]
        axes.vlines(times, 0, 1, colors=colour, linewidth=0.8, transform=along_the_top)
        tops = np.ones(len(times))
        axes.plot(times, tops, marker, color=colour, label=words, clip_on=False, transform=along_the_top)
        if named and len(result.events) <= _NAMED_EVENTS:
            # Nodes that went within moments of each other share a label, since theirs would overlap.
            for _, near in itertools.groupby(events, lambda event: round(50 * event.seconds / end_s)):
                together = list(near)
                text = label(", ".join(event.node for event in together), 28)
                where = {"xycoords": along_the_top, "textcoords": "offset points", "in_layout": False}
                look = {"rotation": 90, "va": "top", "ha": "right", "color": colour, "fontsize": 8}
                axes.annotate(text, (together[0].seconds, 1), (-2, -7), **where, **look)  # type: ignore[arg-type]
    axes.set(xlim=(0, end_s), xlabel="seconds since the first row")
    axes.grid(True)
    axes.set_axisbelow(True)
    axes.figure.legend(loc="outside upper center", ncols=6)
