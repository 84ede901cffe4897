"""The listed neighbours and the session with each. Every change to either is made here.

A session is a pair of nonces, one from each end, and its frames bear an id that is derived from both. An end
that gives a session up takes a new, larger nonce. So no frame of an earlier session, or of an earlier
incarnation, is ever delivered.
"""

import logging
from typing import Protocol

from accgossip.errors import InputError
from accgossip.node.network.link import Link, LinkState, Origin, Unanswered
from accgossip.node.network.messages import Goodbye, Greeting
from accgossip.node.network.view import digest
from accgossip.wire.channel import Channel
from accgossip.wire.codec import encode
from accgossip.wire.messages import Message
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import DuplexTransport

_log = logging.getLogger(__name__)

_GRACE_S = 1.5


def stream_id(from_nonce: int, to_nonce: int) -> int:
    """Names one direction of a session, so that a node never takes its own frames for its neighbour's."""
    return digest(from_nonce, to_nonce)


class LinkListener(Protocol):
    def link_up(self, name: str, now: float) -> None: ...

    def link_down(self, name: str, now: float) -> None: ...

    def has_namesake(self, name: str, incarnation: int) -> bool: ...


class Sessions:
    """With `always_reads`, neighbours may send all their frames back along this node's connections."""

    def __init__(
        self,
        owner: StateMachine,
        listener: LinkListener,
        transport: DuplexTransport,
        name: str,
        incarnation: int,
        always_reads: bool,
    ) -> None:
        self.owner, self.listener, self.transport = owner, listener, transport
        self.name, self.incarnation = name, incarnation
        self.detector = owner.detector
        self.grace_s = min(_GRACE_S, self.detector.timeout_s)
        """How long a refusal or a close must last before it fails a call. Programs act at their own pace."""
        self.listed: dict[str, Link] = {}
        self.up: dict[str, Link] = {}
        self.by_id: dict[int, Link] = {}
        """By `inward_id`. It also holds unlisted links whose Goodbye has yet to arrive."""
        self.closing = False
        self.has_had_session = False
        self.asked: dict[str, float] = {}
        """The addresses that are connected for messages outside any session, and until when."""
        self._always_reads, self._last_nonce = always_reads, incarnation

    def add(self, name: str, address: str, way_back: str, origin: Origin, now: float) -> Link:
        """List a neighbour, or move it to another address. Raises InputError if that one is taken."""
        # Behind two NATs, two joining nodes can have the same address.
        for other in self.listed.values() if address and origin is not Origin.CHOSEN else ():
            if other.address == address and other.name != name:
                raise InputError(f"{name!r} and {other.name!r} have the same address, {address}")
        link = self.listed.get(name)
        if link and link.address == address:
            link.origin, link.way_back = origin, way_back
            return link
        if link:
            self.unlist(link, now)
        elif address and origin is not Origin.CHOSEN:
            self.transport.make_room(1 + sum(bool(other.address) for other in self.listed.values()))
        link = self.listed[name] = Link(name, address, way_back, origin, self._new_nonce(), now)
        self.update_connection(address)
        self.owner.wake_by(now)
        return link

    def unlist(self, link: Link, now: float) -> None:
        """Forget a neighbour. A session with it lasts until it has all that was sent, and a Goodbye."""
        del self.listed[link.name]
        if self.up.pop(link.name, None):
            link.channel.send(Goodbye(self.closing), now)
            self.listener.link_down(link.name, now)
        self.update_connection(link.address)
        self.owner.wake_by(now)

    def open(self, link: Link, greeting: Greeting, path: str, now: float) -> None:
        """Begin the session that a Greeting proves, in place of any other. `announce` must follow."""
        if link.session:
            self.drop(link)
            del self.up[link.name]
            self.listener.link_down(link.name, now)
        # Only another process can come with the right key.
        link.replaced |= link.key_refused or link.incarnation not in (0, greeting.incarnation)
        link.key_refused, link.objection, link.unanswered = False, None, Unanswered()
        link.incarnation, link.their_nonce = greeting.incarnation, greeting.nonce
        link.state, link.changed_at, link.measure_at = LinkState.UP, now, now
        link.inward_id = stream_id(link.their_nonce, link.nonce)
        link.outward_id = stream_id(link.nonce, link.their_nonce)
        link.session = Channel(self.owner, self.transport, path, (0, 0, link.outward_id), now, True)
        # The neighbour judges this node's silence by its own time-out, which may be the shorter.
        link.channel.beat_every(min(self.detector.timeout_s, greeting.timeout_s) / 10)
        self.up[link.name] = self.by_id[link.inward_id] = link
        self.has_had_session = True

    def announce(self, link: Link, now: float) -> None:
        """Hand a new session to the listener."""
        _log.info("%r: the link to %r is up", self.name, link.name)
        self.listener.link_up(link.name, now)
        if self.closing:
            self.unlist(link, now)
        self.owner.wake_by(now)

    def end(self, link: Link, state: LinkState, now: float) -> None:
        """Give up the session of a link that stays listed."""
        self.drop(link)
        del self.up[link.name]
        link.nonce, link.state, link.changed_at, link.greet_at = self._new_nonce(), state, now, now
        link.their_nonce = 0  # An echo of it would open a session there, even if nothing gets back.
        self.listener.link_down(link.name, now)

    def drop(self, link: Link) -> None:
        """Forget a session, and tell nobody."""
        connections = dict.fromkeys((link.address, link.path))
        link.session, link.source, link.confirmed, link.reads_replies = None, "", False, True
        del self.by_id[link.inward_id]
        for address in connections:
            self.update_connection(address)

    def move(self, link: Link) -> None:
        """Send a session's frames along the connection by which the neighbour's arrive."""
        closed, link.channel.address = link.path, link.source
        self.update_connection(closed)

    def is_leaving(self, link: Link) -> bool:
        """Whether a session lasts only for the sake of its Goodbye."""
        return self.up.get(link.name) is not link

    def send_once(self, address: str, message: Message, stream: int = 0) -> None:
        """Send outside any channel, so that the message may be lost."""
        data = encode(0, 0, stream, 0, message)
        self.owner.bytes_sent += len(data)
        self.transport.send(address, data)

    def update_connection(self, address: str) -> None:
        """Open, keep or close the connection to an address, as the links and `asked` now need it."""
        links = *self.listed.values(), *self.by_id.values()
        users = [link for link in links if address in (link.address, link.path)]
        if address and (users or address in self.asked):
            self.transport.probe(address, self.detector.timeout_s)
            if self._always_reads:
                self.transport.add_canary(address)
            expected = address in self.asked or any(link.reads_replies for link in users)
            self.transport.read_replies(address, expected or self._always_reads)
        else:
            self.transport.disconnect(address)

    def describe(self, link: Link) -> str:
        """Why this neighbour is not answering, as far as is known."""
        return link.describe(self.name, self.transport.trouble(link.path))

    def _new_nonce(self) -> int:
        self._last_nonce += 1
        return self._last_nonce
