"""A process's sockets: one PULL that it listens on, and a PUSH to each address that it writes to.

No message is ever sent back along an incoming connection, so a stranger who connects can read nothing.
"""

import contextlib
import math
import os
import socket
import stat
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Self

import zmq

from accgossip.errors import InputError
from accgossip.wire import addresses
from accgossip.wire.codec import LONGEST_LIST, Bytes
from accgossip.wire.connection import QUEUE, Connection, Socket, new_socket
from accgossip.wire.failure import DEFAULT_TIMEOUT_S
from accgossip.wire.forks import Endpoints
from accgossip.wire.keys import ClusterKey, require_key
from accgossip.wire.outbox import Outbox
from accgossip.wire.transport import Trouble

LARGEST_MESSAGE = 64 << 20
_NO_WAIT = int(zmq.DONTWAIT)
_WAKE = "inproc://wake"
_UPDATE_WHILE_DOWN_S = 0.05
_SOCKETS_PER_PEER = 12  # A connection and a probe, each with a monitor's two, and as many that still close.
_SPARE_SOCKETS = 64
# pyzmq's Python wrapper adds a call to every message, and nothing that is needed here.
_send: Callable[..., object] = zmq.backend.Socket.send


class ZmqTransport:
    """A `Transport` on ZeroMQ that listens on `listen`, and takes frames of up to `largest` bytes.

    Beyond loopback it needs a `key`, unless it is told to be `insecure`. Raises InputError if it cannot
    listen. One thread at a time may use it, but for `call_soon`. It opens a little faster with a low
    `most_peers`, the number of addresses that it can write to at once.
    """

    def __init__(
        self,
        listen: str,
        key: ClusterKey | None = None,
        insecure: bool = False,
        largest: int = LARGEST_MESSAGE,
        most_peers: int = LONGEST_LIST,
    ) -> None:
        try:
            bindable = addresses.numeric(listen)
            if not addresses.is_tcp(bindable):
                _check_path_is_free(bindable)
        except (OSError, ValueError) as error:
            raise InputError(f"cannot listen on {listen}: {error}") from None
        if not (key or insecure or addresses.is_loopback(bindable)):
            raise InputError(
                f"other machines can reach {listen}, so it needs a cluster key: make one with"
                " `accgossip keygen` and pass it as --key (key= in Python), or take the risk with --insecure"
            )
        self.largest = largest
        self.calls: deque[Callable[[float], None]] = deque()
        self.timeout_s = DEFAULT_TIMEOUT_S
        """The failure time-out from which the connections' timers derive."""
        self.update_at = math.inf
        """When `update` is next due."""
        self._key, self._pid = key, os.getpid()
        self._outboxes: dict[str, Outbox] = {}
        self._endpoints: Endpoints | None = None
        self._waker: Socket | None = None
        self._waking = threading.RLock()
        self._context = zmq.Context()
        most_sockets = _SOCKETS_PER_PEER * most_peers + _SPARE_SOCKETS
        self._context.set(zmq.MAX_SOCKETS, min(self._context.get(zmq.SOCKET_LIMIT), most_sockets))
        self.inbox = new_socket(self._context, zmq.PULL, bindable)
        # ZeroMQ cuts a connection that passes its limit, and says nothing. The margin lets `drive` count.
        self.inbox.set(zmq.MAXMSGSIZE, 2 * largest)
        self.inbox.set(zmq.RCVHWM, QUEUE)
        self.inbox.set(zmq.BACKLOG, 4096)
        self._authenticator = require_key(self.inbox, key) if key else None
        try:
            self.inbox.bind(bindable)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot listen on {listen}: {zmq.strerror(error.errno or 0)}") from None
        self.address = self.inbox.get_string(zmq.LAST_ENDPOINT)
        self._endpoints = Endpoints(self.address)

    # The `Transport` protocol

    def send(self, address: str, data: Bytes) -> None:
        try:
            outbox = self._outboxes[address]
        except KeyError:
            outbox = self._outbox(address)
        if outbox.socket is None:
            outbox.open()
            if outbox.socket is None:
                return
        try:  # noqa: SIM105 (`suppress` would cost more than the send)
            _send(outbox.socket, data, _NO_WAIT, type(data) is bytes)
        except zmq.Again:
            pass

    def connect(self, address: str) -> None:
        self._outbox(address)

    def disconnect(self, address: str) -> None:
        if outbox := self._outboxes.pop(address, None):
            outbox.close()

    def probe(self, address: str, timeout_s: float) -> None:
        outbox = self._outbox(address, timeout_s, monitored=True)
        outbox.timeout_s, outbox.probed = timeout_s, True
        outbox.open()

    def alive_at(self, address: str, since: float, now: float) -> float:
        outbox = self._outboxes.get(address)
        if not outbox or not outbox.probed:
            return -math.inf
        outbox.update(now)
        return outbox.alive_at(since)

    def trouble(self, address: str) -> Trouble | None:
        if outbox := self._outboxes.get(address):
            outbox.update(time.monotonic())
        return outbox.trouble() if outbox else None

    # Connections

    def is_connected(self, address: str) -> bool:
        """Whether the handshake with an address has succeeded. It connects, and makes `trouble` apply."""
        outbox = self._outbox(address, monitored=True)
        outbox.update(time.monotonic())
        return outbox.connected

    def update(self, timeout_s: float, now: float) -> None:
        """Look after the connections. The loop calls it at `update_at`, and when its time-out changes."""
        changed, self.timeout_s, self.update_at = timeout_s != self.timeout_s, timeout_s, math.inf
        for address, outbox in self._outboxes.items():
            if changed and (outbox.probed or addresses.is_tcp(address)):
                outbox.timeout_s = timeout_s
                outbox.open()
            if outbox.monitored:
                outbox.update(now)
                wait_s = min(outbox.timeout_s / 10, 1.0) if outbox.connected else _UPDATE_WHILE_DOWN_S
                self.update_at = min(self.update_at, now + wait_s)

    def _outbox(self, address: str, timeout_s: float | None = None, monitored: bool = False) -> Outbox:
        if not (outbox := self._outboxes.get(address)):
            outbox = Outbox(address, self._connect, bool(self._key), timeout_s or self.timeout_s, monitored)
            self._outboxes[address] = outbox
        outbox.monitored |= monitored
        if outbox.monitored and not outbox.connected:
            self.update_at = min(self.update_at, time.monotonic() + _UPDATE_WHILE_DOWN_S)
        return outbox

    def _connect(self, target: str, timeout_s: float, monitored: bool, pings: bool) -> Connection:
        if self._endpoints:
            self._endpoints.add_target(target)
        return Connection(self._context, target, self._key, timeout_s, monitored, pings)

    # Calls from other threads

    def allow_calls(self) -> None:
        """Make `call_soon` work, at the cost of one more socket."""
        self.inbox.bind(_WAKE)
        self._waker = self._context.socket(zmq.PUSH)
        self._waker.set(zmq.LINGER, 0)
        self._waker.connect(_WAKE)

    def call_soon(self, function: Callable[[float], None]) -> None:
        """From a thread or a signal handler, have the loop call `function(now)`. Needs `allow_calls`."""
        with self._waking, contextlib.suppress(zmq.Again):
            if self._waker:
                self.calls.append(function)
                self._waker.send(b"", _NO_WAIT)

    def close(self) -> None:
        """Free the port, and give queued messages a moment to leave. In a forked child it does nothing."""
        if os.getpid() != self._pid:
            return
        with self._waking:
            waker, self._waker = self._waker, None
        if waker:
            waker.close()
        self.inbox.close(linger=0)
        for address in list(self._outboxes):
            self.disconnect(address)
        self._context.term()
        if self._authenticator:
            self._authenticator.join()
        if self._endpoints:
            self._endpoints.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _check_path_is_free(address: str) -> None:
    """ZeroMQ deletes whatever has the path of an ipc address. Raises OSError unless it is a stale socket."""
    path = address.removeprefix("ipc://")
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(os.lstat(path).st_mode):
        raise OSError(f"{path} exists and is not a socket: choose another path")
    with socket.socket(socket.AF_UNIX) as trial, contextlib.suppress(ConnectionRefusedError):
        trial.settimeout(1.0)
        trial.connect(path)
        raise OSError("another process listens there")
