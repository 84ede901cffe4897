"""Start a component's flows again from zero, once they have been far larger than its values now are.

A huge input leaves huge flows around cycles after it has gone. They cancel in exact arithmetic, but in
float64 they swallow every small exchange. So each component has an epoch, which every message carries,
and a node that enters a later one zeroes that component in all its flows at once.

An epoch travels as a count: twice its number, plus one once an input or a link has changed in it. Nodes
keep the larger count. Only an odd count can end, so restarts stop when inputs and links hold still.
"""

import functools

from accgossip.methods.rule import Value
from accgossip.node.track.arithmetic import Arithmetic
from accgossip.node.track.flows import Flow
from accgossip.wire.codec import WireError

_LARGEST_FLOW = 2.0**13
"""As a multiple of the scale. Rounding in such a flow is 2e-12 of the scale."""
_OVERFLOW = 1e305
_FADE = 0.7
"""What remains of a scale after one link."""
_LAST_COUNT = 2.0**52


def near_overflow(flow: Flow) -> Value:
    """The components in which a flow has left the range that any inputs could call for."""
    return (abs(flow.f) + abs(flow.g) <= _OVERFLOW) == 0  # So written to hold for NaN too.


class Epochs:
    """One node's epoch for each component, and what decides when it ends."""

    def __init__(self, arithmetic: Arithmetic) -> None:
        self._arithmetic = arithmetic
        self.count = self.scale = self.peak = arithmetic.zero
        """`scale` is the size of recent inputs and estimates, here and nearby. `peak` is the largest flow."""
        self.scales: dict[str, Value] = {}
        """By neighbour, its scale at the latest exchange. Whoever removes a link removes its key."""

    def note_change(self, changed: Value = True) -> None:
        """Record that an input or a link has changed, in the components where `changed` holds."""
        self.count = self.count + (self.count % 2 == 0) * changed

    def merge(self, count: Value) -> tuple[Value | None, Value | None]:
        """Take in a neighbour's count. Raises WireError if it is none.

        Returns the components whose epoch here goes on, and those in which the neighbour's message is of
        the present epoch. Each is None where that is all of them.
        """
        arithmetic = self._arithmetic
        if not arithmetic.any(count != self.count):
            return None, None
        if arithmetic.any((count < 0) | (count > _LAST_COUNT) | (count % 1 != 0)):
            raise WireError("a tracker's message holds an impossible epoch")
        ours, theirs = self.count // 2, count // 2
        self.count = arithmetic.maximum(self.count, count)
        kept = self._keep(ours >= theirs) if arithmetic.any(ours < theirs) else None
        return kept, theirs >= ours if arithmetic.any(theirs < ours) else None

    def observe(self, own: Value, x: Value, flow: Flow) -> Value | None:
        """Note the sizes at an exchange: the input, the estimate and the link's flow.

        If that ends the epoch of some components, returns the others.
        """
        arithmetic, maximum = self._arithmetic, self._arithmetic.maximum
        faded = _FADE * functools.reduce(maximum, self.scales.values())
        self.scale = maximum(faded, arithmetic.minimum(_OVERFLOW, maximum(abs(own), abs(x))))
        self.peak = maximum(self.peak, abs(flow.f))
        overflowing = near_overflow(flow)
        large = (self.peak / _LARGEST_FLOW > self.scale) | overflowing
        if not arithmetic.any(large):
            return None
        ended = large & ((self.count % 2 == 1) | overflowing)
        if not arithmetic.any(ended):
            return None
        self.count = self.count + ended * (2 - self.count % 2)
        return self._keep(ended == 0)

    def _keep(self, kept: Value) -> Value:
        self.scale, self.peak = (self._arithmetic.where(kept, each) for each in (self.scale, self.peak))
        self.scales = {name: self._arithmetic.where(kept, scale) for name, scale in self.scales.items()}
        return kept
