"""What a run tells the live page.

A `Feed` turns each call into a record of plain lists, numbers and strings, so that it can be in another
process than the server, at the far end of a pipe. `History.apply` takes those records.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from accgossip.topologies.network import Network

Record = dict[str, Any]


class Feed:
    """Passes a record to `send` for each call. Nothing here waits for a viewer, or changes its arguments.

    Every `seconds` counts from the start of the run. Nodes are given by name, or in the network's order.
    """

    def __init__(self, send: Callable[[Record], None]) -> None:
        self.send = send

    def network(
        self,
        network: Network,
        method: str,
        columns: Sequence[str],
        *,
        axis: str = "seconds",
        length: float | None = None,
        tol: float | None = None,
    ) -> None:
        """Say what is watched, before any sample. Another call discards the samples so far.

        `network` is connected, and `method` heads the page. The page plots the first of `columns`.
        `axis` is "ticks" or "seconds", and `length` is how far the run is expected to go along it.
        `tol` is the error at which the run stops, if there is one.
        """
        about = {"method": method, "columns": list(columns), "axis": axis, "length": length, "tol": tol}
        self.send({"kind": "network", "network": network.to_record(), **about})

    def sample(
        self,
        seconds: float,
        values: ArrayLike,
        mean: ArrayLike,
        *,
        count: int | None = None,
        error: float | None = None,
        waits: Sequence[float] | None = None,
    ) -> None:
        """Give every node's value, shaped (nodes,) or (nodes, columns), and the true `mean` at that time.

        A node without a value has NaN. `count` is the ticks so far, or the exchanges where the axis is
        "seconds". `error` is by default the root mean square of the nodes' distances from the mean.
        `waits` is the seconds for which each node has waited for its neighbours.
        """
        centre = np.asarray(mean, dtype=float).reshape(-1)
        table = np.asarray(values, dtype=float).reshape(-1, len(centre))
        with np.errstate(over="ignore", invalid="ignore"):
            distances = np.abs(table - centre).max(axis=1)
            known = distances[~np.isnan(distances)]
            if error is None and len(known):
                error = np.hypot.reduce(known) / np.sqrt(len(known))
        self.send(
            {
                "kind": "sample",
                "seconds": float(seconds),
                "count": None if count is None else int(count),
                "error": None if error is None else float(error),
                "mean": float(centre[0]),
                "values": table[:, 0].tolist(),
                "distances": distances.tolist(),
                "waits": None if waits is None else [float(waited_s) for waited_s in waits],
            }
        )

    def lost(self, seconds: float, names: Iterable[str]) -> None:
        """Say which nodes are lost now. The page lists those that went or came back since the last call."""
        self.send({"kind": "lost", "seconds": float(seconds), "names": list(names)})

    def cut(self, seconds: float, links: Iterable[tuple[str, str]]) -> None:
        """Say which links are cut now, other than those of lost nodes. The page lists the changes."""
        self.send({"kind": "cut", "seconds": float(seconds), "links": [sorted(link) for link in links]})

    def event(self, seconds: float, text: str, kind: str = "note") -> None:
        """Add `text` to the list of events. Its `kind` is "note", or "epoch" where the values start again."""
        self.send({"kind": "event", "seconds": float(seconds), "event": kind, "text": text})

    def end(self, status: str, text: str) -> None:
        """Give the result's `status`, and a sentence on how the run ended. Later calls are ignored."""
        self.send({"kind": "end", "status": status, "text": text})
