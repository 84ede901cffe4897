"""When an open session counts as failed. A sign of life does not show that messages arrive.

- A neighbour that sends nothing has failed after a failure time-out, unless it answers the probe. It is
  then taken to be in a long C call.
- Such a neighbour is greeted. One whose Python runs sends a Receipt back along the Greeting's connection. If
  Receipts come for a time-out and the session's frames do not, the link works in one direction only.
- A link whose data stays missing for a time-out, while polls are answered, passes only short messages.
- The end that finds out tells the other, at once and in each later Receipt.
- Once a Receipt says that the session has ended for another reason, the probe no longer counts.

A joined network need not wait a time-out for a killed member, whose connections close at once. A proxy that
restarts closes them too. So a node only names such a neighbour as a suspect in its record, and `_is_killed`
decides from all records. A suspect that runs has lost its connections as well, and objects along new ones.
"""

import logging
import math
from collections.abc import Mapping

from accgossip.node.network.contacts import Contacts
from accgossip.node.network.handshake import Handshake
from accgossip.node.network.link import Link, LinkState, Origin, Silence
from accgossip.node.network.messages import Receipt
from accgossip.node.network.sessions import Sessions
from accgossip.node.network.view import Record

_log = logging.getLogger(__name__)

_SILENT_HEARTBEATS = 2
_FIRST_MEASURE_S = 0.02
_LOOK_GRAINS = 4
_HANG_UP_HEARTBEATS = 2.5  # After three, an outage closes a connection too.
_DELAYS_TO_OBJECT = 10  # Those of TCP's handshake, of ZeroMQ's with a key, and of the message.


class Liveness:
    """With `forget_silent`, a neighbour that came by `accept_new` is unlisted when it fails."""

    def __init__(
        self, sessions: Sessions, handshake: Handshake, contacts: Contacts, forget_silent: bool
    ) -> None:
        self._sessions, self._handshake, self._contacts = sessions, handshake, contacts
        self._forget_silent = forget_silent
        self._detector, self._transport = sessions.detector, sessions.transport
        self._lasted = f"for {self._detector.timeout_s:g} s"
        self._look_every_s = min(_LOOK_GRAINS * self._detector.grain_s, self._detector.heartbeat_s / 2)
        self._look_at = -math.inf

    def on_receipt(self, receipt: Receipt, now: float) -> None:
        link = self._sessions.by_id.get(receipt.stream_id)
        if link and receipt.half_working and not self._sessions.is_leaving(link):
            self._fail(link, f"{link.name!r} has found that not all messages arrive", now)
        elif link:
            silence = _silence(link)
            # A neighbour that works between two C calls answers a whole queue of Greetings at once.
            gap_s = min(now - silence.answered_at, _SILENT_HEARTBEATS * self._detector.heartbeat_s)
            silence.answering_s += max(gap_s, 0.0)
            silence.answered_at, silence.ended = now, silence.ended or receipt.ended
        self._sessions.owner.wake_by(now)

    def timer(self, link: Link, now: float) -> float:
        """Do what is due for a link that is up, and return when more will be."""
        channel = link.channel
        silent_at = channel.heard_at + _SILENT_HEARTBEATS * channel.heartbeat_s
        if channel.stuck_bytes:
            lost = (
                f"messages of {channel.stuck_bytes:,} bytes were lost {self._lasted}, and short ones passed"
            )
            return self._fail(link, lost, now)
        if link.confirmed and link.reads_replies != (now >= silent_at):
            link.reads_replies = now >= silent_at
            self._sessions.update_connection(link.address)
            if not link.reads_replies:
                self._handshake.trust(link)
        due = silent_at if now < silent_at else self._watch_silence(link, now)
        return min(due, self._measure(link, now), channel.timer(now)) if link.session else now

    def _watch_silence(self, link: Link, now: float) -> float:
        detector, silence = self._detector, _silence(link)
        if silence.answering_s >= detector.timeout_s and not silence.ended:
            return self._fail(link, f"only the messages to {link.name!r} arrived {self._lasted}", now)
        failed_at = detector.deadline(silence.heard_at)
        if now >= failed_at and silence.ended:
            return self._fail(link, f"{link.name!r} runs, but has given it up", now)
        if now >= failed_at - detector.timeout_s / 2 and not silence.reconnected:
            silence.reconnected = True  # The Greetings may be waiting behind a message that cannot pass.
            self._transport.reconnect(link.path)
        if now >= failed_at:  # Only then, since asking the probe costs system calls.
            failed_at = detector.deadline(self._transport.alive_at(link.path, silence.heard_at, now))
        if now >= failed_at:
            return self._fail(link, "", now)
        if now >= link.greet_at:  # That also brings back a neighbour that has forgotten this node.
            self._handshake.greet(link, link.path, link.their_nonce, now)
        return min(failed_at, link.greet_at)

    def find_killed(self, members: Mapping[int, Record], now: float) -> float:
        """Name suspects, drop those that the members agree on, and return when more will be due."""
        if now >= self._look_at:
            self._look_at = now + self._look_every_s
            for link in self._sessions.up.values():
                if _silence(link).hung_up_at == math.inf:
                    self._check_connection(link, members.get(link.incarnation), now)
        due = self._look_at
        for link in [link for link in self._sessions.up.values() if link.seems_killed]:
            # A suspect that runs looks as often as this node, and then needs a new connection to object.
            waited_at = link.silence.hung_up_at + 2 * self._look_every_s + _DELAYS_TO_OBJECT * link.delay_s
            if now < waited_at:
                due = min(due, waited_at)
            elif _is_killed(link.incarnation, members):
                due = self._fail(link, "", now)
        return due

    def _check_connection(self, link: Link, record: Record | None, now: float) -> None:
        channel = link.channel
        if not self._transport.hung_up(link.path, channel.heard_at):
            return
        if link.source and not self._transport.hung_up(link.source, channel.heard_at):
            self._sessions.move(link)
        elif now < channel.heard_at + _HANG_UP_HEARTBEATS * channel.heartbeat_s:
            link.silence.hung_up_at = now
            # Its next life may be there already, and should be in the next view.
            self._handshake.greet(link, link.path, link.their_nonce, now)
            if record and record.address:  # If it runs, it suspects this node too.
                objection = Receipt(link.outward_id, ended=False)
                self._contacts.ask(record.address, objection, now, self._detector.timeout_s / 4)

    def _fail(self, link: Link, half_working: str, now: float) -> float:
        """`half_working` is the evidence for that, or empty for a neighbour that is silent or has ended."""
        sessions, own, name, path = self._sessions, self._sessions.name, link.name, link.path
        if half_working:
            link.failure = f"the link between {own!r} and {name!r} only half worked: {half_working}"
            _log.warning("%s. It is dropped until it is mended", link.failure)
            self._handshake.distrust(name, link.channel.stuck_bytes)
        elif link.seems_killed and now < self._detector.deadline(link.channel.heard_at):
            link.failure = f"the connections of {name!r} to {own!r} and to its other neighbours closed"
            _log.warning("%s", link.failure)
        else:
            link.failure = f"{name!r} was silent to {own!r} {self._lasted}"
            _log.warning("%r: neighbour %r was silent %s", own, name, self._lasted)
        sessions.end(link, LinkState.FAILED, now)
        self._transport.disconnect(link.address)  # What is queued for it is of no use any more.
        if half_working:
            sessions.send_once(path, Receipt(link.outward_id, True, True))
        if link.origin is Origin.CHOSEN or (link.origin is Origin.ACCEPTED and self._forget_silent):
            sessions.unlist(link, now)
        else:
            sessions.update_connection(link.address)
        return now

    def _measure(self, link: Link, now: float) -> float:
        """Measure the round trip often at first, since a machine is busiest as its programs start."""
        if now >= link.measure_at:
            link.channel.poll(now)
            pause_s = max(2 * (now - link.changed_at), _FIRST_MEASURE_S)
            link.measure_at = now + min(pause_s, self._detector.timeout_s)
        return link.measure_at


def _is_killed(suspect: int, members: Mapping[int, Record]) -> bool:
    """Whether it had several neighbours, and none of them vouches for it.

    Members on the far side of one proxy vouch for each other by their last records. Those that do not listen
    have no link to each other, so one of them must be the only suspect. With "abort", a mistake fails calls.
    """
    suspects = {each for record in members.values() for each in record.suspects}
    listens = suspect in members and members[suspect].address
    if any(record.strict for record in members.values()) or (len(suspects) > 1 and not listens):
        return False
    neighbors = [record for record in members.values() if suspect in record.up]
    # Those that have dropped it already are still in its own last record.
    witnesses = max(len(neighbors), len(members[suspect].up) if suspect in members else 0)
    return witnesses > 1 and all(suspect in record.suspects for record in neighbors)


def _silence(link: Link) -> Silence:
    """That of the present. Any frame of the session ends one, at no cost to the frame."""
    if link.silence.heard_at != link.channel.heard_at:
        link.silence = Silence(link.channel.heard_at)
    return link.silence
