"""The links to the neighbours, as membership and the verbs use them."""

import logging
import math
from collections.abc import Collection, Iterable, Iterator

from accgossip.errors import InputError
from accgossip.node.network.contacts import Contacts
from accgossip.node.network.handshake import SHORTEST_TIMEOUT_S as SHORTEST_TIMEOUT_S
from accgossip.node.network.handshake import Handshake
from accgossip.node.network.handshake import same_name as same_name
from accgossip.node.network.link import Link, LinkState, Origin
from accgossip.node.network.liveness import Liveness
from accgossip.node.network.messages import CallBack, Goodbye, Greeting, Receipt, Refusal
from accgossip.node.network.sessions import LinkListener, Sessions
from accgossip.node.network.view import digest
from accgossip.wire import addresses
from accgossip.wire.messages import Frame, Message
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import DuplexTransport

_log = logging.getLogger(__name__)

_CLOSING_TIMEOUTS = 6
_OWN_KINDS = frozenset({Goodbye, CallBack})


class Links:
    """`incarnation` is a random id of this life of the node. `listener` hears of every session.

    A node with `join` is given no neighbours. It links with `choose`, and accepts every other joining node.
    """

    def __init__(
        self,
        owner: StateMachine,
        listener: LinkListener,
        transport: DuplexTransport,
        name: str,
        incarnation: int,
        accept_new: bool,
        forget_silent: bool,
        now: float,
        *,
        join: Collection[str] = (),
        advertise: str | None = None,
        network: str | None = None,
    ) -> None:
        self._owner, self._transport = owner, transport
        self.name, self.incarnation, self.network = name, incarnation, network
        self.join_id = digest(*sorted(join)) if join else 0
        listens, joining = bool(transport.address), bool(join)
        sessions = Sessions(owner, listener, transport, name, incarnation, joining or not listens)
        self._sessions, self.contacts = sessions, Contacts(sessions, checks_address=joining and listens)
        self._handshake = Handshake(sessions, self.contacts, accept_new, self.join_id, listens, network)
        self._liveness = Liveness(sessions, self._handshake, self.contacts, forget_silent)
        self.find_killed = self._liveness.find_killed
        self.listed, self.up = sessions.listed, sessions.up
        self.grace_s, self.describe = sessions.grace_s, sessions.describe
        self._advertise = advertise
        self.timeout_s = owner.detector.timeout_s
        self.longest_close_s = _CLOSING_TIMEOUTS * owner.detector.timeout_s
        # Neighbours that an earlier life accepted are not listed, so they get a moment to call again.
        self._newcomers_awaited_until = now + self.grace_s if accept_new and not joining else None
        self._linger_until = self._close_by = math.inf

    @property
    def bytes_sent(self) -> int:
        """Since the node was made. Any thread may read it."""
        return self._owner.bytes_sent

    @property
    def awaits_newcomers(self) -> bool:
        return self._newcomers_awaited_until is not None

    def missing(self) -> list[Link]:
        """Those that calls need, and that are not up."""
        return [link for link in self.listed.values() if link.is_needed and not link.session]

    @property
    def closed(self) -> bool:
        return self._sessions.closing and not self._sessions.by_id and not self.listed

    def own_address(self, toward: str) -> str:
        """The address at which the node at `toward` can reach this one, or "". It may look up a name."""
        return self._advertise or addresses.seen_from(self._transport.address, toward)

    def add(self, name: str, address: str, way_back: str, now: float) -> None:
        """List a neighbour, or move it to another address. Raises InputError if that one is taken.

        `way_back` is from `own_address`, which may block, and so is left to the caller.
        """
        self._sessions.add(name, address, way_back, Origin.GIVEN, now)
        self._handshake.removed.pop(name, None)

    def choose(self, name: str, address: str, now: float, join_id: int = 0) -> None:
        """Connect to a joining node at a numeric address. The link is unlisted again when it fails."""
        link = self.listed.get(name)
        if self._sessions.closing or (link and link.session):
            return
        if link and not link.address:  # Its own call is under way, and that handshake goes on.
            link.address, link.way_back, link.greet_at = address, self.own_address(address), now
            self._sessions.update_connection(address)
            self._owner.wake_by(now)
        else:
            self._sessions.add(name, address, self.own_address(address), Origin.CHOSEN, now)
        self.listed[name].join_id = join_id

    def remove(self, name: str, now: float) -> None:
        if name not in self.listed:
            raise InputError(f"{self.name!r} has no neighbour {name!r}")
        if self._handshake.accept_new and self.listed[name].origin is not Origin.CHOSEN:
            self._handshake.removed[name] = self.listed[name].incarnation
        self._sessions.unlist(self.listed[name], now)

    def close(self, linger: bool, now: float) -> None:
        """Say goodbye. With `linger`, neighbours that have yet to start get a time-out to hear it."""
        self._sessions.closing, self._handshake.accept_new = True, False
        self._linger_until = now + self._owner.detector.timeout_s if linger else now
        self._close_by = now + self.longest_close_s
        for link in list(self.listed.values()):
            if link.incarnation or link.is_refused or link.origin is Origin.CHOSEN or not linger:
                self._sessions.unlist(link, now)
        self._owner.wake_by(now)

    def send(self, name: str, message: Message, now: float) -> None:
        """Send within the session. It is lost if there is none, as it may be when a session ends."""
        if (link := self.up.get(name)) and (channel := link.session):
            if message.IN_CHANNEL:
                channel.send(message, now)
            else:
                self._sessions.send_once(link.path, message, link.outward_id)

    def flood(self, message: Message, now: float, source: str | None = None) -> None:
        for name in self.up:
            if name != source:
                self.send(name, message, now)

    def receive(self, frame: Frame, now: float) -> Iterable[tuple[str, Message]]:
        """The messages that this frame makes ready, each with its sender."""
        message = frame.message
        if (link := self._sessions.by_id.get(frame.sender)) and (channel := link.session):
            link.confirmed, link.source, channel.heard_at = True, self._transport.source, now
            ready = channel.receive(frame, now) if message.IN_CHANNEL else [message]
            if len(ready) == 1 and type(ready[0]) not in _OWN_KINDS and self.up.get(link.name) is link:
                return ((link.name, ready[0]),)  # Nearly every frame, and cheaper than a generator.
            return self._hand_over(link, ready, now)
        if isinstance(message, Greeting):
            self._handshake.on_greeting(message, now)
        elif isinstance(message, Refusal):
            self._handshake.on_refusal(message, now)
        elif isinstance(message, Receipt):
            self._liveness.on_receipt(message, now)
        elif not frame.sender and not message.IN_CHANNEL:
            self.contacts.receive(message, now)
        return ()

    def _hand_over(self, link: Link, ready: list[Message], now: float) -> Iterator[tuple[str, Message]]:
        """One at a time, since handling one may end the session."""
        for message in ready:
            if type(message) is Goodbye:
                self._on_goodbye(link, message, now)
                return
            if type(message) is CallBack:
                self.contacts.call_back(link, message, now)
            elif self.up.get(link.name) is link:
                yield link.name, message
        if self.up.get(link.name) is not link:
            self._owner.wake_by(now)

    def _on_goodbye(self, link: Link, goodbye: Goodbye, now: float) -> None:
        link.channel.acknowledge(now)
        self._owner.wake_by(now)
        if self._sessions.is_leaving(link):
            self._sessions.drop(link)
            return
        _log.info("%r: neighbour %r has %s", self.name, link.name, "closed" if goodbye.closed else "unlinked")
        self._sessions.end(link, LinkState.CLOSED if goodbye.closed else LinkState.ABSENT, now)
        if link.origin is not Origin.GIVEN:
            self._sessions.unlist(link, now)
        elif not goodbye.closed:
            link.note_objection(f"{link.name!r} has removed its link to {self.name!r}", True, now)

    def timer(self, now: float) -> float:
        """Do what is due, and return when more will be."""
        if self._newcomers_awaited_until is not None and now >= self._newcomers_awaited_until:
            self._newcomers_awaited_until = None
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
        dues += self.contacts.timer(now), self._linger_until
        if self._newcomers_awaited_until is not None:
            dues.append(self._newcomers_awaited_until)
        return min(dues)

    def _await_goodbye(self, link: Link, now: float) -> float:
        channel, detector = link.channel, self._owner.detector
        gone = now > channel.heard_at + 2 * detector.heartbeat_s and self._transport.trouble(link.path)
        failed_at = min(detector.deadline(channel.heard_at), self._close_by)
        if channel.flushed or gone or now >= failed_at:
            self._sessions.drop(link)
            return math.inf
        return min(failed_at, channel.timer(now))
