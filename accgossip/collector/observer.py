"""What the collector shows, as it happens, to something that follows a run."""

from collections.abc import Callable, Sequence
from typing import Protocol

from accgossip.arrays import Floats
from accgossip.methods.plan import Plan
from accgossip.results.result import TracePoint


class Observer(Protocol):
    """Its methods are called from the collector's loop, so they must not wait, nor change an argument."""

    def epoch(self, number: int, plan: Plan, columns: Sequence[str], lost: Sequence[str], now: float) -> None:
        """An epoch is about to begin on `plan.network`, without the nodes in `lost`."""

    def window(
        self,
        ticks: Sequence[int],
        samples: Floats,
        latest: TracePoint,
        waits: Callable[[], list[list[float]]],
        now: float,
    ) -> None:
        """Every node's x at `ticks`, shaped (ticks, nodes, columns). Those after `latest` do not count.

        `waits` gives rows of node, neighbour, and the seconds that the node has waited for it.
        """

    def finish(self) -> None:
        """No more will come, and the result is about to be delivered."""
