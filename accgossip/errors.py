"""The errors and the warning that accgossip raises."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any


class GossipError(Exception):
    """The base of every error that accgossip raises."""


class InputError(GossipError, ValueError):
    """A file, an argument or a setting is wrong. The message names the cause and the place."""


class OutOfStepError(InputError):
    """Nodes passed different tags to one call of `Node.average`. Every node raises it."""

    tags: Mapping[str, Any] = MappingProxyType({})
    """The tags of two nodes that differ, by name. None stands for no tag."""


class NetworkError(GossipError):
    """A process or a link was lost, or the nodes could not agree."""

    # Every layer imports this module, so it cannot import `Result` for the annotation.
    result: Any = None
    """The `accgossip.Result` that `run` had measured by then. None if anything else raised the error."""


class GossipWarning(UserWarning):
    """An input was read in a way that its owner should know about."""


def listing(names: Iterable[object], most: int = 12) -> str:
    """Quote names for a message, cut short where there are many.

    >>> listing(["a", "b", "c"], most=2)
    "'a', 'b' and 1 more"
    """
    every = list(names)
    shown = ", ".join(repr(str(name)) for name in every[:most])
    return shown if len(every) <= most else f"{shown} and {len(every) - most} more"
