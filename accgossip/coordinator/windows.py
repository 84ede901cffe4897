"""How far the next window reaches, and when it may go out. The numbers never depend on this.

The verdict waits for the end of a window, so ticks past the tolerance are wasted. But a window costs as
much as about four ticks a node, so short ones do not pay either. Long windows therefore go most of the
way to the expected end, and one more goes a little past it. A plan of rounds knows its last round, so its
windows go straight there.
"""

import math

from accgossip.coordinator.options import RunOptions
from accgossip.methods.plan import Plan
from accgossip.methods.schedule import sample_ticks
from accgossip.methods.steps import Stepper, round_steps
from accgossip.methods.timeline import block_length

_MOST_TICKS = 1 << 18  # A hub takes part in every tick, and its steps take 56 bytes each.
_MOST_SAMPLE_FLOATS = 1 << 21
_MOST_ROUNDS = 128  # So that a long run still shows its progress.
_PACE_S = 0.02

# These gave the least work on the error traces of seven families of networks. The optimum is broad.
_NEAR_TICKS_A_NODE = 48
_SHARE_WHEN_FAR = 0.9
_MARGIN = 1.08
_SWEEP_MARGIN = 1.02
_LEAST_TICKS_A_NODE = 3


class Windows:
    """The windows of one epoch, for values of `width` numbers. None is due before `start`."""

    def __init__(self, plan: Plan, run_options: RunOptions, width: int) -> None:
        self._plan, self._run_options, self._began_at = plan, run_options, math.inf
        self._last_tick, n = plan.last_tick, plan.network.n
        self._expected_end = float(plan.predicted_ticks)
        if plan.rounds:
            self._most = plan.sample_every * min(_MOST_ROUNDS, max(1, _MOST_SAMPLE_FLOATS // (n * width)))
            self._expected_end = plan.rounds.needed(plan.settings.tol) * plan.sample_every
        else:
            self._stepper = Stepper(plan)
            self._most = min(_MOST_TICKS, max(n, _MOST_SAMPLE_FLOATS // width))
        if plan.settings.ticks is not None:
            self._expected_end = math.inf
        self._tick = 0
        self._in_flight: dict[int, int] = {}
        """By its end, the replies that a window still awaits."""
        self._sent_all = False
        self._measured = (0, 1.0)
        self._first: list[bytes] | None = self._steps(self._next_stop())
        """Computed while the agents connect."""

    def start(self, now: float) -> None:
        """Let the windows go, paced from `now`."""
        self._began_at = now

    @property
    def _near_the_end(self) -> bool:
        near = 0 if self._plan.rounds else _NEAR_TICKS_A_NODE * self._plan.network.n
        adaptive = not (self._run_options.window or self._run_options.rate)
        return adaptive and self._expected_end - self._tick <= near

    def _next_stop(self) -> int:
        n, to_go = self._plan.network.n, abs(self._expected_end - self._tick)
        if self._run_options.window:
            size = self._run_options.window
        elif self._run_options.rate:
            size = int(max(1.0, min(self._run_options.rate * _PACE_S, block_length(n))))
        elif self._plan.rounds:  # Only rounding can keep a run going past its end. The plan then repeats.
            size = int(min(to_go, self._most)) or len(self._plan.rounds) * self._plan.sample_every
        else:
            margin = _SWEEP_MARGIN if self._plan.sweep else _MARGIN
            ticks = margin * to_go + n if self._near_the_end else _SHARE_WHEN_FAR * to_go
            # The verdict falls on a sample, so a window ends on one.
            size = n * math.ceil(min(max(ticks, _LEAST_TICKS_A_NODE * n), block_length(n)) / n)
        if self._plan.rounds:
            size += -size % self._plan.sample_every
            size = int(min(size, to_go)) if self._tick < self._expected_end else size
        return min(self._last_tick, self._tick + min(size, self._most))

    def _reads(self, stop: int) -> list[int]:
        return sample_ticks(self._plan.sample_every, self._last_tick, self._tick, stop)

    def _steps(self, stop: int) -> list[bytes]:
        if rounds := self._plan.rounds:
            return [round_steps(rounds, self._plan.sample_every, self._tick, stop)] * self._plan.network.n
        return self._stepper.window(stop, self._reads(stop))

    @property
    def busy(self) -> bool:
        """Whether any window is in flight."""
        return bool(self._in_flight)

    @property
    def due_at(self) -> float:
        """When the next window may go out. Infinite while it must wait for an earlier one."""
        # The next window is sent while agents work on this one, except in lockstep, and where this one's
        # error is needed to size the last.
        depth = 1 if self._run_options.window == 1 or self._near_the_end else 2
        if self._sent_all or len(self._in_flight) >= depth:
            return math.inf
        return self._began_at + (
            self._next_stop() / self._run_options.rate if self._run_options.rate else 0.0
        )

    def take(self) -> tuple[int, dict[int, bytes]]:
        """The end of the next window, and the steps of each node that has any.

        A window with a sample involves every node, and ends with the collector's reply. Any other
        involves only the nodes of its edges, and ends when each of those has replied.
        """
        stop = self._next_stop()
        sampled = bool(self._reads(stop))
        steps = {node: own for node, own in enumerate(self._first or self._steps(stop)) if own or sampled}
        self._in_flight[stop] = 1 if sampled else len(steps)
        self._tick, self._first, self._sent_all = stop, None, stop == self._last_tick
        return stop, steps

    def replied(self, stop: int) -> None:
        """Count a reply to the window that ends at `stop`."""
        if (awaited := self._in_flight.pop(stop, 0)) > 1:
            self._in_flight[stop] = awaited - 1

    def measured(self, tick: int, error: float) -> None:
        """Estimate the run's end anew, from the latest sample."""
        tick_before, error_before = self._measured
        estimated = self._plan.settings.ticks is None and not self._plan.rounds
        if estimated and tick > tick_before and 0 < error < error_before:
            # The slope of a short stretch is noisy, so it is taken over at least one factor of e.
            folds = math.log(error_before) - math.log(error)
            if folds > 1:
                to_go = math.log(error) - math.log(self._plan.settings.tol)
                self._expected_end = tick + (tick - tick_before) * to_go / folds
                self._measured = (tick, error)
