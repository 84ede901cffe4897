"""When every node is provably within atol of the true mean. Only the root of the tree runs this.

At a common tick the mean of the nodes' x lies between their least and their greatest. With weights,
each node holds a pair (p, w) and estimates p/w; while every w is positive, Σp/Σw lies between the
estimates in the same way. Rounding moves Σx a little, so the nodes also add up what they have gained.
A node's error is then at most

    (greatest − least) + |Σ gains|/n + the rounding of that sum + the rounding of its result.

Nodes gossip on their values less the middle of the inputs' range. So the first three terms scale with
the spread of the inputs, however large their common offset.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.methods.plan import Plan
from accgossip.node.request import Request

DEFAULT_ATOL = 1e-9
WISHES = [(kind, stated) for kind in (np.float64, np.float32) for stated in (True, False)]
"""The kinds of caller: the type of its result, and whether it stated an atol."""

_EPS = float(np.finfo(np.float64).eps)
_NOISE = 16  # Gossip settles well within this many times n·eps of the inputs' spread.


def atols_of(request: Request) -> list[float]:
    own = (request.dtype.type, request.atol is not None)
    return [(request.atol or DEFAULT_ATOL) if wish == own else math.inf for wish in WISHES]


def _rounding(size: Floats, kind: type[np.floating[Any]]) -> Floats:
    """The most that a result of this size loses when it is made in float64 and returned as `kind`."""
    with np.errstate(over="ignore", invalid="ignore"):
        step = np.spacing(size.astype(kind, copy=False)).astype(np.float64, copy=False)
    # NaN is a size that float32 cannot hold. The last factor covers rounding twice.
    return np.nan_to_num(step, copy=False, nan=math.inf) * (0.5 if kind is np.float64 else 0.5 + 2**-28)


class Certificate:
    """`low` and `high` are the extremes of the inputs. `heaviest` is in units of the mean weight."""

    def __init__(self, plan: Plan, atols: list[float], low: Floats, high: Floats, heaviest: float) -> None:
        self._plan, self._n, self._heaviest = plan, plan.network.n, heaviest
        self._wishes = [(*wish, atol) for wish, atol in zip(WISHES, atols, strict=True) if atol < math.inf]
        self._spread = high - low
        self.centre: Floats = low + self._spread / 2
        self._margin = (self._n / 4 + 3) * _EPS * self._spread
        self._first_excess = math.inf
        self._last_tick, self._least_stride = 0, self._n

    def first_tick(self) -> int:
        """The tick of the first check, or 0 if the inputs already agree."""
        half = self._spread / 2
        excess = self._excess(-half, half, self._spread + self._margin)
        if excess <= 1:
            return 0
        self._first_excess = excess * self._heaviest
        aim = self._aim(self._first_excess)
        self._last_tick = aim.last_tick
        return max(1, aim.predicted_ticks)

    def next_tick(self, tick: int, low: Floats, high: Floats, gain: Floats) -> int:
        """The tick of the next check, or `tick` itself if every node may stop there."""
        size = len(low)
        excess = math.inf
        if np.isfinite(high - low).all():  # Else some node's w has yet to become positive.
            leak = np.abs(gain[:size])
            if len(gain) > size:
                leak += abs(gain[size]) * np.maximum(-low, high)
            excess = self._excess(low, high, high - low + leak / self._n + self._margin)
        if excess <= 1:
            return tick
        if tick >= self._last_tick:
            raise InputError(
                f"atol cannot be reached in float64 with inputs that are {self._spread.max():.3g} apart:"
                f" after {tick:,} ticks the error is still up to {excess:.2g} times too large"
            )
        # Aim a little past the mark, since a failed check costs a trip up and down the tree.
        stride = max(self._aim(1.5 * min(excess, self._first_excess)).predicted_ticks, self._least_stride)
        self._least_stride *= 2
        return tick + stride

    def _aim(self, excess: float) -> Plan:
        return replace(self._plan, settings=replace(self._plan.settings, tol=excess**-2))

    def _excess(self, low: Floats, high: Floats, error: Floats) -> float:
        """By what factor `error` is too large, for estimates from `low` to `high`. At most 1 is success."""
        low, high = low + self.centre, high + self.centre
        most, least = np.maximum(-low, high), np.maximum(np.maximum(low, -high), 0.0)
        worst = 0.0
        for kind, stated, asked in self._wishes:
            rounding = _rounding(least, kind)
            atol: Any = asked
            if not stated:
                atol = np.maximum(np.maximum(4 * rounding, _NOISE * self._n * _EPS * self._spread), asked)
            if (rounding + self._margin >= atol).any():
                k = int(np.argmax(rounding + self._margin))
                name = kind.__name__ if rounding[k] > self._margin[k] else "float64"
                raise InputError(
                    f"atol={asked:g} is finer than {name} can reach with these values: rounding alone can"
                    f" cost {rounding[k] + self._margin[k]:.2g}. Raise atol, or leave it out"
                )
            worst = max(worst, float((error / (atol - rounding)).max(initial=0.0)))
            # The result's size is known only within the extremes, and the larger end may round more coarsely.
            if worst <= 1 and (error + _rounding(most, kind) > atol).any():
                worst = 2.0
        return worst
