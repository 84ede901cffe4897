"""The embedded node's state machine: links and membership below, and one service for each verb above."""

import math
from collections import Counter
from collections.abc import Callable

from accgossip.errors import GossipError, NetworkError
from accgossip.node.calls.cursor import Cursor
from accgossip.node.calls.state import CallState, Presence
from accgossip.node.network import status
from accgossip.node.network.contacts import Reply
from accgossip.node.network.forgetting import Forgotten
from accgossip.node.network.inquiries import StatusRequest
from accgossip.node.network.links import Links
from accgossip.node.network.membership import Membership
from accgossip.node.network.messages import Parameters, Records
from accgossip.node.network.overlay import Overlay
from accgossip.node.network.parameters import Background, ViewParameters
from accgossip.node.service import Call, S, Service
from accgossip.node.service import PeerOptions as PeerOptions
from accgossip.wire.codec import WireError
from accgossip.wire.messages import Frame, Message
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import DuplexTransport

Action = Callable[[float], object]


class Peer(StateMachine):
    def __init__(
        self,
        transport: DuplexTransport,
        options: PeerOptions,
        incarnation: int,
        background: Background,
        now: float,
    ) -> None:
        super().__init__(options.timeout_s, now)
        self.options, self.on_failure = options, options.on_failure
        strict = options.on_failure == "abort"
        self.links = Links(
            self,
            self,
            transport,
            options.name,
            incarnation,
            options.accept_new,
            not strict,
            now,
            join=options.join,
            advertise=options.advertise,
            network=options.network,
        )
        self.links.contacts.listener = self._contact
        self.state = CallState(options.name, Cursor(incarnation, forgiving=not strict))
        parameters = ViewParameters(self.links, background)
        self.membership = (
            Overlay(
                self, self.links, parameters, strict, self._is_catching_up, options.join, self._is_using, now
            )
            if options.join
            else Membership(self, self.links, parameters, strict, self._is_catching_up)
        )
        self.on_change: Callable[[tuple[str, ...]], None] = lambda members: None
        """It gets the members after each change, and must not block."""
        self.call: Call | None = None
        self.calls_ended: Counter[tuple[str, bool]] = Counter()
        """By verb, and by whether they raised."""
        self._outcomes: list[tuple[Call, object]] = []
        self._closing = self._links_changed = False
        self.services: list[Service] = []
        self._handlers: dict[type[Message], tuple[Callable[..., None], Service | None]] = {
            Records: (self.membership.receive, None),
            Forgotten: (self.membership.hear_forgotten, None),
            Parameters: (parameters.receive, None),
        }
        for make in options.services:
            self.services.append(service := make(self))
            self._handlers |= dict.fromkeys(service.MESSAGES, (service.receive, service))
            parameters.recipes |= service.PARAMETERS

    def service(self, kind: type[S]) -> S:
        for service in self.services:
            if type(service) is kind:
                return service
        raise KeyError(kind)

    def act(self, action: Action | Call, now: float) -> None:
        """Begin a call, or do something else for the program, and then whatever that has made possible."""
        if isinstance(action, Call):
            self._begin(action, now)
            self._advance([], now)
        else:
            action(now)
            self.membership.check_own_record(now)
            self._advance(self.services, now)
            self.wake_by(now)

    def _begin(self, call: Call, now: float) -> None:
        self.call, call.began = call, True
        call.began_at, call.bytes_before = now, self.links.bytes_sent
        if self._closing:
            self.end_call(NetworkError(f"node {self.links.name!r} is closed"), now)
        else:
            self.wake_by(now + call.timeout_s)
            call.begin(now)

    def end_call(self, outcome: object, now: float) -> None:
        """End the present call with a GossipError, or with what its `result` takes."""
        call, self.call = self.call, None
        assert call
        call.ended, call.ended_at, call.bytes_after = True, now, self.links.bytes_sent
        self.calls_ended[call.VERB, isinstance(outcome, GossipError)] += 1
        self._outcomes.append((call, outcome))

    def close(self, now: float) -> None:
        """Leave, once each live neighbour has this node's last messages."""
        if not self._closing:
            self._closing = True
            lingering = [service for service in self.services if service.close(now)]
            if self.call:
                self.end_call(NetworkError(f"node {self.links.name!r} has closed"), now)
            self.membership.close(now)
            self.links.close(bool(lingering), now)

    def link_up(self, name: str, now: float) -> None:
        # Records go out only after a pause, so what services say here arrives before any view can form.
        self._links_changed = True
        self.membership.link_up(name, now)
        for service in self.services:
            service.link_up(name, now)

    def link_down(self, name: str, now: float) -> None:
        self._links_changed = True
        self.membership.link_down(name, now)
        for service in self.services:
            service.link_down(name, now)

    def has_namesake(self, name: str, incarnation: int) -> bool:
        return self.membership.has_namesake(name, incarnation)

    def _is_using(self, name: str) -> bool:
        return any(service.is_using(name) for service in self.services)

    def _is_catching_up(self) -> bool:
        return self.state.presence is Presence.CATCHING_UP

    def _contact(self, message: Message, reply: Reply, now: float) -> None:
        if isinstance(message, StatusRequest):
            reply(status.describe(self.membership, now))
        else:
            self.membership.contact(message, reply, now)

    def _receive(self, frame: Frame, now: float) -> None:
        concerned: list[Service] = []
        for name, message in self.links.receive(frame, now):
            try:
                if type(message) not in self._handlers:
                    raise WireError("not a message for a node")
                handle, service = self._handlers[type(message)]
                if service is None:
                    concerned = self.services
                elif service not in concerned:
                    concerned.append(service)
                handle(name, message, now)
            except WireError:
                self.dropped += 1
        if concerned or self._links_changed:
            self._advance(self.services if self._links_changed else concerned, now)

    def _advance(self, services: list[Service], now: float) -> None:
        self._links_changed = False
        if not self._closing:
            for service in services:
                service.advance(now)
            if self.call:
                self.call.advance(now)
            self.membership.advance(now)
        self._deliver()

    def _deliver(self) -> None:
        # Only now, with every service at rest: a future's callbacks are the program's own code.
        while self._outcomes:
            call, outcome = self._outcomes.pop(0)
            call.deliver(outcome)

    def _timer(self, now: float) -> float:
        due = self.links.timer(now)
        if self._closing:
            if self.links.closed:
                due = self.membership.take_leave(now)
                self.done = due == math.inf
            return due
        members = self.membership.names  # Only the membership's timer changes them.
        due = min(due, self.membership.timer(now))
        if self.membership.names != members:
            self.on_change(self.membership.names)
        self._advance(self.services, now)
        due = min([due, *(service.timer(now) for service in self.services)])
        if self.call and now >= self.call.began_at + self.call.timeout_s:
            self.call.time_out(now)
        self._deliver()
        return min(due, self.call.began_at + self.call.timeout_s if self.call else math.inf)
