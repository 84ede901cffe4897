"""Sessions with the neighbours: the handshake, who is turned away, and when a neighbour counts as failed.

- A session is a pair of nonces, one from each end. It opens when a Greeting echoes this end's nonce.
  Nonces go only to the listed address, so the echo proves who listens there, and that it does now.
- An end that gives a session up takes a new, larger nonce. So no frame of an earlier session, or of
  an earlier incarnation, is ever delivered.
- Whoever is refused is told why, and nothing else changes.
"""

import logging
import math
from collections.abc import Callable, Iterator
from typing import Protocol

from accgossip.errors import GossipError, InputError
from accgossip.node.network.link import Link, LinkState
from accgossip.node.network.messages import Goodbye, Greeting, Refusal
from accgossip.wire import addresses
from accgossip.wire.channel import Channel
from accgossip.wire.codec import WireError, encode
from accgossip.wire.messages import Frame, Message
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport

_log = logging.getLogger(__name__)

_GREETING_S = 0.25
_GRACE_S = 1.5
_FIRST_MEASURE_S = 0.02
SHORTEST_TIMEOUT_S = 0.01
_CLOSING_TIMEOUTS = 6
_SILENT_HEARTBEATS = 2


class LinkListener(Protocol):
    def link_up(self, name: str, now: float) -> None: ...

    def link_down(self, name: str, now: float) -> None: ...

    def has_namesake(self, name: str, incarnation: int) -> bool: ...


class Links:
    """`incarnation` is a random id of this life of the node. `listener` hears of every session.

    With `forget_silent`, a neighbour that came by `accept_new` is dropped when it fails.
    """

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
        self._owner, self._listener, self._transport = owner, listener, transport
        self.name, self.incarnation, self._accept_new = name, incarnation, accept_new
        self._forget_silent = forget_silent
        self.listed: dict[str, Link] = {}
        self.up: dict[str, Link] = {}
        self._sessions: dict[int, Link] = {}
        """By this end's nonce. It also holds links that are no longer listed and have yet to say goodbye."""
        self._removed: dict[str, int] = {}
        self._last_nonce = incarnation
        self._other_bytes = 0
        # Neighbours that an earlier life accepted are not listed, so they get a moment to call again.
        self._newcomers_awaited_until = now + self.grace_s if accept_new else -math.inf
        self._closing = False
        self._linger_until = self._close_by = math.inf

    @property
    def grace_s(self) -> float:
        """How long a refusal or a close must last before it fails a call. Programs act at their own pace."""
        return min(_GRACE_S, self._owner.detector.timeout_s)

    @property
    def longest_close_s(self) -> float:
        return _CLOSING_TIMEOUTS * self._owner.detector.timeout_s

    @property
    def bytes_sent(self) -> int:
        return self._other_bytes + sum(link.channel.bytes_sent for link in self._sessions.values())

    @property
    def starting(self) -> bool:
        """Whether some neighbour may be about to connect."""
        return self._newcomers_awaited_until > -math.inf or any(
            link.state is LinkState.AWAITED and link.is_needed for link in self.listed.values()
        )

    @property
    def shut_out(self) -> bool:
        """Whether no neighbour is up and one has refused. Such a node must not average by itself."""
        return not self.up and any((link.is_refused) or link.key_refused for link in self.listed.values())

    @property
    def closed(self) -> bool:
        return self._closing and not self._sessions and not self.listed

    # The program's side

    def add(self, name: str, address: str, way_back: str, now: float, learned: bool = False) -> Link:
        """List a neighbour, or move it to another address. Raises InputError if that one is taken."""
        for other in self.listed.values():
            if other.address == address and other.name != name:
                raise InputError(f"{name!r} and {other.name!r} have the same address, {address}")
        self._removed.pop(name, None)
        link = self.listed.get(name)
        if link and link.address == address:
            link.learned, link.way_back = learned, way_back
            return link
        if link:
            self._unlist(link, False, now)
        link = self.listed[name] = Link(name, address, way_back, learned, self._new_nonce(), now)
        self._connect(link)
        self._owner.wake_by(now)
        return link

    def remove(self, name: str, now: float) -> None:
        if name not in self.listed:
            raise InputError(f"{self.name!r} has no neighbour {name!r}")
        if self._accept_new:  # Or its next Greeting would bring it back.
            self._removed[name] = self.listed[name].incarnation
        self._unlist(self.listed[name], False, now)

    def close(self, linger: bool, now: float) -> None:
        """Say goodbye. With `linger`, neighbours that have yet to start get a time-out to hear it."""
        timeout_s = self._owner.detector.timeout_s
        self._closing, self._accept_new = True, False
        self._linger_until = now + timeout_s if linger else now
        self._close_by = now + self.longest_close_s
        for link in list(self.listed.values()):
            if link.incarnation or link.is_refused or not linger:
                self._unlist(link, True, now)
        self._owner.wake_by(now)

    def send(self, name: str, message: Message, now: float) -> None:
        """Send within the session. It is lost if there is none, as it may be when a session ends."""
        if link := self.up.get(name):
            if message.IN_CHANNEL:
                link.channel.send(message, now)
            else:
                self._send(link.address, (link.their_nonce, link.nonce, 0, 0), message)

    def flood(self, message: Message, now: float, source: str | None = None) -> None:
        for name in self.up:
            if name != source:
                self.send(name, message, now)

    # What a missing neighbour means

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

    def describe(self, link: Link) -> str:
        """Why this neighbour is not answering, as far as is known."""
        return link.describe(self.name, self._owner.detector.timeout_s, self._transport.trouble(link.address))

    # Frames

    def receive(self, frame: Frame, now: float) -> Iterator[tuple[str, Message]]:
        """The messages that this frame makes ready, each with its sender."""
        message = frame.message
        if isinstance(message, Greeting):
            self._on_greeting(message, frame.sender, frame.seq, now)
        elif isinstance(message, Refusal):
            link = self.listed.get(message.to)
            if link and link.nonce == frame.seq and not link.session:
                self._object(link, message.reason, message.final, now)
        elif (link := self._sessions.get(frame.run)) and link.their_nonce == frame.epoch:
            link.confirmed, link.channel.heard_at = True, now
            for ready in link.channel.receive(frame, now) if message.IN_CHANNEL else [message]:
                if isinstance(ready, Goodbye):
                    self._on_goodbye(link, ready, now)
                    return
                if self.up.get(link.name) is link:
                    yield link.name, ready
            if self.up.get(link.name) is not link:
                self._owner.wake_by(now)

    def _on_greeting(self, greeting: Greeting, incarnation: int, nonce: int, now: float) -> None:
        if not (SHORTEST_TIMEOUT_S <= greeting.timeout_s < math.inf and incarnation and greeting.node):
            raise WireError("a Greeting that is out of range")
        for leaving in list(self._sessions.values()):
            # It has given the session up, so the answer to the Goodbye will never come.
            given_up = leaving.incarnation == incarnation and leaving.their_nonce < nonce
            if given_up and self.up.get(leaving.name) is not leaving:
                self._drop_session(leaving, disconnect=True)
                self._owner.wake_by(now)
        link = self._admit(greeting, incarnation, nonce, now)
        if link is None:
            return
        if greeting.echo != link.nonce:
            self._greet(link, nonce, now)
            self._explain_if_unheard(link, greeting, incarnation, nonce, now)
        elif link.session and link.incarnation != incarnation:
            _log.info("%r: neighbour %r has restarted", self.name, link.name)
            self._end_session(link, LinkState.AWAITED, now)
            self._greet(link, nonce, now)
        elif not link.session or nonce > link.their_nonce:
            self._open_session(link, greeting, incarnation, nonce, now)
        elif nonce == link.their_nonce:
            link.confirmed |= greeting.confirmed
            if not greeting.confirmed:
                link.channel.acknowledge(now)
                self._greet(link, nonce, now)

    def _admit(self, greeting: Greeting, incarnation: int, nonce: int, now: float) -> Link | None:
        """The link that a Greeting belongs to, or None if it was turned away."""
        name, link = greeting.node, self.listed.get(greeting.node)
        if self._closing and not link:
            return None
        if greeting.to != self.name:
            reason = f"the address that {name!r} has for {greeting.to!r} is that of {self.name!r}"
            if link and not link.session:
                self._object(link, reason, True, now)
        elif name == self.name:
            reason = same_name(name)
        elif link and (link.session or not link.learned or greeting.address in ("", link.address)):
            return link
        elif not self._accept_new or not greeting.address or self._removed.get(name) == incarnation:
            reason = f"{name!r} lists {self.name!r} as a neighbour, but {self.name!r} does not list {name!r}"
        elif not link and self._listener.has_namesake(name, incarnation):
            reason = same_name(name)
        else:
            try:
                return self.add(name, addresses.parse_peer(greeting.address), "", now, learned=True)
            except InputError as error:
                reason = str(error)
        self._refuse(greeting, nonce, Refusal(greeting.to, reason, True))
        return None

    def _explain_if_unheard(
        self, link: Link, greeting: Greeting, incarnation: int, nonce: int, now: float
    ) -> None:
        """A sender that never echoes does not get what goes to the listed address."""
        if link.session and link.incarnation == incarnation:
            return
        if link.unanswered[0] != incarnation:
            link.unanswered = incarnation, now
        elif link.session and link.channel.heard_at > link.unanswered[1] + self.grace_s / 2:
            # Within half the grace, or with `continue` the sender could give up first and average alone.
            self._refuse(greeting, nonce, Refusal(self.name, same_name(link.name), True))
        elif not link.session and greeting.address != link.address:
            reason = f"{self.name!r} looks for {link.name!r} at {link.address}, not at {greeting.address}"
            self._refuse(greeting, nonce, Refusal(self.name, reason, False))

    def _refuse(self, greeting: Greeting, nonce: int, refusal: Refusal) -> None:
        _log.debug("%r turned %r away: %s", self.name, greeting.node, refusal.reason)
        if greeting.address:
            try:
                address = addresses.parse_peer(greeting.address)
            except InputError:
                raise WireError("no usable address") from None
            self._send(address, (0, 0, self.incarnation, nonce), refusal)
            self._disconnect_if_unused(address)

    def _object(self, link: Link, reason: str, final: bool, now: float) -> None:
        if link.note_objection(reason, final, now) and final:
            _log.warning("%r has no link to %r: %s", self.name, link.name, reason)
            self._owner.wake_by(now)

    def _on_goodbye(self, link: Link, goodbye: Goodbye, now: float) -> None:
        link.channel.acknowledge(now)
        self._owner.wake_by(now)
        if self.up.get(link.name) is not link:
            self._drop_session(link, disconnect=True)
            return
        _log.info("%r: neighbour %r has %s", self.name, link.name, "closed" if goodbye.closed else "unlinked")
        self._end_session(link, LinkState.CLOSED if goodbye.closed else LinkState.ABSENT, now)
        if link.learned:
            self._unlist(link, False, now)
        elif not goodbye.closed:
            link.note_objection(f"{link.name!r} has removed its link to {self.name!r}", True, now)

    # Sessions

    def _new_nonce(self) -> int:
        self._last_nonce += 1
        return self._last_nonce

    def _send(self, address: str, header: tuple[int, int, int, int], message: Message) -> None:
        data = encode(*header, message)
        self._other_bytes += len(data)
        self._transport.send(address, data)

    def _connect(self, link: Link) -> None:
        self._transport.connect(link.address)
        self._transport.probe(link.address, self._owner.detector.timeout_s)

    def _disconnect_if_unused(self, address: str) -> None:
        if all(link.address != address for link in (*self.listed.values(), *self._sessions.values())):
            self._transport.disconnect(address)

    def _greet(self, link: Link, echo: int, now: float) -> None:
        detector = self._owner.detector
        settled = link.confirmed and echo == link.their_nonce
        greeting = Greeting(self.name, link.name, link.way_back, echo, settled, detector.timeout_s)
        self._send(link.address, (0, 0, self.incarnation, link.nonce), greeting)
        # The wait doubles, or on a busy machine the repeats would crowd out the answers.
        link.greet_at = now + min(max(_GREETING_S, now - link.changed_at), detector.heartbeat_s)

    def _open_session(self, link: Link, greeting: Greeting, incarnation: int, nonce: int, now: float) -> None:
        if link.session:
            self._drop_session(link)
            del self.up[link.name]
            self._listener.link_down(link.name, now)
        # Only another process can come with the right key.
        link.replaced |= link.key_refused or link.incarnation not in (0, incarnation)
        link.key_refused = False
        link.incarnation, link.their_nonce, link.objection = incarnation, nonce, None
        link.state, link.changed_at = LinkState.UP, now
        link.session = Channel(self._owner, self._transport, link.address, (nonce, link.nonce, 0), now, True)
        # The neighbour judges this node's silence by its own time-out, which may be the shorter.
        link.channel.heartbeat_s = min(self._owner.detector.timeout_s, greeting.timeout_s) / 10
        self.up[link.name] = self._sessions[link.nonce] = link
        self._greet(link, nonce, now)
        link.measure_at = now
        self._measure(link, now)
        _log.info("%r: the link to %r is up", self.name, link.name)
        self._listener.link_up(link.name, now)
        if self._closing:
            self._unlist(link, True, now)
        self._owner.wake_by(now)

    def _drop_session(self, link: Link, disconnect: bool = False) -> None:
        self._other_bytes += link.channel.bytes_sent
        link.session, link.confirmed = None, False
        del self._sessions[link.nonce]
        if disconnect:
            self._disconnect_if_unused(link.address)

    def _end_session(self, link: Link, state: LinkState, now: float) -> None:
        self._drop_session(link)
        del self.up[link.name]
        link.nonce, link.state, link.changed_at, link.greet_at = self._new_nonce(), state, now, now
        self._listener.link_down(link.name, now)

    def _unlist(self, link: Link, closed: bool, now: float) -> None:
        del self.listed[link.name]
        if self.up.pop(link.name, None):
            link.channel.send(Goodbye(closed), now)
            self._listener.link_down(link.name, now)
        self._disconnect_if_unused(link.address)
        self._owner.wake_by(now)

    # Time

    def timer(self, now: float) -> float:
        """Do what is due, and return when more will be."""
        if now >= self._newcomers_awaited_until:
            self._newcomers_awaited_until = -math.inf
        if now >= self._linger_until:
            self._linger_until = math.inf
            for link in list(self.listed.values()):
                self._unlist(link, True, now)
        dues = [self._watch_session(link, now) for link in list(self._sessions.values())]
        dues += [
            self._watch_handshake(link, now) for link in list(self.listed.values()) if not link.confirmed
        ]
        return min([*dues, self._linger_until, *(t for t in [self._newcomers_awaited_until] if t > now)])

    def _watch_session(self, link: Link, now: float) -> float:
        channel, detector = link.channel, self._owner.detector
        if self.up.get(link.name) is not link:
            gone = now > channel.heard_at + 2 * detector.heartbeat_s and self._transport.trouble(link.address)
            failed_at = min(detector.deadline(channel.heard_at), self._close_by)
            if channel.flushed or gone or now >= failed_at:
                self._drop_session(link, disconnect=True)
                return math.inf
            return min(failed_at, channel.timer(now))
        failed_at = detector.deadline(channel.heard_at)
        if now >= failed_at:  # Only then: asking the probe costs system calls, and this runs at every timer.
            failed_at = detector.deadline(self._transport.alive_at(link.address, channel.heard_at, now))
        if now < failed_at:
            return min(
                failed_at, channel.timer(now), self._greet_if_silent(link, now), self._measure(link, now)
            )
        _log.warning("%r: neighbour %r was silent for %g s", self.name, link.name, detector.timeout_s)
        self._end_session(link, LinkState.SILENT, now)
        self._transport.disconnect(link.address)  # What is queued for it is of no use any more.
        if link.learned and self._forget_silent:
            self._unlist(link, False, now)
        else:
            self._connect(link)
        return now

    def _measure(self, link: Link, now: float) -> float:
        """Measure the round trip often at first, since a machine is busiest as its programs start."""
        if now >= link.measure_at:
            link.channel.measure_round_trip(now)
            timeout_s = self._owner.detector.timeout_s
            link.measure_at = now + min(max(2 * (now - link.changed_at), _FIRST_MEASURE_S), timeout_s)
        return link.measure_at

    def _greet_if_silent(self, link: Link, now: float) -> float:
        """A neighbour that had accepted this node may have forgotten it, and still answers the probe."""
        due = max(link.greet_at, link.channel.heard_at + _SILENT_HEARTBEATS * link.channel.heartbeat_s)
        if now < due:
            return due
        self._greet(link, link.their_nonce, now)
        return link.greet_at

    def _watch_handshake(self, link: Link, now: float) -> float:
        if now >= link.greet_at:
            self._greet(link, link.their_nonce, now)
            if not link.session and (trouble := self._transport.trouble(link.address)):
                link.key_refused |= trouble.key_refused
        if link.objection and now > link.objection.last_at + self._owner.detector.timeout_s:
            link.objection = None
        if link.state is not LinkState.AWAITED:
            return link.greet_at
        absent_at = self._owner.detector.deadline(link.changed_at)
        if link.objection and link.is_refused:
            absent_at = min(absent_at, link.objection.first_at + self.grace_s)
        if now < absent_at:
            return min(absent_at, link.greet_at)
        link.state, link.changed_at = LinkState.ABSENT, now
        _log.warning("%s", self.describe(link))
        if not link.is_needed:
            self._unlist(link, False, now)
        return link.greet_at


def same_name(name: str) -> str:
    return f"two nodes are named {name!r}"
