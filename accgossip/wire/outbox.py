"""All that a transport keeps for one address: its connection, a probe, and why they fail."""

import logging
import math
import socket
import threading
import time

import zmq

from accgossip.threads import start_or_run
from accgossip.wire import addresses
from accgossip.wire.connection import CANARY_BYTES, CANARY_SUFFIX, Caller, Connection, Socket
from accgossip.wire.forks import Endpoints
from accgossip.wire.resolver import Resolver
from accgossip.wire.transport import PROBE_LAG, Trouble

_LOOK_UP_EVERY = 0.05  # Of the failure time-out.
_CANARY_LIFE = 0.2  # Of the failure time-out: two pings.
_CONNECT_S = 1.0  # A process that was heard from so shortly before the probe got through is the same one.
_HANDSHAKE_S = 1.0  # A connection is left in peace for this long, or on a slow link it would never serve.
_ONE_WAY_VERSION = "2 or earlier (or it is no node, but a role of a run)"
_OPENING = b"\xff" + bytes(7) + b"\x01\x7f\x03"  # ZMTP's signature, and its major version.
_MECHANISM = slice(12, 32)
_WAIT_S = 2.0
_AGAIN_S = 0.5
_log = logging.getLogger(__name__)


class Outbox:
    """The way to one address. `socket` is None while its name is unresolved, or it cannot be used.

    A host name is always `monitored`, so that it can be looked up again when its connection fails.
    """

    def __init__(
        self, address: str, caller: Caller, endpoints: Endpoints, timeout_s: float, monitored: bool
    ) -> None:
        self._address, self._caller, self._endpoints = address, caller, endpoints
        self.timeout_s = timeout_s
        self.monitored = monitored or addresses.has_name(address)
        self.probed = self.needs_canary = False
        self.socket: Socket | None = None
        self.version: int | None = None
        """Another protocol version, if a reply along the present connection had one."""
        self._resolver = Resolver(address)
        self._target: str | None = None
        self._messages: Connection | None = None
        self._probe: Connection | None = None
        self._canary: Connection | None = None
        self._one_way: Connection | None = None
        """A PUSH that tries an address which turns DEALERs away. Nodes of earlier releases accept it."""
        self._key_check: _KeyCheck | None = None
        self._failure = ""  # What more there is to say than that nothing answers.
        self._failed = False
        self._looked_up_at = -math.inf
        self._up_at = math.inf
        self._broke_at = self._unbroken_since = self._answering_at = self._hung_up_at = -math.inf
        self._down_at = time.monotonic()
        self.open()

    @property
    def connected(self) -> bool:
        """Whether every handshake had succeeded, and every connection stood, at the latest `update`."""
        return bool(self._messages and self._messages.up and (not self._probe or self._probe.up))

    def open(self) -> None:
        """Open the sockets that are missing, and replace those that no longer fit."""
        if not self._resolver.targets:
            self._resolver.refresh()
        if self._target not in self._resolver.targets:
            self._target = self._resolver.target
        if target := self._target:
            try:
                self._fit_canary(target)
                self._messages = self._fitting(self._messages, target, pings=False)
                if self.probed:
                    self._probe = self._fitting(self._probe, target, pings=True)
            except (zmq.ZMQError, ValueError) as error:
                self.close()
                self._failed, self._failure = True, f": {error}"
            else:
                self.socket = self._messages.socket
        elif self._failed:  # The name has gone, so its last address must not be tried any more.
            self.close()

    def _fit_canary(self, target: str) -> None:
        pinged_at = max(self._down_at, self._broke_at) + _CANARY_LIFE * self.timeout_s
        needed = self.needs_canary and time.monotonic() < pinged_at
        if self._canary and not (needed and self._canary.target == target):
            self._canary.close()
            self._canary = None
        if needed and not self._canary and (identity := self._caller.identity):
            caller = self._caller._replace(identity=identity + CANARY_SUFFIX, largest=CANARY_BYTES)
            self._canary = Connection(caller, target, self.timeout_s, monitored=False)

    def _fitting(self, old: Connection | None, target: str, pings: bool) -> Connection:
        wanted = target, self.timeout_s, self.monitored
        if old and not old.abandoned and (old.target, old.timeout_s, old.monitored) == wanted:
            return old
        self._endpoints.add_target(target)
        new = Connection(self._caller, *wanted, pings)
        if old:
            old.close()
            if old.target != target:
                _log.info("%s now leads to %s", self._address, target)
                self._forget_refusals()
                self.version, self._up_at = None, math.inf
        return new

    def reconnect(self, now: float) -> None:
        """See `DuplexTransport.reconnect`."""
        self.update(now)
        if self._messages and now >= self._up_at + _HANDSHAKE_S:
            self._discard(self._messages)
            self.open()

    def _discard(self, messages: Connection) -> None:
        messages.close(discard=True)
        self._messages, self._up_at = None, math.inf

    def look_up_again(self, now: float) -> None:
        """Also go on to the host's next address, once the present one has had its chance."""
        if now >= self._looked_up_at + _LOOK_UP_EVERY * self.timeout_s:
            self._looked_up_at, targets = now, self._resolver.targets
            tried = now >= self._up_at + max(_HANDSHAKE_S, self.timeout_s / 4)
            if self._target in targets and (tried or (self._messages and self._messages.failed)):
                self._target = targets[(targets.index(self._target) + 1) % len(targets)]
            self._resolver.refresh()

    def update(self, now: float) -> None:
        """Take in what has happened to the connections, and mend what ZeroMQ would not."""
        if self._messages:
            self._update_messages(self._messages, now)
        if self._probe:
            self._update_probe(self._probe, now)
        if self._one_way:
            self._one_way.read_events()
        if self._failed:
            self.look_up_again(now)
        self.open()

    def _update_messages(self, connection: Connection, now: float) -> None:
        refusals = connection.refusals
        if connection.read_events():
            _log.debug("the connection to %s broke", self._address)
            self.version, self._hung_up_at = None, now
            if self._caller.identity:
                # If long packets are lost, each queued message would block one more connection.
                self._discard(connection)
                return
        self._up_at = min(self._up_at, now) if connection.up else math.inf
        if connection.up or connection.failed:
            self._failed = connection.failed
            self._failure = ": connections are accepted and then closed" if connection.refusals else ""
            if not connection.refusals:
                self._forget_refusals()
            elif connection.refusals != refusals:
                self._key_check = self._key_check or _KeyCheck(connection.target, bool(self._caller.key))
                self._key_check.refused(now)
                if self._caller.identity and (not self._one_way or self._one_way.abandoned):
                    self._try_one_way(connection.target)

    def _try_one_way(self, target: str) -> None:
        if self._one_way:
            self._one_way.close()
        self._one_way = Connection(self._caller._replace(identity=None), target, self.timeout_s, True)

    def _forget_refusals(self) -> None:
        if self._one_way:
            self._one_way.close()
        self._key_check = self._one_way = None

    def _update_probe(self, probe: Connection, now: float) -> None:
        was_up = probe.up
        if broke := probe.read_events():
            self._broke_at = now
        if not probe.up:
            self._down_at = now
            return
        if broke or not was_up:
            self._unbroken_since = max(self._broke_at, self._down_at - _CONNECT_S)
        self._answering_at = now

    def alive_at(self, since: float) -> float:
        """See `Transport.alive_at`. A probe stands for `PROBE_LAG` after the last answer to its pings."""
        return self._answering_at - PROBE_LAG * self.timeout_s if self._unbroken_since <= since else -math.inf

    def hung_up(self, since: float, now: float) -> bool:
        """See `DuplexTransport.hung_up`. Another process may have taken the address already."""
        self.update(now)
        return self._failed or self._hung_up_at >= since

    def trouble(self) -> Trouble | None:
        """See `Transport.trouble`."""
        if self.version is not None:
            return Trouble.wrong_version(self._address, self.version)
        if self._one_way and self._one_way.up:
            return Trouble.wrong_version(self._address, _ONE_WAY_VERSION)
        if self._key_check and self._key_check.key_refused:
            return Trouble.wrong_key(self._address, bool(self._caller.key))
        if self._resolver.error and (self._failed or not self._messages):
            name = addresses.split(self._address)[0]
            return Trouble(f"the name {name!r} in {self._address} does not resolve: {self._resolver.error}")
        if self._failed or (self._probe and self._probe.failed):
            return Trouble(Trouble.no_answer(self._address).text + self._failure)
        return None

    def close(self) -> None:
        """Close every connection."""
        for connection in (self._messages, self._probe, self._canary):
            if connection:
                connection.close()
        self._forget_refusals()
        self.socket = self._messages = self._probe = self._canary = None


def _read_mechanism(target: str) -> bytes | None:
    """b"CURVE" or b"NULL" from a ZeroMQ socket at a numeric address, or None if none greets from there."""
    greeting = b""
    try:
        family, place = addresses.for_socket(target)
        with socket.socket(family) as connection:
            connection.settimeout(_WAIT_S)
            connection.connect(place)
            connection.sendall(_OPENING)
            while len(greeting) < _MECHANISM.stop and (more := connection.recv(64)):
                greeting += more
    except OSError:
        return None
    return greeting[_MECHANISM].rstrip(b"\0") if greeting[:1] == _OPENING[:1] else None


class _KeyCheck:
    """Decides whether the key is why handshakes with `target` are refused. `keyed`: this end has one.

    A ZeroMQ server with another key hangs up without a word, and so does a port forwarder whose target has
    not started. But only the server first sends a ZMTP greeting, which names its mechanism (RFC 23).
    """

    def __init__(self, target: str, keyed: bool) -> None:
        self._target, self._keyed = target, keyed
        self.key_refused = False
        self._mechanism: bytes | None = None
        self._reading: threading.Thread | None = None
        self._read_at = -math.inf
        self._curve_seen = 0

    def refused(self, now: float) -> None:
        """Note that more handshakes have been refused since the last call. It does not block."""
        if self._reading and self._reading.is_alive():
            return
        curve = self._mechanism == b"CURVE"
        self._curve_seen = self._curve_seen + 1 if curve else 0
        if self._keyed:
            # The server may have started just after a refusal, so later ones must bear its greeting out.
            self.key_refused = self._mechanism == b"NULL" or self._curve_seen > 2
        else:
            self.key_refused = curve
        if now >= self._read_at + _AGAIN_S:
            self._read_at, self._reading = now, start_or_run("key check", self._read)

    def _read(self) -> None:
        self._mechanism = _read_mechanism(self._target)
