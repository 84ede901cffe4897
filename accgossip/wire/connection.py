"""One outgoing ZeroMQ socket: its timers, and what its monitor says of the connection behind it."""

import itertools
import math
import struct
from typing import NamedTuple

import zmq

from accgossip.wire import addresses
from accgossip.wire.keys import ClusterKey
from accgossip.wire.transport import PROBE_LAG

Socket = zmq.Socket[bytes]

QUEUE = 256  # Messages per connection. A full queue loses messages, which the protocol sends again.
PROBE_SUFFIX = b"p"
"""It turns the identity of a connection into that of its probe."""
CANARY_SUFFIX, CANARY_BYTES = b"c", 512
"""The other end learns that a caller is frozen when its probe's pings stop, but only once one has come. Until
then a third connection stands in, the canary. A ZeroMQ thread that runs closes it on a frame that is too long
for it, so a canary that outlasts such a frame shows a frozen caller."""
_LINGER_MS = 300

# TCP doubles its wait after each loss, so 7 s of outage would mean 13 s of silence. Instead a connection
# that gets no acknowledgement is dropped, and a new one is tried at a steady rate. After an outage of 0.8
# time-outs and a heartbeat's 0.1, one attempt and one pause must fit in the rest. All are shares of the
# failure time-out.
_UNACKNOWLEDGED = 0.3
_ATTEMPT = 0.07
_PAUSE = 0.015
_LEAST_REMOTE_ATTEMPT_S = 0.3  # An attempt that is shorter than the round trip never succeeds.
_PING = 0.1
_LONGEST_TTL_S = 60.0  # ZeroMQ keeps it in 16 bits of milliseconds.

_EVENTS = (
    zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CLOSED | zmq.EVENT_CONNECT_RETRIED
)
_monitor_numbers = itertools.count()


def new_socket(context: zmq.Context[Socket], kind: int, address: str) -> Socket:
    """A socket with the options that a numeric address needs, neither bound nor connected."""
    socket = context.socket(kind)
    socket.set(zmq.LINGER, _LINGER_MS)
    if addresses.is_tcp(address):
        socket.set(zmq.IPV6, "[" in address)
        socket.set(zmq.TCP_KEEPALIVE, 1)
        socket.set(zmq.TCP_KEEPALIVE_IDLE, 30)
    return socket


def _ms(seconds: float, least_s: float, most_s: float) -> int:
    return math.ceil(1000 * min(max(seconds, least_s), most_s))


class Caller(NamedTuple):
    """What all connections from one process to one address share."""

    context: zmq.Context[Socket]
    key: ClusterKey | None
    largest: int
    identity: bytes | None
    """The name of the route at the other end, or None where nothing is sent back."""


class Connection:
    """A socket to the numeric `target`, which ZeroMQ keeps connected. Raises ZMQError or ValueError.

    It is a DEALER if the caller has an identity, and else a PUSH. Only one that is `monitored` knows its
    state. One that `pings` must never fill a receive queue, since ZMTP heartbeats can then abort a process.
    """

    def __init__(
        self, caller: Caller, target: str, timeout_s: float, monitored: bool, pings: bool = False
    ) -> None:
        self.target, self.timeout_s, self.monitored = target, timeout_s, monitored
        self.up = False
        self.failed = False
        """It is down, and not merely because its first attempt is still under way."""
        self.refusals = 0
        """How many handshakes in a row were broken off."""
        self.abandoned = False
        """ZeroMQ has stopped trying, as it does after a handshake between CURVE and no CURVE."""
        self._retrying = True
        self._monitor: Socket | None = None
        self.socket = socket = new_socket(caller.context, zmq.DEALER if caller.identity else zmq.PUSH, target)
        try:
            self._set_options(caller, pings)
            if monitored:
                name = f"inproc://monitor-{next(_monitor_numbers)}"
                socket.monitor(name, _EVENTS)
                self._monitor = caller.context.socket(zmq.PAIR)
                self._monitor.set(zmq.RCVHWM, 0)  # A full queue would block all of ZeroMQ's I/O.
                self._monitor.connect(name)
            socket.connect(target)
        except BaseException:
            self.close()
            raise

    def _set_options(self, caller: Caller, pings: bool) -> None:
        socket, timeout_s = self.socket, self.timeout_s
        socket.set(zmq.SNDHWM, QUEUE)
        socket.set(zmq.RECONNECT_IVL, 20)
        socket.set(zmq.RECONNECT_IVL_MAX, _ms(_PAUSE * timeout_s, 0.025, 0.5))
        least_s = 0.05 if addresses.is_loopback(self.target) else _LEAST_REMOTE_ATTEMPT_S
        socket.set(zmq.CONNECT_TIMEOUT, _ms(_ATTEMPT * timeout_s, least_s, 10))
        socket.set(zmq.TCP_MAXRT, _ms(_UNACKNOWLEDGED * timeout_s, 0.25, 600))
        if pings:
            socket.set(zmq.LINGER, 0)
            socket.set(zmq.HEARTBEAT_IVL, _ms(_PING * timeout_s, 0.001, _LONGEST_TTL_S / 5))
            socket.set(zmq.HEARTBEAT_TIMEOUT, _ms((PROBE_LAG - _PING) * timeout_s, 0.001, 600))
        if caller.identity:
            socket.set(zmq.ROUTING_ID, caller.identity + PROBE_SUFFIX * pings)
            socket.set(zmq.MAXMSGSIZE, 2 * caller.largest)
            socket.set(zmq.RCVHWM, 0 if pings else QUEUE)
            if pings:  # The other end hangs up when they stop, and so knows whether this process runs.
                socket.set(zmq.HEARTBEAT_TTL, _ms(PROBE_LAG * timeout_s, 0.1, _LONGEST_TTL_S))
        if key := caller.key:
            public = key.public
            socket.set(zmq.CURVE_SERVERKEY, public)
            socket.set(zmq.CURVE_PUBLICKEY, public)
            socket.set(zmq.CURVE_SECRETKEY, key.secret)

    def read_events(self) -> bool:
        """Bring the state up to date, and say whether a standing connection has broken meanwhile."""
        broke, self.abandoned = False, not self._retrying
        while self._monitor and self._monitor.poll(0):
            (event,) = struct.unpack_from("=H", self._monitor.recv_multipart()[0])
            self.abandoned, self._retrying = False, event != zmq.EVENT_DISCONNECTED
            if event != zmq.EVENT_CONNECT_RETRIED:
                broken_off = event == zmq.EVENT_DISCONNECTED and not self.up
                self.refusals = self.refusals + 1 if broken_off else 0
                broke |= self.up
                self.up = event == zmq.EVENT_HANDSHAKE_SUCCEEDED
                self.failed = not self.up
        return broke

    def close(self, discard: bool = False) -> None:
        """What is queued may still leave for a moment, unless it is to be discarded or cannot."""
        if self._monitor:
            self.socket.disable_monitor()
            self._monitor.close(linger=0)
        self.socket.close(linger=0 if discard or self.failed else None)
