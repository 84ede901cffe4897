"""Accelerated randomized gossip: average values across a network whose nodes talk only to neighbours.

The names in `__all__` are the public interface. The modules behind them may change in any release.
"""

import importlib
import logging
from typing import TYPE_CHECKING, Any

from accgossip.errors import GossipError, GossipWarning, InputError, NetworkError, OutOfStepError

if TYPE_CHECKING:
    from accgossip.jobs.functions import run, simulate
    from accgossip.jobs.spawn.function import spawn
    from accgossip.linear import InconsistentSystemError, KaczmarzResult, kaczmarz
    from accgossip.node.embedded import Node
    from accgossip.node.track.tracker import Tracker
    from accgossip.results.result import Result

__all__ = [
    "GossipError",
    "GossipWarning",
    "InconsistentSystemError",
    "InputError",
    "KaczmarzResult",
    "NetworkError",
    "Node",
    "OutOfStepError",
    "Result",
    "Tracker",
    "kaczmarz",
    "run",
    "simulate",
    "spawn",
]

logging.getLogger(__name__).addHandler(logging.NullHandler())

# Loaded on first use, so that an agent's process imports only what an agent needs.
_HOMES = {
    "InconsistentSystemError": "linear",
    "KaczmarzResult": "linear",
    "Node": "node.embedded",
    "Result": "results.result",
    "Tracker": "node.track.tracker",
    "kaczmarz": "linear",
    "run": "jobs.functions",
    "simulate": "jobs.functions",
    "spawn": "jobs.spawn.function",
}


def __getattr__(name: str) -> Any:
    if name == "torch":  # Not in __all__, since it needs the optional extra.
        return importlib.import_module("accgossip.torch")
    if name not in _HOMES:
        raise AttributeError(f"module 'accgossip' has no attribute {name!r}")
    return getattr(importlib.import_module(f"accgossip.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
