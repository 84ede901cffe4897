"""One call's arguments, checked, and its result."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from accgossip.errors import InputError
from accgossip.limits import MAX_MAGNITUDE
from accgossip.methods.settings import number
from accgossip.node.average.tolerance import DEFAULT_ATOL, PRECISION_NUMBER, Tolerance
from accgossip.node.values import flatten
from accgossip.node.values.encoding import Numbers
from accgossip.node.values.pieces import cuts

AVERAGED_AT_ONCE = 1 << 17
"""The numbers in a piece. That bounds memory, and makes few messages. The bits of a sweep depend on it."""


class PieceMean(NamedTuple):
    numbers: Numbers
    ticks: int
    met: list[Tolerance]
    """Each that some caller asked for, with the error that was proven as its atol."""


@dataclass(frozen=True)
class Outcome:
    """A certified mean, before it is given the caller's form."""

    attempt: int
    layout: str
    members: tuple[str, ...]
    step: int
    """The number of its members' next step of `mix` or `exchange`."""
    pieces: list[PieceMean]


class Request:
    """Raises InputError for a bad argument. With `copy`, the caller may change its value afterwards."""

    def __init__(self, array: Any, weight: Any, atol: Any, method: str, copy: bool) -> None:
        self.method = method
        self.flat = flatten(array)
        self.weight = number("weight", weight, zero=True, below=MAX_MAGNITUDE)
        self._atol = None if atol is None else number("atol", atol)
        self.cuts = cuts(self.flat.size, AVERAGED_AT_ONCE)
        if len(self.cuts) > 1:
            # glibc returns idle memory beyond twice the largest block that was ever freed, and fetching it
            # again for each message took a sixth of the time. This block is never touched, and freed at once.
            np.empty(16 * AVERAGED_AT_ONCE)
        if self.weight:
            self.flat.check_finite()
        self._copies = [self.flat.read(*cut).copy() for cut in self.cuts] if copy and self.weight else []

    def read(self, index: int) -> Numbers:
        return self._copies[index] if self._copies else self.flat.read(*self.cuts[index])

    def tolerances(self, index: int) -> list[Tolerance]:
        asked, spans = (
            (self._atol is not None, self._atol or DEFAULT_ATOL),
            self.flat.spans(*self.cuts[index]),
        )
        return [Tolerance(start, stop, PRECISION_NUMBER[name], *asked) for start, stop, name in spans]

    def bound_met(self, outcome: Outcome) -> float:
        """The error bound in the caller's types. Raises InputError if a kept result does not fit."""
        met = {(k, each[:3]): each.atol for k, piece in enumerate(outcome.pieces) for each in piece.met}
        asked = {(k, each[:3]) for k in range(len(self.cuts)) for each in self.tolerances(k)}
        if outcome.layout != self.flat.layout or not asked <= met.keys():
            raise InputError(
                "this step was averaged before, in another form or type: give a new step a new tag"
            )
        bound = max((met[key] for key in asked), default=0.0)
        if self._atol is not None and bound > self._atol:
            raise InputError(f"this step was averaged before, to within {bound:.2g} and not {self._atol:g}")
        return bound
