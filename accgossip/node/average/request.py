"""One call's arguments, checked, and its result."""

import json
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np

from accgossip.errors import InputError, OutOfStepError
from accgossip.limits import MAX_MAGNITUDE
from accgossip.methods.settings import number, one_of
from accgossip.node.average.tolerance import DEFAULT_ATOL, PRECISION_NUMBER, Tolerance
from accgossip.node.values import flatten
from accgossip.node.values.encoding import Numbers
from accgossip.node.values.pieces import cuts

AVERAGED_AT_ONCE = 1 << 17
"""The numbers in a piece. That bounds memory, and makes few messages. The bits of a sweep depend on it."""
_LONGEST_TAG = 1000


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

    def __init__(self, array: Any, weight: Any, atol: Any, method: Any, copy: bool) -> None:
        one_of("method", method, ("gossip", "tree"))
        self.method: str = method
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


def tag_text(tag: Any) -> str | None:
    """A text that is equal for equal tags.

    >>> tag_text((2.0, "loss")), tag_text(None)
    ('[2, "loss"]', None)
    """
    text = None if tag is None else json.dumps(_plain(tag, 0))
    if text and len(text) > _LONGEST_TAG:
        raise InputError(f"the tag is longer than {_LONGEST_TAG:,} characters")
    return text


def _value(text: str | None) -> Any:
    """The inverse of `tag_text`. A peer's text that is no JSON stays text."""
    try:
        return None if text is None else _tuples(json.loads(text))
    except (ValueError, RecursionError):
        return text


def out_of_step(texts: Mapping[str, str | None]) -> OutOfStepError:
    """The error for nodes whose tags, given as texts by name, differ."""
    tags = {name: _value(text) for name, text in texts.items()}
    gave = (f"{name!r} gave {'no tag' if tag is None else f'tag {tag!r}'}" for name, tag in tags.items())
    error = OutOfStepError(f"the nodes are out of step: {' and '.join(gave)}")
    error.tags = tags
    return error


def _plain(tag: Any, depth: int) -> Any:
    if isinstance(tag, str):
        return tag
    if isinstance(tag, Integral) and abs(int(tag)) < 10**_LONGEST_TAG:
        return int(tag)
    if isinstance(tag, Real) and not isinstance(tag, Integral) and tag == tag:
        return int(float(tag)) if float(tag).is_integer() else float(tag)
    if isinstance(tag, tuple | list) and depth < 8:
        return [_plain(part, depth + 1) for part in tag]
    raise InputError(f"a tag must be a number, a string or a tuple of these, not {type(tag).__name__}")


def _tuples(value: Any) -> Any:
    return tuple(map(_tuples, value)) if isinstance(value, list) else value
