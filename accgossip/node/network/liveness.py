"""When the neighbour of an open session counts as failed."""

import logging

from accgossip.node.network.handshake import Handshake
from accgossip.node.network.link import Link, LinkState
from accgossip.node.network.sessions import Sessions

_log = logging.getLogger(__name__)

_SILENT_HEARTBEATS = 2
_FIRST_MEASURE_S = 0.02


class Liveness:
    """With `forget_silent`, a neighbour that came by `accept_new` is unlisted when it fails."""

    def __init__(self, sessions: Sessions, handshake: Handshake, forget_silent: bool) -> None:
        self._sessions, self._handshake, self._forget_silent = sessions, handshake, forget_silent
        self._detector, self._transport = sessions.detector, sessions.transport

    def timer(self, link: Link, now: float) -> float:
        """Do what is due for a link that is up, and return when more will be."""
        channel, detector, sessions = link.channel, self._detector, self._sessions
        failed_at = detector.deadline(channel.heard_at)
        if now >= failed_at:  # Only then: asking the probe costs system calls, and this runs at every timer.
            failed_at = detector.deadline(self._transport.alive_at(link.address, channel.heard_at, now))
        if now < failed_at:
            due = min(self._greet_if_silent(link, now), self._measure(link, now))
            return min(failed_at, due, channel.timer(now))
        _log.warning("%r: neighbour %r was silent for %g s", sessions.name, link.name, detector.timeout_s)
        sessions.end(link, LinkState.SILENT, now)
        self._transport.disconnect(link.address)  # What is queued for it is of no use any more.
        if link.accepted and self._forget_silent:
            sessions.unlist(link, now)
        else:
            self._transport.probe(link.address, detector.timeout_s)
        return now

    def _greet_if_silent(self, link: Link, now: float) -> float:
        """A neighbour that had accepted this node may have forgotten it, and still answers the probe."""
        due = max(link.greet_at, link.channel.heard_at + _SILENT_HEARTBEATS * link.channel.heartbeat_s)
        if now < due:
            return due
        self._handshake.greet(link, link.their_nonce, now)
        return link.greet_at

    def _measure(self, link: Link, now: float) -> float:
        """Measure the round trip often at first, since a machine is busiest as its programs start."""
        if now >= link.measure_at:
            link.channel.poll(now)
            pause_s = max(2 * (now - link.changed_at), _FIRST_MEASURE_S)
            link.measure_at = now + min(pause_s, self._detector.timeout_s)
        return link.measure_at
