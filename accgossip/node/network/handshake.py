"""How a session opens, and who is turned away.

A session opens when a Greeting echoes this end's nonce. Nonces go only to the listed address, so the echo
proves who listens there, and that it does now. Whoever is refused is told why, and nothing else changes.
"""

import logging
import math

from accgossip.errors import InputError
from accgossip.node.network.link import Link, LinkState
from accgossip.node.network.messages import Greeting, Refusal
from accgossip.node.network.sessions import Sessions
from accgossip.wire import addresses
from accgossip.wire.codec import WireError

_log = logging.getLogger(__name__)

SHORTEST_TIMEOUT_S = 0.01
_GREETING_S = 0.25


def same_name(name: str) -> str:
    return f"two nodes are named {name!r}"


class Handshake:
    def __init__(self, sessions: Sessions, accept_new: bool) -> None:
        self._sessions, self._name, self._detector = sessions, sessions.name, sessions.detector
        self.accept_new = accept_new
        self.removed: dict[str, int] = {}
        """By name, the incarnation that the program has removed, and that `accept_new` must not take back."""

    def greet(self, link: Link, echo: int, now: float) -> None:
        settled = link.confirmed and echo == link.their_nonce
        own = self._name, self._sessions.incarnation, link.nonce
        greeting = Greeting(*own, link.name, link.way_back, echo, settled, self._detector.timeout_s)
        self._sessions.send_once(link.address, greeting)
        # The wait doubles, or on a busy machine the repeats would crowd out the answers.
        link.greet_at = now + min(max(_GREETING_S, now - link.changed_at), self._detector.heartbeat_s)

    def on_greeting(self, greeting: Greeting, now: float) -> None:
        sessions, incarnation, nonce = self._sessions, greeting.incarnation, greeting.nonce
        if not (SHORTEST_TIMEOUT_S <= greeting.timeout_s < math.inf and incarnation > 0 and greeting.node):
            raise WireError("a Greeting that is out of range")
        for leaving in filter(sessions.is_leaving, list(sessions.by_id.values())):
            if leaving.incarnation == incarnation and leaving.their_nonce < nonce:
                sessions.drop(leaving)  # It has given the session up, so it will never answer the Goodbye.
                sessions.owner.wake_by(now)
        link = self._admit(greeting, now)
        if link is None:
            return
        if greeting.echo != link.nonce:
            self.greet(link, nonce, now)
            self._explain_if_unheard(link, greeting, now)
        elif link.session and link.incarnation != incarnation:
            _log.info("%r: neighbour %r has restarted", self._name, link.name)
            sessions.end(link, LinkState.AWAITED, now)
            self.greet(link, nonce, now)
        elif not link.session or nonce > link.their_nonce:
            sessions.open(link, greeting, now)
            self.greet(link, nonce, now)
            sessions.announce(link, now)
        elif nonce == link.their_nonce:
            link.confirmed |= greeting.confirmed
            if not greeting.confirmed:
                link.channel.acknowledge(now)
                self.greet(link, nonce, now)

    def on_refusal(self, refusal: Refusal, now: float) -> None:
        link = self._sessions.listed.get(refusal.to)
        if link and link.nonce == refusal.nonce and not link.session:
            self._object(link, refusal.reason, refusal.final, now)

    def _admit(self, greeting: Greeting, now: float) -> Link | None:
        """The link that a Greeting belongs to, or None if it was turned away."""
        sessions, own, name = self._sessions, self._name, greeting.node
        link = sessions.listed.get(name)
        if sessions.closing and not link:
            return None
        if greeting.to != own:
            reason = f"the address that {name!r} has for {greeting.to!r} is that of {own!r}"
            if link and not link.session:
                self._object(link, reason, True, now)
        elif name == own:
            reason = same_name(name)
        elif link and (link.session or not link.accepted or greeting.address in ("", link.address)):
            return link
        elif not self.accept_new or not greeting.address or self.removed.get(name) == greeting.incarnation:
            reason = f"{name!r} lists {own!r} as a neighbour, but {own!r} does not list {name!r}"
        elif not link and sessions.listener.has_namesake(name, greeting.incarnation):
            reason = same_name(name)
        else:
            try:
                return sessions.add(name, addresses.parse_peer(greeting.address), "", now, accepted=True)
            except InputError as error:
                reason = str(error)
        self._refuse(greeting, reason, True)
        return None

    def _explain_if_unheard(self, link: Link, greeting: Greeting, now: float) -> None:
        """A sender that never echoes does not get what goes to the listed address."""
        if link.session and link.incarnation == greeting.incarnation:
            return
        if link.unanswered[0] != greeting.incarnation:
            link.unanswered = greeting.incarnation, now
        elif link.session and link.channel.heard_at > link.unanswered[1] + self._sessions.grace_s / 2:
            # Within half the grace, or with `continue` the sender could give up first and average alone.
            self._refuse(greeting, same_name(link.name), True)
        elif not link.session and greeting.address != link.address:
            reason = f"{self._name!r} looks for {link.name!r} at {link.address}, not at {greeting.address}"
            self._refuse(greeting, reason, False)

    def _refuse(self, greeting: Greeting, reason: str, final: bool) -> None:
        _log.debug("%r turned %r away: %s", self._name, greeting.node, reason)
        if greeting.address:
            try:
                address = addresses.parse_peer(greeting.address)
            except InputError:
                raise WireError("no usable address") from None
            self._sessions.send_once(address, Refusal(greeting.to, greeting.nonce, reason, final))
            self._sessions.release(address)

    def _object(self, link: Link, reason: str, final: bool, now: float) -> None:
        if link.note_objection(reason, final, now) and final:
            _log.warning("%r has no link to %r: %s", self._name, link.name, reason)
            self._sessions.owner.wake_by(now)

    def timer(self, link: Link, now: float) -> float:
        """Go on with the handshake of a link that is not confirmed, and return when more will be due."""
        sessions = self._sessions
        if now >= link.greet_at:
            self.greet(link, link.their_nonce, now)
            if not link.session and (trouble := sessions.transport.trouble(link.address)):
                link.key_refused |= trouble.key_refused
        if link.objection and now > link.objection.last_at + self._detector.timeout_s:
            link.objection = None
        if link.state is not LinkState.AWAITED:
            return link.greet_at
        absent_at = self._detector.deadline(link.changed_at)
        if link.objection and link.is_refused:
            absent_at = min(absent_at, link.objection.first_at + sessions.grace_s)
        if now < absent_at:
            return min(absent_at, link.greet_at)
        link.state, link.changed_at = LinkState.ABSENT, now
        _log.warning("%s", sessions.describe(link))
        if not link.is_needed:
            sessions.unlist(link, now)
        return link.greet_at
