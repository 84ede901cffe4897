"""The base of each verb's protocol logic."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from accgossip.topologies.network import Network
from accgossip.wire.messages import Message

if TYPE_CHECKING:
    from accgossip.node.peer import Peer


class Service:
    """It runs on the node's one thread, does no I/O, and sends through `peer.links`."""

    MESSAGES: ClassVar[tuple[type[Message], ...]] = ()
    """The kinds of message that it receives."""
    PARAMETERS: Mapping[str, Callable[[Network], Any]] = {}
    """For each kind that it asks `membership.parameters` for, the function that gives them as JSON values."""

    def __init__(self, peer: "Peer") -> None:
        self.peer = peer

    def link_up(self, name: str, now: float) -> None:
        """A session with this neighbour has opened."""

    def link_down(self, name: str, now: float) -> None:
        """The session has ended. What was sent in it may or may not have arrived."""

    def receive(self, name: str, message: Any, now: float) -> None:
        """Act on a neighbour's message, or raise WireError to have it counted as dropped."""

    def advance(self, now: float) -> None:
        """Do what has become possible. This follows every event, so it must be cheap when idle."""

    def timer(self, now: float) -> float:
        """Do what is due, and return when more will be."""
        return math.inf

    def close(self, now: float) -> bool | None:
        """End any call. True asks the node to wait for neighbours that have yet to start and must be told."""
        return None
