"""The embedded node's state machine: links and membership below, and one service for each verb above."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from accgossip.node.network.links import Links
from accgossip.node.network.membership import Membership
from accgossip.node.network.messages import Parameters, Records
from accgossip.node.network.parameters import Background, ViewParameters
from accgossip.node.service import Service
from accgossip.wire.codec import WireError
from accgossip.wire.messages import Frame, Message
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport

S = TypeVar("S", bound=Service)


@dataclass(frozen=True)
class PeerOptions:
    """The checked arguments of a `Node`."""

    name: str
    sampling: str
    timeout_s: float
    on_failure: str
    accept_new: bool
    services: Sequence[type[Service]]


class Peer(StateMachine):
    def __init__(
        self, transport: Transport, options: PeerOptions, incarnation: int, background: Background, now: float
    ) -> None:
        super().__init__(options.timeout_s, now)
        self.options, self.on_failure = options, options.on_failure
        strict = options.on_failure == "abort"
        self.links = Links(
            self, self, transport, options.name, incarnation, options.accept_new, not strict, now
        )
        parameters = ViewParameters(self.links, background)
        self.membership = Membership(self, self.links, parameters, strict)
        self.services = [make(self) for make in options.services]
        self._closing = False
        self._handlers: dict[type[Message], Callable[..., None]] = {
            Records: self.membership.receive,
            Parameters: parameters.receive,
        }
        for service in self.services:
            self._handlers |= dict.fromkeys(service.MESSAGES, service.receive)
            parameters.makers |= service.PARAMETERS

    def service(self, kind: type[S]) -> S:
        return next(service for service in self.services if isinstance(service, kind))

    def act(self, action: Callable[[float], object], now: float) -> None:
        """Do something for the program, and then whatever that has made possible."""
        action(now)
        self.membership.check_own_record(now)
        self._advance(now)
        self.wake_by(now)

    def close(self, now: float) -> None:
        """Leave, once each live neighbour has this node's last messages."""
        if not self._closing:
            self._closing = True
            lingering = [service for service in self.services if service.close(now)]
            self.links.close(bool(lingering), now)

    def link_up(self, name: str, now: float) -> None:
        # Records go out only after a pause, so what services say here arrives before any view can form.
        self.membership.link_up(name, now)
        for service in self.services:
            service.link_up(name, now)

    def link_down(self, name: str, now: float) -> None:
        self.membership.link_down(name, now)
        for service in self.services:
            service.link_down(name, now)

    def has_namesake(self, name: str, incarnation: int) -> bool:
        return self.membership.has_namesake(name, incarnation)

    def _receive(self, frame: Frame, now: float) -> None:
        for name, message in self.links.receive(frame, now):
            try:
                if type(message) not in self._handlers:
                    raise WireError("not a message for a node")
                self._handlers[type(message)](name, message, now)
            except WireError:
                self.dropped += 1
        self._advance(now)

    def _advance(self, now: float) -> None:
        if not self._closing:
            for service in self.services:
                service.advance(now)

    def _timer(self, now: float) -> float:
        due = self.links.timer(now)
        if self._closing:
            self.done = self.links.closed
            return due
        due = min(due, self.membership.timer(now))
        self._advance(now)
        return min([due, *(service.timer(now) for service in self.services)])
