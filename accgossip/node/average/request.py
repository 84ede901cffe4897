"""One call's arguments, checked, and its result."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any

from accgossip.errors import InputError, OutOfStepError
from accgossip.limits import MAX_MAGNITUDE
from accgossip.methods.settings import number, one_of
from accgossip.node.values import Flat, flatten
from accgossip.node.values.encoding import Numbers

SEGMENT = 1 << 17
"""A long value is averaged in segments of this many numbers. That bounds memory, and makes few messages."""
_LONGEST_TAG = 1000


@dataclass(frozen=True)
class Request:
    flat: Flat
    weight: float
    atol: float | None
    method: str
    copies: list[Numbers] = field(default_factory=list)
    """Each segment, where the caller may change its value during the call."""

    @property
    def segments(self) -> int:
        return max(1, -(-self.flat.size // SEGMENT))

    def extent(self, segment: int) -> tuple[int, int]:
        return segment * SEGMENT, min(self.flat.size, (segment + 1) * SEGMENT)

    def read(self, segment: int) -> Numbers:
        return self.copies[segment] if self.copies else self.flat.read(*self.extent(segment))


@dataclass(frozen=True)
class Outcome:
    """A certified mean, before it is given the caller's form."""

    attempt: int
    layout: str
    members: tuple[str, ...]
    ticks: int
    step: int
    """The number of its members' next step of `mix` or `exchange`."""
    bounds: list[float]
    """The proven error for each of `tolerance.PRECISIONS`, or −1 where nobody asked for it."""
    pieces: list[Numbers]
    repeated: bool = False
    """Whether it was computed for an earlier call, whose atol may have been another."""


def make_request(array: Any, weight: Any, atol: Any, method: Any, copy: bool) -> Request:
    one_of("method", method, ("gossip", "tree"))
    request = Request(
        flatten(array),
        number("weight", weight, zero=True, below=MAX_MAGNITUDE),
        None if atol is None else number("atol", atol),
        method,
    )
    if request.weight:
        request.flat.check_finite()
        request.copies.extend([request.read(k).copy() for k in range(request.segments) if copy])
    return request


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
