"""The base of each verb's protocol logic, and what a verb may ask of the node that it runs in."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeVar

from accgossip.errors import GossipError
from accgossip.node.calls.state import CallState
from accgossip.node.network.links import Links
from accgossip.node.network.membership import Membership
from accgossip.node.network.parameters import Recipe
from accgossip.node.values.encoding import Numbers
from accgossip.wire.failure import FailureDetector
from accgossip.wire.messages import Message

DEFAULT_CALL_TIMEOUT_S = 60.0
LONGEST_TIMEOUT_S = 1e9

S = TypeVar("S", bound="Service")


@dataclass(frozen=True)
class PeerOptions:
    """The checked arguments of a `Node`."""

    name: str
    sampling: str
    timeout_s: float
    on_failure: str
    accept_new: bool
    services: "Sequence[type[Service]]"
    advertise: str | None = None
    join: tuple[str, ...] = ()
    network: str | None = None


class Host(Protocol):
    """The node's state machine, as a service sees it."""

    options: PeerOptions
    on_failure: str
    links: Links
    membership: Membership
    detector: FailureDetector
    state: CallState
    services: "list[Service]"
    call: "Call | None"
    """The one call that the program is waiting for."""

    def service(self, kind: type[S]) -> S: ...

    def wake_by(self, due: float) -> None: ...

    def end_call(self, outcome: object, now: float) -> None: ...


class Service:
    """It runs on the node's one thread, does no I/O, and sends through `peer.links`."""

    MESSAGES: ClassVar[tuple[type[Message], ...]] = ()
    """The kinds of message that it receives."""
    PARAMETERS: Mapping[str, Recipe] = {}
    """The kinds that it asks `membership.parameters` for."""

    def __init__(self, peer: Host) -> None:
        self.peer = peer

    def link_up(self, name: str, now: float) -> None:
        """A session with this neighbour has opened."""

    def link_down(self, name: str, now: float) -> None:
        """The session has ended. What was sent in it may or may not have arrived."""

    def receive(self, name: str, message: Any, now: float) -> None:
        """Act on a neighbour's message, or raise WireError to have it counted as dropped."""

    def is_using(self, name: str) -> bool:
        """Whether ending the session with this neighbour now would cut something short."""
        return False

    def averaged(self, mean: list[Numbers], bound: float) -> None:
        """A call of `average` is about to return these pieces."""

    def advance(self, now: float) -> None:
        """Do what has become possible. It follows its own messages, timers, and changes to the network."""

    def timer(self, now: float) -> float:
        """Do what is due, and return when more will be."""
        return math.inf

    def close(self, now: float) -> bool | None:
        """True asks the closing node to wait for neighbours that have yet to start and must be told."""
        return None


class Call:
    """One use of a verb that waits for other nodes. A node has one at a time.

    The program's thread calls `prepare`. The node's thread calls `begin`, then `advance` after each event,
    until the verb ends the call through `Host.end_call`. `result` then gives the outcome the caller's form.
    If the caller gets no result, for whatever reason and at whatever point, `give_up` and `cancel` follow.
    """

    VERB: ClassVar[str]
    deliver: Callable[[Any], None]

    def __init__(self, peer: Host, timeout: Any) -> None:
        self.peer, self.timeout_s = peer, timeout
        self.began = self.ended = self._cancelled = False
        self.began_at = self.ended_at = 0.0
        self.bytes_before = self.bytes_after = 0
        self.members: tuple[str, ...] | None = None
        """With `error_bound`, what `Node.last` will say."""
        self.error_bound: float | None = None

    @property
    def needs_every_node(self) -> bool:
        """Whether it cannot end before every member has made the same call."""
        return False

    def prepare(self, copy: bool) -> None:
        """Check the arguments, or raise InputError. With `copy`, the caller may change them afterwards."""

    def begin(self, now: float) -> None:
        """It is now `peer.call`."""

    def advance(self, now: float) -> None:
        """Do what has become possible."""

    def time_out(self, now: float) -> None:
        """End the call with an error that says what it has waited for."""
        raise NotImplementedError

    def result(self, outcome: Any) -> Any:
        """What the caller gets. It runs on either thread."""
        return outcome

    def give_up(self) -> None:
        """Take from the arguments what `cancel` will need, while they are still the same."""

    def cancel_once(self, error: GossipError, now: float) -> None:
        """After an interrupt, the program's thread cannot know whether it has asked already."""
        if not self._cancelled:
            self._cancelled = True
            self.cancel(error, now)

    def cancel(self, error: GossipError, now: float) -> None:
        """End the call if it is waiting, and count it if it never began. Others are told of `error`."""
        raise NotImplementedError
