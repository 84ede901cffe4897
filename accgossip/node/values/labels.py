"""Keys and labels in an order on which every node agrees."""

import datetime
import enum
import numbers
from collections.abc import Iterable

import numpy as np

from accgossip.errors import InputError


def canonical_order(labels: Iterable[object], where: str) -> list[tuple[str, int]]:
    """Each label's text and position, sorted by text. Equal labels have equal texts in every process.

    Raises InputError, naming `where`, for a repeated label and for one that has no such text.
    """
    ordered = sorted((_text(label, where), position) for position, label in enumerate(labels))
    for k in range(1, len(ordered)):
        if ordered[k][0] == ordered[k - 1][0]:
            raise repeated(ordered[k][0], where)
    return ordered


def repeated(text: str, where: str) -> InputError:
    """The error for a label that occurs twice."""
    return InputError(f"{where} has the label {text} twice, so it cannot be aligned with other nodes")


def _text(label: object, where: str) -> str:
    if isinstance(label, enum.Enum):
        return f"{type(label).__name__}.{label.name}"
    if isinstance(label, str):
        return repr(str(label))
    if isinstance(label, np.number | np.bool_):
        label = label.item()
    if isinstance(label, numbers.Integral) or (isinstance(label, float) and label.is_integer()):
        return str(int(label))
    if isinstance(label, tuple):
        return f"({', '.join(_text(part, where) for part in label)})"
    if isinstance(label, frozenset):
        return f"{{{', '.join(sorted(_text(part, where) for part in label))}}}"
    if isinstance(label, datetime.datetime):
        return (label if label.tzinfo is None else label.astimezone(datetime.UTC)).isoformat()
    if (type(label).__hash__ is object.__hash__ and label is not None) or hasattr(label, "requires_grad"):
        kind = type(label).__name__
        raise InputError(f"{where} has a key of type {kind}, which means nothing to another process")
    return repr(label)
