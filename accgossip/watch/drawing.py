"""The network as the page draws it: in the report's layout, and without its links if they are too many."""

import math
import threading

# `layout` imports these two on first use, which for a collector would be in the middle of its run.
import networkx  # noqa: F401
import numpy as np
import scipy.optimize  # noqa: F401

from accgossip.report.layout import layout
from accgossip.topologies.network import Network
from accgossip.watch.feed import Record

_DRAWN_EDGES = 20_000


class Drawings:
    """Lays a network out once for all viewers, and keeps the latest."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._record: Record | None = None
        self._drawing: Record = {}

    def of(self, record: Record) -> Record:
        """A network's `names`, `points` in the unit square, `edges` to draw, and number of `links`.

        `to_scale` says that the points are the network's own coordinates, which must not be stretched.
        """
        with self._lock:
            if record is not self._record:
                self._drawing, self._record = _draw(Network.from_record(record)), record
            return self._drawing


def _draw(network: Network) -> Record:
    points, real = layout(network)
    points = points.astype(float)
    if network.geographic and real.any():
        points[:, 0] *= max(0.1, math.cos(math.radians(points[:, 1].mean())))
    points -= points.min(axis=0)
    points /= points.max() or 1.0
    return {
        "names": list(network.names),
        "points": np.round(points, 4).tolist(),
        "edges": network.edges.tolist() if network.m <= _DRAWN_EDGES else [],
        "links": network.m,
        "to_scale": bool(real.any()),
    }
