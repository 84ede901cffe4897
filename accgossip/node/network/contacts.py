"""Messages outside any session: questions to an address, their replies, and the check of a node's own."""

import logging
import math
from collections.abc import Callable

from accgossip.errors import InputError
from accgossip.node.network.link import Link
from accgossip.node.network.messages import CallBack, CalledBack
from accgossip.node.network.sessions import Sessions
from accgossip.wire import addresses
from accgossip.wire.codec import WireError
from accgossip.wire.messages import Message

_log = logging.getLogger(__name__)

_CALLS_BACK = 4  # In one failure time-out.

Reply = Callable[[Message], None]


class Contacts:
    """With `checks_address`, neighbours are asked to connect to this node until someone has done so."""

    def __init__(self, sessions: Sessions, checks_address: bool) -> None:
        self._sessions, self._asked, self._timeout_s = sessions, sessions.asked, sessions.detector.timeout_s
        self.listener: Callable[[Message, Reply, float], None] = lambda message, reply, now: None
        """It gets each question and each reply, with a function that answers along the same connection."""
        self.lookup, self.trouble = sessions.transport.lookup, sessions.transport.trouble
        self.unreachable = ""
        self.namesake_join_id = 0
        """That of the member with this node's name, as its network has replied. It may be an earlier life."""
        self._check_at, self._checks = -math.inf if checks_address else math.inf, 0

    def ask(self, address: str, message: Message, now: float, for_s: float = math.inf) -> None:
        """Send a message that may be lost. Replies are read until `hang_up`, and a time-out at most."""
        is_new, until = address not in self._asked, now + min(for_s, self._timeout_s)
        self._asked[address] = max(until, self._asked.get(address, until))
        if is_new:
            self._sessions.update_connection(address)
            self._sessions.owner.wake_by(until)
        self._sessions.send_once(address, message)

    def hang_up(self, address: str) -> None:
        """Close the connection of `ask`, unless a link uses it too."""
        if self._asked.pop(address, None) is not None:
            self._sessions.update_connection(address)

    def receive(self, message: Message, now: float) -> None:
        source = self._sessions.transport.source
        if not isinstance(message, CalledBack):
            self.listener(message, lambda reply: self._sessions.send_once(source, reply), now)
        elif message.incarnation == self._sessions.incarnation:
            self.note_reached()

    def call_back(self, link: Link, request: CallBack, now: float) -> None:
        try:
            self.ask(addresses.parse_peer(request.address), CalledBack(link.incarnation), now)
        except InputError:
            raise WireError("no usable address") from None

    def note_reached(self) -> None:
        """Another node has connected to this one."""
        self.unreachable, self._check_at = "", math.inf

    def note_unreachable(self, fact: str) -> str:
        """Warn once, and return the warning."""
        advice = "Give it an address that others can reach with advertise=, or pass listen=None"
        if not self.unreachable:
            _log.warning("%s. %s", fact, advice)
        self.unreachable = f"{fact}. {advice}"
        return self.unreachable

    def timer(self, now: float) -> float:
        """Do what is due, and return when more will be."""
        for address in [address for address, until in self._asked.items() if now >= until]:
            self.hang_up(address)
        if now >= self._check_at:
            self._check_address(now)
        return min([self._check_at, *self._asked.values()])

    def _check_address(self, now: float) -> None:
        pause_s = self._timeout_s / _CALLS_BACK
        self._check_at = now + (self._timeout_s if self.unreachable else pause_s)
        # A neighbour that is busy would not call, and that says nothing about the address.
        links = [
            link
            for link in self._sessions.up.values()
            if link.way_back and now < link.channel.heard_at + pause_s
        ]
        if links:
            link = links[self._checks % len(links)]
            if self._checks >= _CALLS_BACK:
                self.note_unreachable(
                    f"no neighbour can connect to {self._sessions.name!r} at {link.way_back}"
                )
            self._checks += 1
            self._sessions.send_once(link.path, CallBack(link.way_back), link.outward_id)
