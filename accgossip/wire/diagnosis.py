"""Find out why handshakes fail.

A ZeroMQ server with another key hangs up without a word, and so does a port forwarder whose target has not
started. But only the server first sends a ZMTP greeting, which names its mechanism (ZeroMQ's RFC 23).
"""

import math
import socket
import threading

from accgossip.wire import addresses
from accgossip.wire.resolver import in_background

_OPENING = b"\xff" + bytes(7) + b"\x01\x7f\x03"  # The signature, and the major version.
_MECHANISM = slice(12, 32)
_WAIT_S = 2.0
_AGAIN_S = 0.5


def read_mechanism(target: str) -> bytes | None:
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


class KeyCheck:
    """Decides whether the key is why handshakes with `target` are refused. `keyed`: this end has one."""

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
            self._read_at, self._reading = now, in_background(self._read, "key check")

    def _read(self) -> None:
        self._mechanism = read_mechanism(self._target)
