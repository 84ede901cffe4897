"""When a run is over. The collector and the simulator share this rule."""

import math
from collections.abc import Sequence

from accgossip.methods.plan import Plan

_DIVERGED = 1e12


class StopRule:
    """Takes the errors of one epoch in order. The status depends on them alone, not on their batching."""

    def __init__(self, plan: Plan) -> None:
        self.status: str | None = None
        self._plan, self._last_tick = plan, plan.last_tick
        self._best, self._best_tick = math.inf, 0
        # In this many ticks the theory promises that the error falls by e^10.
        self._stall_ticks = plan.ticks_for(10)

    def observe(self, ticks: Sequence[int], errors: list[float], resolution: float) -> int:
        """Set `status` at the first sample that ends the run, and count the samples that are kept."""
        tol, fixed = self._plan.settings.tol, self._plan.settings.ticks is not None
        # Random edges can be unlucky for a while. Rounds cannot, so only rounding can hold them up.
        near_rounding = math.inf if self._plan.rounds else resolution * (1024 * self._plan.network.n) ** 2
        for k, (tick, error) in enumerate(zip(ticks, errors, strict=True)):
            if not math.isfinite(error):
                self.status = "diverged"
                return k
            if fixed:
                self.status = "completed" if tick == self._last_tick else None
            elif error <= tol:
                self.status = "converged"
            elif error > _DIVERGED:
                self.status = "diverged"
            elif error <= near_rounding and tick - self._best_tick > self._stall_ticks:
                self.status = "stalled"
            elif tick == self._last_tick:
                self.status = "tick_limit"
            elif error < self._best / 2:
                self._best, self._best_tick = error, tick
            if self.status:
                return k + 1
        return len(ticks)
