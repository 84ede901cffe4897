"""How a session opens, and who is turned away.

- A session opens when a Greeting echoes this end's nonce, which shows that messages pass both ways now.
- Between listed nodes that listen, a nonce goes only to the listed address, so the echo also proves who is
  there. A joining node, and one that does not listen, is answered along the connection that it has made.
- After a link has half worked, only padded Greetings count. So it stays down until long messages pass.
- Whoever is refused is told why, along its own connection, and nothing else changes.
"""

import logging
import math

from accgossip.errors import InputError
from accgossip.node.network.contacts import Contacts
from accgossip.node.network.link import Link, LinkState, Origin, Unanswered
from accgossip.node.network.messages import Greeting, Receipt, Refusal
from accgossip.node.network.sessions import Sessions, stream_id
from accgossip.wire import addresses
from accgossip.wire.codec import WireError

_log = logging.getLogger(__name__)

SHORTEST_TIMEOUT_S = 0.01
_GREETING_S = 0.25
_MOST_ANSWERS = 16  # To one neighbour in `_GREETING_S`, so that two confused ends cannot flood each other.
_UNHEARD_ANSWERS = 4
_LEAST_PADDING, _MOST_PADDING = 10_000, 1 << 17  # The first is more than a jumbo frame holds.
_MOST_DISTRUSTED = 1024


def same_name(name: str) -> str:
    return f"two nodes are named {name!r}"


def other_network(asker: str, its: str | None, own: str | None) -> str:
    """Why a node is refused. It is all that the node learns, so it names no member."""
    wanted, found = ("a network with no name" if each is None else f"network {each!r}" for each in (its, own))
    return f"{asker!r} belongs to {wanted}, but has reached a node of {found}"


class Handshake:
    def __init__(
        self,
        sessions: Sessions,
        contacts: Contacts,
        accept_new: bool,
        join_id: int,
        listens: bool,
        network: str | None,
    ) -> None:
        self._sessions, self._contacts, self._transport = sessions, contacts, sessions.transport
        self._name, self._network, self._detector = sessions.name, network, sessions.detector
        self.accept_new, self._listens = accept_new, listens
        self._join_id, self._joining = join_id, bool(join_id)
        self.removed: dict[str, int] = {}
        """By name, the incarnation that the program has removed, and that `accept_new` must not take back."""
        self._padding: dict[str, int] = {}
        """By name, since a link that has half worked may be unlisted, and then be chosen or accepted anew."""

    def distrust(self, name: str, lost_bytes: int) -> None:
        """Open no session with this neighbour until a Greeting of that size has passed each way."""
        self._padding[name] = min(max(self._padding.get(name, _LEAST_PADDING), lost_bytes), _MOST_PADDING)
        if len(self._padding) > _MOST_DISTRUSTED:
            del self._padding[next(iter(self._padding))]

    def trust(self, link: Link) -> None:
        """Both ends have opened a session, so the link works."""
        self._padding.pop(link.name, None)

    def greet(self, link: Link, path: str, echo: int, now: float) -> None:
        settled, timeout_s = link.confirmed and echo == link.their_nonce, self._detector.timeout_s
        padding = 0 if settled else self._padding.get(link.name, 0)
        if link.session and not link.confirmed and now > link.changed_at + self._detector.heartbeat_s:
            self._transport.look_up_again(link.address)  # Another node may be there now, and answer probes.
        greeting = Greeting(
            node=self._name,
            incarnation=self._sessions.incarnation,
            nonce=link.nonce,
            to=link.name,
            address=link.way_back,
            echo=echo,
            confirmed=settled,
            timeout_s=timeout_s,
            listens=self._listens,
            joining=self._joining,
            network=self._network,
            join_id=link.join_id,
            padding=bytes(padding),
        )
        if path:
            self._sessions.send_once(path, greeting)
        # The wait doubles, or on a busy machine the repeats would crowd out the answers.
        wait_s = min(max(_GREETING_S, now - link.changed_at), self._detector.heartbeat_s)
        link.greet_at = now + (timeout_s / 2 if padding and not link.session else wait_s)

    def _answer(self, link: Link, path: str, echo: int, now: float) -> None:
        since, count = link.answers if now < link.answers[0] + _GREETING_S else (now, 0)
        link.answers, greet_at = (since, count + 1), link.greet_at
        if count < _MOST_ANSWERS:
            self.greet(link, path, echo, now)
        if not link.session:  # Its own Greetings go on, since they are what looks for the neighbour anew.
            link.greet_at = greet_at

    def on_greeting(self, greeting: Greeting, now: float) -> None:
        sessions, incarnation, nonce = self._sessions, greeting.incarnation, greeting.nonce
        if not (SHORTEST_TIMEOUT_S <= greeting.timeout_s < math.inf and incarnation > 0 and greeting.node):
            raise WireError("a Greeting that is out of range")
        if reason := self._why_foreign(greeting):
            self._refuse(greeting, reason, True)
            return
        source = self._transport.source
        if greeting.confirmed:
            ended = stream_id(nonce, greeting.echo) not in sessions.by_id
            half_working = ended and greeting.node in self._padding
            sessions.send_once(source, Receipt(stream_id(greeting.echo, nonce), ended, half_working))
        for leaving in filter(sessions.is_leaving, list(sessions.by_id.values())):
            if leaving.incarnation == incarnation and leaving.their_nonce < nonce:
                sessions.drop(leaving)  # It has given the session up, so it will never answer the Goodbye.
                sessions.owner.wake_by(now)
        if (its := sessions.by_id.get(stream_id(nonce, greeting.echo))) and sessions.is_leaving(its):
            return  # It has crossed this end's Goodbye, and must not begin the link anew.
        link = self._admit(greeting, source, now)
        if link is None:
            return
        if source.startswith(addresses.ROUTE) and (self._joining or greeting.echo == link.nonce):
            self._contacts.note_reached()
        path = source if self._joining or not greeting.listens else link.address
        if link.session and (link.incarnation, link.their_nonce) == (incarnation, nonce):
            self._on_repeat(link, greeting, path, now)
        elif link.session and link.incarnation != incarnation and path != link.path and self._runs(link, now):
            self._explain_if_unheard(link, greeting, now)
        else:
            self._go_on(link, greeting, path, now)

    def _why_foreign(self, greeting: Greeting) -> str:
        """Why the sender is of another network, or empty."""
        if greeting.network != self._network:
            return other_network(greeting.node, greeting.network, self._network)
        is_meant = greeting.join_id in (0, self._join_id, self._contacts.namesake_join_id)
        if self._joining and not is_meant and greeting.node not in self._sessions.listed:
            return f"the node at the address of {greeting.to!r} was given another join than that one"
        return ""

    def _on_repeat(self, link: Link, greeting: Greeting, path: str, now: float) -> None:
        """A Greeting from the other end of the present session."""
        link.confirmed |= greeting.confirmed and greeting.echo == link.nonce
        if not greeting.confirmed or greeting.echo != link.nonce:
            link.channel.acknowledge(now)
            self._answer(link, path, greeting.nonce, now)

    def _go_on(self, link: Link, greeting: Greeting, path: str, now: float) -> None:
        """Take the next step toward the session that a Greeting asks for."""
        sessions, nonce = self._sessions, greeting.nonce
        if greeting.padding:
            self.distrust(link.name, len(greeting.padding))
        if len(greeting.padding) < self._padding.get(link.name, 0):
            if path != link.address and now >= link.answers[0] + self._detector.timeout_s / 2:
                self._answer(link, path, 0, now)  # This end may have no other way to send a padded one.
        elif greeting.echo != link.nonce:
            self._answer(link, path, nonce, now)
            self._explain_if_unheard(link, greeting, now)
        elif link.session and link.incarnation != greeting.incarnation:
            _log.info("%r: neighbour %r has restarted", self._name, link.name)
            sessions.end(link, LinkState.AWAITED, now)
            self.greet(link, path, nonce, now)
        elif path and (not link.session or nonce > link.their_nonce):
            if path.startswith(addresses.ROUTE) and self._transport.hung_up(path, now):
                return  # It has waited in a connection that was replaced meanwhile. Others follow.
            sessions.open(link, greeting, path, now)
            self.greet(link, path, nonce, now)
            sessions.announce(link, now)

    def _runs(self, link: Link, now: float) -> bool:
        """Whether the process at the other end of a session may still be there."""
        alive_at = self._transport.alive_at(link.path, link.channel.heard_at, now)
        return alive_at > -math.inf and not self._transport.trouble(link.path)

    def on_refusal(self, refusal: Refusal, now: float) -> None:
        link = self._sessions.listed.get(refusal.to)
        if link and link.nonce == refusal.nonce and not link.session:
            reason, final = refusal.reason, refusal.final
            if refusal.unreachable and self._sessions.has_had_session:
                final = False  # The address has worked, so this is an outage and no mistake.
            elif refusal.unreachable:
                reason = self._contacts.note_unreachable(reason)
            self._object(link, reason, final, now)

    def _admit(self, greeting: Greeting, source: str, now: float) -> Link | None:
        """The link that a Greeting belongs to, or None if it was turned away."""
        sessions, own, name = self._sessions, self._name, greeting.node
        link = sessions.listed.get(name)
        if sessions.closing and not link:
            return None
        has_moved = link and link.origin is Origin.ACCEPTED and greeting.address not in ("", link.address)
        can_be_answered = greeting.address or not greeting.listens
        if greeting.to != own:
            reason = f"the address that {name!r} has for {greeting.to!r} is that of {own!r}"
            if link and not link.session and not self._joining:
                self._object(link, reason, True, now)
        elif name == own:
            reason = same_name(name)
        elif greeting.joining != self._joining:
            joins, lists = (name, own) if greeting.joining else (own, name)
            reason = f"{joins!r} was given join= and {lists!r} a list of neighbours: a network has one kind"
        elif link and (link.session or not has_moved):
            return link
        elif self._joining:
            return sessions.add(
                name, "" if source.startswith(addresses.ROUTE) else source, "", Origin.CHOSEN, now
            )
        elif not self.accept_new or not can_be_answered or self.removed.get(name) == greeting.incarnation:
            reason = f"{name!r} lists {own!r} as a neighbour, but {own!r} does not list {name!r}"
        elif not link and sessions.listener.has_namesake(name, greeting.incarnation):
            reason = same_name(name)
        else:
            try:
                address = addresses.parse_peer(greeting.address) if greeting.listens else ""
                return sessions.add(name, address, "", Origin.ACCEPTED, now)
            except InputError as error:
                reason = str(error)
        self._refuse(greeting, reason, True)
        return None

    def _explain_if_unheard(self, link: Link, greeting: Greeting, now: float) -> None:
        """A sender that never echoes does not get this end's answers."""
        if link.session and link.incarnation == greeting.incarnation:
            return
        own, name, unanswered = self._name, link.name, link.unanswered
        shorter_s = min(self._detector.timeout_s, greeting.timeout_s)
        unanswered.count += 1
        unanswered.next_by = now + greeting.timeout_s / 4
        waited_s = now - self._detector.deadline(unanswered.since) + self._detector.timeout_s
        if unanswered.incarnation != greeting.incarnation:
            link.unanswered = Unanswered(greeting.incarnation, now, unanswered.next_by)
        elif link.session:
            # Within half the grace, or with `continue` the sender could give up first and average alone.
            if link.channel.heard_at > unanswered.since + self._sessions.grace_s / 2:
                self._refuse(greeting, same_name(name), True)
        elif self._joining or not greeting.listens:
            return
        elif greeting.address not in ("", link.address):
            self._refuse(greeting, f"{own!r} looks for {name!r} at {link.address}, not at {greeting.address}")
        elif unanswered.count >= _UNHEARD_ANSWERS and 2 * waited_s >= shorter_s:
            trouble = self._transport.trouble(link.address)
            reason = f"{own!r} cannot reach {name!r} at {link.address}" + (
                f": {trouble.text}" if trouble else ""
            )
            self._refuse(greeting, reason, link.origin is Origin.ACCEPTED, unreachable=True)

    def _refuse(
        self, greeting: Greeting, reason: str, final: bool = False, unreachable: bool = False
    ) -> None:
        _log.debug("%r turned %r away: %s", self._name, greeting.node, reason)
        refusal = Refusal(greeting.to, greeting.nonce, reason, final, unreachable)
        self._sessions.send_once(self._transport.source, refusal)

    def _object(self, link: Link, reason: str, final: bool, now: float) -> None:
        if link.note_objection(reason, final, now) and final:
            level = logging.INFO if link.origin is Origin.CHOSEN else logging.WARNING
            _log.log(level, "%r has no link to %r: %s", self._name, link.name, reason)
            self._sessions.owner.wake_by(now)

    def timer(self, link: Link, now: float) -> float:
        """Go on with the handshake of a link that is not confirmed, and return when more will be due."""
        sessions = self._sessions
        if now >= link.greet_at:
            if not link.session:
                self._look_for(link, now)
            self.greet(link, link.path, link.their_nonce, now)
        if link.objection and now > link.objection.last_at + self._detector.timeout_s:
            link.objection = None
        if link.state is not LinkState.AWAITED:
            return link.greet_at
        absent_at = self._detector.deadline(link.changed_at)
        if link.origin is Origin.ACCEPTED and not link.is_needed:
            absent_at = max(absent_at, link.unanswered.next_by)  # It has yet to be told why it is not heard.
        if link.objection and link.is_refused:
            absent_at = min(absent_at, link.objection.first_at + sessions.grace_s)
        if now < absent_at:
            return min(absent_at, link.greet_at)
        link.state, link.changed_at = LinkState.ABSENT, now
        _log.log(
            logging.INFO if link.origin is Origin.CHOSEN else logging.WARNING, "%s", sessions.describe(link)
        )
        if not link.is_needed:
            sessions.unlist(link, now)
        return link.greet_at

    def _look_for(self, link: Link, now: float) -> None:
        """Find out why there is no session, and mend what this end can."""
        if now > link.changed_at:
            self._transport.look_up_again(link.address)
        if link.name in self._padding:
            self._transport.reconnect(link.address)  # The last Greeting may be stuck in the connection.
        if trouble := self._transport.trouble(link.address):
            link.key_refused |= trouble.key_refused
            if trouble.other_version:
                self._object(link, f"{self._name!r} cannot talk to {link.name!r}: {trouble.text}", True, now)
