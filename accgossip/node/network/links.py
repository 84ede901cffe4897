"""The links to the neighbours, as membership and the verbs use them."""

import logging
import math
from collections.abc import Callable, Iterator

from accgossip.errors import GossipError, InputError
from accgossip.node.network.handshake import SHORTEST_TIMEOUT_S as SHORTEST_TIMEOUT_S
from accgossip.node.network.handshake import Handshake
from accgossip.node.network.handshake import same_name as same_name
from accgossip.node.network.link import Link, LinkState
from accgossip.node.network.liveness import Liveness
from accgossip.node.network.messages import Goodbye, Greeting, Refusal
from accgossip.node.network.sessions import LinkListener, Sessions
from accgossip.wire.messages import Frame, Message
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport

_log = logging.getLogger(__name__)

_CLOSING_TIMEOUTS = 6


class Links:
    """`incarnation` is a random id of this life of the node. `listener` hears of every session."""

    def __init__(
        self,
        owner: StateMachine,
        listener: LinkListener,
        transport: Transport,
        name: str,
        incarnation: int,
        accept_new: bool,
        forget_silent: bool,
        now: float,
    ) -> None:
        self._owner, self._transport = owner, transport
        self.name, self.incarnation = name, incarnation
        self._sessions = sessions = Sessions(owner, listener, transport, name, incarnation)
        self._handshake = Handshake(sessions, accept_new)
        self._liveness = Liveness(sessions, self._handshake, forget_silent)
        self.listed, self.up = sessions.listed, sessions.up
        self.grace_s, self.describe = sessions.grace_s, sessions.describe
        self.longest_close_s = _CLOSING_TIMEOUTS * owner.detector.timeout_s
        # Neighbours that an earlier life accepted are not listed, so they get a moment to call again.
        self._newcomers_awaited_until = now + self.grace_s if accept_new else -math.inf
        self._linger_until = self._close_by = math.inf

    @property
    def bytes_sent(self) -> int:
        return self._sessions.other_bytes + sum(s.channel.bytes_sent for s in self._sessions.by_id.values())

    @property
    def starting(self) -> bool:
        """Whether some neighbour may be about to connect."""
        return self._newcomers_awaited_until > -math.inf or any(
            link.state is LinkState.AWAITED and link.is_needed for link in self.listed.values()
        )

    @property
    def shut_out(self) -> bool:
        """Whether no neighbour is up and one has refused. Such a node must not average by itself."""
        return not self.up and any(link.is_refused or link.key_refused for link in self.listed.values())

    @property
    def closed(self) -> bool:
        return self._sessions.closing and not self._sessions.by_id and not self.listed

    def add(self, name: str, address: str, way_back: str, now: float) -> None:
        """List a neighbour, or move it to another address. Raises InputError if that one is taken."""
        self._sessions.add(name, address, way_back, now)
        self._handshake.removed.pop(name, None)

    def remove(self, name: str, now: float) -> None:
        if name not in self.listed:
            raise InputError(f"{self.name!r} has no neighbour {name!r}")
        if self._handshake.accept_new:
            self._handshake.removed[name] = self.listed[name].incarnation
        self._sessions.unlist(self.listed[name], now)

    def close(self, linger: bool, now: float) -> None:
        """Say goodbye. With `linger`, neighbours that have yet to start get a time-out to hear it."""
        self._sessions.closing, self._handshake.accept_new = True, False
        self._linger_until = now + self._owner.detector.timeout_s if linger else now
        self._close_by = now + self.longest_close_s
        for link in list(self.listed.values()):
            if link.incarnation or link.is_refused or not linger:
                self._sessions.unlist(link, now)
        self._owner.wake_by(now)

    def send(self, name: str, message: Message, now: float) -> None:
        """Send within the session. It is lost if there is none, as it may be when a session ends."""
        if link := self.up.get(name):
            if message.IN_CHANNEL:
                link.channel.send(message, now)
            else:
                self._sessions.send_once(link.address, message, link.session_id)

    def flood(self, message: Message, now: float, source: str | None = None) -> None:
        for name in self.up:
            if name != source:
                self.send(name, message, now)

    def obstacle(
        self, began_at: float, now: float, wanted: Callable[[Link], bool] = lambda link: True
    ) -> tuple[GossipError | None, float]:
        """The error for a call that began then and needs the `wanted` links, or else when to ask again.

        A neighbour that has never been heard raises nothing here: it may start at any time.
        """
        due, timeout_s = math.inf, self._owner.detector.timeout_s
        for link in filter(wanted, self.listed.values()):
            kind, fails_at = link.fails_call(began_at, timeout_s, self.grace_s)
            if now >= fails_at:
                return kind(self.describe(link)), now
            due = min(due, fails_at)
        return None, due

    def receive(self, frame: Frame, now: float) -> Iterator[tuple[str, Message]]:
        """The messages that this frame makes ready, each with its sender."""
        message = frame.message
        if link := self._sessions.by_id.get(frame.sender):
            link.confirmed, link.channel.heard_at = True, now
            for ready in link.channel.receive(frame, now) if message.IN_CHANNEL else [message]:
                if isinstance(ready, Goodbye):
                    self._on_goodbye(link, ready, now)
                    return
                if self.up.get(link.name) is link:
                    yield link.name, ready
            if self.up.get(link.name) is not link:
                self._owner.wake_by(now)
        elif isinstance(message, Greeting):
            self._handshake.on_greeting(message, now)
        elif isinstance(message, Refusal):
            self._handshake.on_refusal(message, now)

    def _on_goodbye(self, link: Link, goodbye: Goodbye, now: float) -> None:
        link.channel.acknowledge(now)
        self._owner.wake_by(now)
        if self._sessions.is_leaving(link):
            self._sessions.drop(link)
            return
        _log.info("%r: neighbour %r has %s", self.name, link.name, "closed" if goodbye.closed else "unlinked")
        self._sessions.end(link, LinkState.CLOSED if goodbye.closed else LinkState.ABSENT, now)
        if link.accepted:
            self._sessions.unlist(link, now)
        elif not goodbye.closed:
            link.note_objection(f"{link.name!r} has removed its link to {self.name!r}", True, now)

    def timer(self, now: float) -> float:
        """Do what is due, and return when more will be."""
        if now >= self._newcomers_awaited_until:
            self._newcomers_awaited_until = -math.inf
        if now >= self._linger_until:
            self._linger_until = math.inf
            for link in list(self.listed.values()):
                self._sessions.unlist(link, now)
        dues = [
            self._await_goodbye(link, now)
            if self._sessions.is_leaving(link)
            else self._liveness.timer(link, now)
            for link in list(self._sessions.by_id.values())
        ]
        dues += [
            self._handshake.timer(link, now) for link in list(self.listed.values()) if not link.confirmed
        ]
        return min([*dues, self._linger_until, *(t for t in [self._newcomers_awaited_until] if t > now)])

    def _await_goodbye(self, link: Link, now: float) -> float:
        channel, detector = link.channel, self._owner.detector
        gone = now > channel.heard_at + 2 * detector.heartbeat_s and self._transport.trouble(link.address)
        failed_at = min(detector.deadline(channel.heard_at), self._close_by)
        if channel.flushed or gone or now >= failed_at:
            self._sessions.drop(link)
            return math.inf
        return min(failed_at, channel.timer(now))
