"""The figures of one run: its network, its values and its waits."""

import math
from collections.abc import Mapping
from typing import TypeVar

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from accgossip.report.curves import count_ticks
from accgossip.report.detail import Detail, ValueTrace
from accgossip.report.layout import Placement
from accgossip.report.style import ACCENT, FAINT, INK, SIZE, WIDE, label
from accgossip.topologies.network import Network

T = TypeVar("T")

_NAMED_NODES = 64
_VECTOR_EDGES = 3000
_LONGEST = 10
_SETTLED = 0.005
"""The share of their first spread within which the values can no longer be told apart."""


def network_figure(network: Network, where: Placement, link_waits: Mapping[tuple[int, int], float]) -> Figure:
    """The network at the points `where`, with links coloured by their seconds of waiting, if any."""
    figure = Figure(SIZE)
    axes, points = figure.subplots(), where.points
    crowded = network.m > _VECTOR_EDGES
    width = float(np.clip(14 / math.sqrt(network.m + 1), 0.2, 1.2))
    links = LineCollection(list(points[network.edges]), colors=FAINT, linewidths=width, rasterized=crowded)
    if link_waits:
        waited = np.array([link_waits.get((i, j), 0.0) for i, j in network.edges.tolist()])
        order = np.argsort(waited)  # The longest waits lie on top.
        links = LineCollection(
            list(points[network.edges[order]]),
            array=waited[order],
            cmap=ListedColormap(colormaps["YlOrRd"](np.linspace(0.2, 1, 256))),
            norm=Normalize(0, max(link_waits.values())),
            linewidths=width * (0.7 + 1.6 * waited[order] / max(link_waits.values())),
            rasterized=crowded,
        )
        figure.colorbar(links, ax=axes, label="seconds waited on the link", shrink=0.8, aspect=30)
    axes.add_collection(links)
    area = float(np.clip(1200 / network.n, 0.6, 26))
    guessed = ~where.real if where.real.any() else where.real
    for chosen, face, edge in ((~guessed, ACCENT, "white"), (guessed, "white", ACCENT)):
        rim = min(0.8, area / 30)
        xs, ys = points[chosen].T
        axes.scatter(xs, ys, s=area, c=face, edgecolors=edge, lw=rim, zorder=3, rasterized=crowded)
    margin = 0.06
    if network.n <= _NAMED_NODES:
        names = [label(name, 14) for name in network.names]
        margin += 0.006 * max(map(len, names))
        halo = [withStroke(linewidth=1.6, foreground="white")]
        for name, (x, y) in zip(names, points.tolist(), strict=True):
            axes.annotate(
                name,
                (x, y),
                (0, 3.5),
                textcoords="offset points",
                ha="center",
                fontsize=6 if network.n > 20 else 7.5,
                in_layout=False,
                # An outline would turn the text into shapes, and show boxes for letters that our font lacks.
                path_effects=halo if name.isascii() else [],
            )
    axes.margins(margin, 0.07)
    aspect = 1.0
    if not where.real.any():
        axes.set_axis_off()
    elif network.geographic:
        aspect = 1 / max(0.1, math.cos(math.radians(points[:, 1].mean())))
        axes.set(xlabel="longitude", ylabel="latitude")
    else:
        axes.set(xlabel="x", ylabel="y")
    axes.set_aspect(aspect, adjustable="datalim")
    return figure


def values_figure(history: ValueTrace, mean: float, column: str) -> Figure:
    """The values of `column` closing on `mean`, for as long as they can be told apart."""
    figure = Figure(SIZE)
    axes, name = figure.subplots(), label(column, 36)
    ticks, values = history
    if (largest := max(float(np.abs(values).max()), abs(mean))) and not 1e-100 < largest < 1e100:
        values, mean, name = values / largest, mean / largest, f"{name} / {largest:.3g}"
    spread = np.abs(values - mean).max(axis=1)
    unsettled = np.flatnonzero(spread > _SETTLED * spread[0])
    shown = unsettled[-1] + 2 if len(unsettled) else len(ticks)
    ranks = values[0].argsort().argsort() / max(1, values.shape[1] - 1)
    axes.set_prop_cycle(color=colormaps["viridis"](0.9 * ranks))
    axes.plot(ticks[:shown], values[:shown], linewidth=0.7, alpha=0.8, marker="." if len(ticks) == 1 else "")
    line = axes.axhline(mean, color=INK, linewidth=0.9, linestyle=(0, (5, 3)), label="true average")
    axes.legend(handles=[line], loc="upper right")
    axes.set(xlim=(0, ticks[:shown].max() or 1), xlabel="ticks", ylabel=name)
    count_ticks(axes)
    return figure


def longest(waits: Mapping[T, float]) -> list[tuple[T, float]]:
    """The ten longest waits, longest first."""
    return sorted(waits.items(), key=lambda item: -item[1])[:_LONGEST]


def waits_figure(detail: Detail) -> Figure:
    """Bars for the nodes that waited longest, those that were waited for, and the links."""
    figure, names = Figure(WIDE), detail.names
    waiting, awaited = (
        [(label(names[i], 20), waited) for i, waited in longest(waits)]
        for waits in (detail.node_waits, detail.waits_caused)
    )
    links = [(" – ".join(label(names[i], 14) for i in link), w) for link, w in longest(detail.link_waits)]
    panels = {"Nodes that waited": waiting, "Nodes that were waited for": awaited, "Links": links}
    for axes, (title, bars) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        axes.barh(range(len(bars)), [waited for _, waited in bars], height=0.65, color=ACCENT)
        axes.set_yticks(range(len(bars)), [name for name, _ in bars], fontsize=8)
        axes.set(title=title, xlabel="seconds", ylim=(max(len(waiting), len(links), 4) - 0.4, -0.6))
        axes.locator_params("x", nbins=4)
        axes.tick_params("y", length=0)
    return figure
