"""The tags of averages. They are compared, kept and sent as texts."""

import json
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from accgossip.errors import InputError, OutOfStepError

_LONGEST_TAG = 1000


def tag_text(tag: Any) -> str | None:
    """A text that is equal for equal tags.

    >>> tag_text((2.0, "loss")), tag_text(None)
    ('[2, "loss"]', None)
    """
    text = None if tag is None else json.dumps(_plain(tag, 0))
    if text and len(text) > _LONGEST_TAG:
        raise InputError(f"the tag is longer than {_LONGEST_TAG:,} characters")
    return text


def text_of_any(tag: Any) -> str | None:
    """`tag_text`, also for what `out_of_step` has made of a peer's text."""
    try:
        return tag_text(tag)
    except InputError:
        return repr(tag)[:100]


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
