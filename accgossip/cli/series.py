"""What `inspect --series` shows of a series."""

from typing import Any

import numpy as np

from accgossip.methods.error import ErrorMetric
from accgossip.readers import Notify, SeriesOptions, load_series
from accgossip.topologies.network import Network

_MOST_NODES = 40
_LAYOUTS = {"wide": "a column for each node", "long": "a row for each reading"}
_ORDERS = {
    "rising": "in order of time, as in the file",
    "sorted": "sorted by time",
    "reversed": "from the last row to the first",
    "file": "in the order of the file",
}


def series_facts(
    path: str, options: SeriesOptions, network: Network, notify: Notify, explain: Notify
) -> dict[str, Any]:
    """Read a series, and describe it as JSON can. Raises InputError as `track` would."""
    series = load_series(path, network, options=options, notify=notify, explain=explain)
    array, present = series.array, ~np.isnan(series.array)
    last = array[len(array) - 1 - present[::-1].argmax(axis=0), np.arange(network.n)]
    columns = present.sum(axis=0), np.nanmin(array, axis=0), np.nanmax(array, axis=0), last
    return {
        "layout": series.layout,
        "rows": len(array),
        "times": series.times and {"first": series.times[0], "last": series.times[-1]},
        "order": series.order,
        "nodes": {
            name: dict(zip(("readings", "min", "max", "last"), row, strict=True))
            for name, *row in zip(network.names, *(column.tolist() for column in columns), strict=True)
        },
        "true_average": float(ErrorMetric(last[:, None]).mean[0]),
    }


def series_rows(facts: dict[str, Any]) -> list[tuple[str, str]]:
    """The result of `series_facts`, as a heading and a text for each line."""
    nodes, times, rows = facts["nodes"], facts["times"], facts["rows"]
    span = f"{times['first']!r} to {times['last']!r}" if times else "none"
    shown = list(nodes)
    if len(shown) > _MOST_NODES:
        # A failed sensor shows in the fewest readings, or in the lowest or the highest.
        telling = {
            min(nodes, key=lambda name: nodes[name]["readings"]),
            min(nodes, key=lambda name: nodes[name]["min"]),
            max(nodes, key=lambda name: nodes[name]["max"]),
        }
        shown = [name for i, name in enumerate(shown) if i < _MOST_NODES or name in telling]
    table = [["node", "count", "lowest", "highest", "last"]]
    for name in shown:
        count, *readings = nodes[name].values()
        table.append([repr(name), f"{count:,}", *(f"{reading:.10g}" for reading in readings)])
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table]
    if len(shown) < len(nodes):
        lines.append(f"and {len(nodes) - len(shown):,} more, which --json lists")
    return [
        ("series", f"{facts['layout']}, with {_LAYOUTS[facts['layout']]}; {rows:,} step{'s' * (rows > 1)}"),
        ("times", f"{span}; played {_ORDERS[facts['order']]}"),
        *(("" if i else "readings", line) for i, line in enumerate(lines)),
        ("average", f"{facts['true_average']:.13g}  (of each node's last reading)"),
    ]
