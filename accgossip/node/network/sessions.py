"""The listed neighbours and the session with each. Every change to either is made here.

A session is a pair of nonces, one from each end, and its frames bear an id that is derived from both. An end
that gives a session up takes a new, larger nonce. So no frame of an earlier session, or of an earlier
incarnation, is ever delivered.
"""

import logging
from typing import Protocol

from accgossip.errors import InputError
from accgossip.node.network.link import Link, LinkState
from accgossip.node.network.messages import Goodbye, Greeting
from accgossip.node.network.view import digest
from accgossip.wire.channel import Channel
from accgossip.wire.codec import encode
from accgossip.wire.messages import Message
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport

_log = logging.getLogger(__name__)

_GRACE_S = 1.5


class LinkListener(Protocol):
    def link_up(self, name: str, now: float) -> None: ...

    def link_down(self, name: str, now: float) -> None: ...

    def has_namesake(self, name: str, incarnation: int) -> bool: ...


class Sessions:
    def __init__(
        self, owner: StateMachine, listener: LinkListener, transport: Transport, name: str, incarnation: int
    ) -> None:
        self.owner, self.listener, self.transport = owner, listener, transport
        self.name, self.incarnation = name, incarnation
        self.detector = owner.detector
        self.grace_s = min(_GRACE_S, self.detector.timeout_s)
        """How long a refusal or a close must last before it fails a call. Programs act at their own pace."""
        self.listed: dict[str, Link] = {}
        self.up: dict[str, Link] = {}
        self.by_id: dict[int, Link] = {}
        """It also holds links that are no longer listed, and whose Goodbye has yet to arrive."""
        self.closing = False
        self.other_bytes = 0
        """What was sent outside the present sessions' channels."""
        self._last_nonce = incarnation

    def add(self, name: str, address: str, way_back: str, now: float, accepted: bool = False) -> Link:
        """List a neighbour, or move it to another address. Raises InputError if that one is taken."""
        for other in self.listed.values():
            if other.address == address and other.name != name:
                raise InputError(f"{name!r} and {other.name!r} have the same address, {address}")
        link = self.listed.get(name)
        if link and link.address == address:
            link.accepted, link.way_back = accepted, way_back
            return link
        if link:
            self.unlist(link, now)
        link = self.listed[name] = Link(name, address, way_back, accepted, self._new_nonce(), now)
        self.transport.probe(address, self.detector.timeout_s)
        self.owner.wake_by(now)
        return link

    def unlist(self, link: Link, now: float) -> None:
        """Forget a neighbour. A session with it lasts until it has all that was sent, and a Goodbye."""
        del self.listed[link.name]
        if self.up.pop(link.name, None):
            link.channel.send(Goodbye(self.closing), now)
            self.listener.link_down(link.name, now)
        self.release(link.address)
        self.owner.wake_by(now)

    def open(self, link: Link, greeting: Greeting, now: float) -> None:
        """Begin the session that a Greeting proves, in place of any other. `announce` must follow."""
        if link.session:
            self.drop(link)
            del self.up[link.name]
            self.listener.link_down(link.name, now)
        # Only another process can come with the right key.
        link.replaced |= link.key_refused or link.incarnation not in (0, greeting.incarnation)
        link.key_refused, link.objection = False, None
        link.incarnation, link.their_nonce = greeting.incarnation, greeting.nonce
        link.state, link.changed_at, link.measure_at = LinkState.UP, now, now
        link.session_id = digest(*sorted((link.nonce, link.their_nonce)))
        link.session = Channel(self.owner, self.transport, link.address, (0, 0, link.session_id), now, True)
        # The neighbour judges this node's silence by its own time-out, which may be the shorter.
        link.channel.beat_every(min(self.detector.timeout_s, greeting.timeout_s) / 10)
        self.up[link.name] = self.by_id[link.session_id] = link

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
        self.listener.link_down(link.name, now)

    def drop(self, link: Link) -> None:
        """Forget a session, and tell nobody."""
        self.other_bytes += link.channel.bytes_sent
        link.session, link.confirmed = None, False
        del self.by_id[link.session_id]
        self.release(link.address)

    def is_leaving(self, link: Link) -> bool:
        """Whether a session lasts only for the sake of its Goodbye."""
        return self.up.get(link.name) is not link

    def send_once(self, address: str, message: Message, session_id: int = 0) -> None:
        """Send outside any channel, so that the message may be lost."""
        data = encode(0, 0, session_id, 0, message)
        self.other_bytes += len(data)
        self.transport.send(address, data)

    def release(self, address: str) -> None:
        """Close the connection to an address, unless a link uses it."""
        if all(link.address != address for link in (*self.listed.values(), *self.by_id.values())):
            self.transport.disconnect(address)

    def describe(self, link: Link) -> str:
        """Why this neighbour is not answering, as far as is known."""
        return link.describe(self.name, self.detector.timeout_s, self.transport.trouble(link.address))

    def _new_nonce(self) -> int:
        self._last_nonce += 1
        return self._last_nonce
