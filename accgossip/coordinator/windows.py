"""How far the next window reaches, and when it may go out. The numbers never depend on this."""

import math

from accgossip.coordinator.options import RunOptions
from accgossip.methods.plan import Plan
from accgossip.methods.schedule import sample_ticks
from accgossip.methods.steps import Stepper
from accgossip.methods.timeline import block_length

_MOST_TICKS = 1 << 18  # A hub takes part in every tick, and its steps must fit in one message.
_MOST_SAMPLE_FLOATS = 1 << 21
_PACE_S = 0.02


class Windows:
    """The windows of one epoch, for values of `width` numbers, paced from `now`."""

    def __init__(self, plan: Plan, run_options: RunOptions, width: int, now: float) -> None:
        self._plan, self._run_options, self._began_at = plan, run_options, now
        self._stepper, self._last_tick = Stepper(plan), plan.last_tick
        n = plan.network.n
        self._most = min(_MOST_TICKS, max(n, _MOST_SAMPLE_FLOATS // width))
        # The next window is sent while agents work on this one, except in lockstep.
        self._depth = 1 if run_options.window == 1 else 2
        self._in_flight: dict[int, int] = {}
        """By its end, the replies that a window still awaits."""
        self._sent_all = False
        self._expected_end = math.inf if plan.settings.ticks is not None else float(plan.predicted_ticks)
        self._measured = (0, 1.0)

    def _next_stop(self) -> int:
        start, n = self._stepper.tick, self._plan.network.n
        if self._run_options.window:
            size = float(self._run_options.window)
        elif self._run_options.rate:
            size = max(1.0, min(self._run_options.rate * _PACE_S, block_length(n)))
        else:
            # Long windows are cheap, but the verdict waits for the end of one. So they shrink near the end.
            size = min(max(0.6 * abs(self._expected_end - start), 4 * n), block_length(n))
        return min(self._last_tick, start + int(min(size, self._most)))

    @property
    def busy(self) -> bool:
        """Whether any window is in flight."""
        return bool(self._in_flight)

    @property
    def due_at(self) -> float:
        """When the next window may go out. Infinite while it must wait for an earlier one."""
        # Work past a window that may be the last would only delay the verdict on it.
        may_end = self._stepper.tick >= self._expected_end and not (
            self._run_options.window or self._run_options.rate
        )
        if self._sent_all or len(self._in_flight) >= (1 if may_end else self._depth):
            return math.inf
        return self._began_at + (
            self._next_stop() / self._run_options.rate if self._run_options.rate else 0.0
        )

    def take(self) -> tuple[int, dict[int, bytes]]:
        """The end of the next window, and the steps of each node that has any.

        A window with a sample involves every node, and ends with the collector's reply. Any other
        involves only the nodes of its edges, and ends when each of those has replied.
        """
        start, stop = self._stepper.tick, self._next_stop()
        self._sent_all = stop == self._last_tick
        reads = sample_ticks(self._plan.network.n, self._last_tick, start, stop)
        steps = {node: own for node, own in enumerate(self._stepper.window(stop, reads)) if own}
        self._in_flight[stop] = 1 if reads else len(steps)
        return stop, steps

    def replied(self, stop: int) -> None:
        """Count a reply to the window that ends at `stop`."""
        if (awaited := self._in_flight.pop(stop, 0)) > 1:
            self._in_flight[stop] = awaited - 1

    def measured(self, tick: int, error: float) -> None:
        """Estimate the run's end anew, from the latest sample."""
        tick_before, error_before = self._measured
        if self._plan.settings.ticks is None and tick > tick_before and 0 < error < error_before:
            # The slope of a short stretch is noisy, so it is taken over at least one factor of e.
            folds = math.log(error_before) - math.log(error)
            if folds > 1:
                to_go = math.log(error) - math.log(self._plan.settings.tol)
                self._expected_end = tick + (tick - tick_before) * to_go / folds
                self._measured = (tick, error)
