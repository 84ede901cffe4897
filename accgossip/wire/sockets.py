"""A process's sockets: one that it listens on, and one to each address that it writes to.

A role has a PULL and PUSHes, which cost the least for each message. A node has a ROUTER and DEALERs, so that
it can reply along a connection that it has accepted.
"""

import contextlib
import logging
import math
import os
import secrets
import socket
import stat
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Any, Self

import zmq

from accgossip.errors import InputError
from accgossip.wire import addresses
from accgossip.wire.codec import LONGEST_LIST, VERSION, Bytes, encode
from accgossip.wire.connection import (
    CANARY_BYTES,
    CANARY_SUFFIX,
    PROBE_SUFFIX,
    QUEUE,
    Caller,
    Socket,
    new_socket,
)
from accgossip.wire.failure import DEFAULT_TIMEOUT_S
from accgossip.wire.forks import Endpoints
from accgossip.wire.keys import ClusterKey, require_key
from accgossip.wire.messages import Ack
from accgossip.wire.open_files import make_room
from accgossip.wire.outbox import Outbox
from accgossip.wire.resolver import Resolver
from accgossip.wire.transport import PROBE_LAG, Trouble

LARGEST_MESSAGE = 64 << 20
_NO_WAIT = int(zmq.DONTWAIT)
_MORE = int(zmq.SNDMORE) | _NO_WAIT
_READABLE = int(zmq.POLLIN)
_MOST_ROUTES = 4096
_WAKE = "inproc://wake"
_UPDATE_WHILE_DOWN_S = 0.05
_SOCKETS_PER_PEER = 14  # A connection, a probe, two for each monitor, a canary, and as many that close.
_SPARE_SOCKETS = 64
# pyzmq's Python wrapper adds a call to every message, and nothing that is needed here.
_send: Callable[..., object] = zmq.backend.Socket.send
_recv: Callable[..., Any] = zmq.backend.Socket.recv
_poll: Callable[..., Any] = zmq.backend.zmq_poll
_log = logging.getLogger(__name__)


class ZmqTransport:
    """A `Transport` on ZeroMQ that listens on `listen`, and takes frames of up to `largest` bytes.

    With `duplex` it is a `DuplexTransport`, which talks only to others of that kind, and `listen` may be
    None. Beyond loopback it needs a `key`, unless it is told to be `insecure`. Raises InputError if it
    cannot listen. One thread at a time may use it, but for `call_soon`. It opens a little faster with a low
    `most_peers`, the number of addresses that it can write to at once.
    """

    def __init__(
        self,
        listen: str | None,
        key: ClusterKey | None = None,
        insecure: bool = False,
        largest: int = LARGEST_MESSAGE,
        most_peers: int = LONGEST_LIST,
        duplex: bool = False,
    ) -> None:
        bindable = _bindable(listen, bool(key or insecure)) if listen else ""
        self.largest, self.duplex = largest, duplex
        self.calls: deque[Callable[[float], None]] = deque()
        self.timeout_s = DEFAULT_TIMEOUT_S
        """The failure time-out from which the connections' timers derive."""
        self.update_at = math.inf
        """When `update` is next due."""
        self.address = self.source = ""
        self._key, self._pid = key, os.getpid()
        self._outboxes: dict[str, Outbox] = {}
        self._replying: dict[str, Outbox] = {}
        self._readable: list[tuple[Socket, str]] = []
        self._routes: dict[bytes, str] = {}
        self._resolvers: dict[str, Resolver] = {}
        self._other_version: int | None = None
        self._endpoints = Endpoints()
        self._waker: Socket | None = None
        self._waking = threading.RLock()
        self._context = zmq.Context()
        most_sockets = _SOCKETS_PER_PEER * most_peers + _SPARE_SOCKETS
        self._context.set(zmq.MAX_SOCKETS, min(self._context.get(zmq.SOCKET_LIMIT), most_sockets))
        self.inbox = new_socket(self._context, zmq.ROUTER if duplex else zmq.PULL, bindable)
        # ZeroMQ cuts a connection that passes its limit, and says nothing. The margin lets `drive` count.
        self.inbox.set(zmq.MAXMSGSIZE, 2 * largest)
        self.inbox.set(zmq.RCVHWM, QUEUE)
        self.inbox.set(zmq.BACKLOG, 4096)
        if duplex:
            self.inbox.set(zmq.SNDHWM, QUEUE)
            self.inbox.set(zmq.ROUTER_MANDATORY, 1)  # So that a send shows whether a connection stands.
            self.inbox.set(zmq.ROUTER_HANDOVER, 1)  # NAT may forget a connection and tell nobody.
        self._authenticator = require_key(self.inbox, key) if key and listen else None
        if listen:
            try:
                self.inbox.bind(bindable)
            except zmq.ZMQError as error:
                self.close()
                raise InputError(f"cannot listen on {listen}: {zmq.strerror(error.errno or 0)}") from None
            self.address = self._endpoints.listening = self.inbox.get_string(zmq.LAST_ENDPOINT)

    # The `Transport` protocol

    def send(self, address: str, data: Bytes) -> None:
        # Every send copies. pyzmq frees the others from a thread that it stops before our own exit hook runs.
        try:
            outbox = self._outboxes[address]
        except KeyError:
            if address.startswith(addresses.ROUTE):
                self._send_back(address, data)
                return
            outbox = self._outbox(address)
        if outbox.socket is None:
            outbox.open()
            if outbox.socket is None:
                return
        try:  # noqa: SIM105 (`suppress` would cost more than the send)
            _send(outbox.socket, data, _NO_WAIT)
        except zmq.Again:
            pass

    def connect(self, address: str) -> None:
        self._outbox(address)

    def disconnect(self, address: str) -> None:
        self._replying.pop(address, None)
        if outbox := self._outboxes.pop(address, None):
            outbox.close()

    def probe(self, address: str, timeout_s: float) -> None:
        outbox = self._outbox(address, timeout_s, monitored=True)
        outbox.timeout_s, outbox.probed = timeout_s, True
        outbox.open()

    def alive_at(self, address: str, since: float, now: float) -> float:
        if address.startswith(addresses.ROUTE):
            tested_at = now - PROBE_LAG * self.timeout_s
            frozen = since < tested_at and self._send_back(address + CANARY_SUFFIX.hex(), b"")
            return -math.inf if frozen or self.trouble(address) else tested_at
        outbox = self._outboxes.get(address)
        if not outbox or not outbox.probed:
            return -math.inf
        outbox.update(now)
        return outbox.alive_at(since)

    def trouble(self, address: str) -> Trouble | None:
        if address.startswith(addresses.ROUTE):
            return None if self._send_back(address + PROBE_SUFFIX.hex(), b"") else Trouble.hung_up()
        if outbox := self._outboxes.get(address):
            outbox.update(time.monotonic())
        return outbox.trouble() if outbox else None

    # The `DuplexTransport` protocol

    def read_replies(self, address: str, wanted: bool) -> None:
        if wanted:
            self._replying[address] = self._outbox(address)
        else:
            self._replying.pop(address, None)

    def hung_up(self, address: str, since: float) -> bool:
        if address.startswith(addresses.ROUTE):
            return not self._send_back(address, b"")
        outbox = self._outboxes.get(address)
        return outbox is None or outbox.hung_up(since, time.monotonic())

    def add_canary(self, address: str) -> None:
        self._outboxes[address].needs_canary = True
        self._outboxes[address].open()

    def make_room(self, peers: int) -> None:
        make_room(peers)

    def reconnect(self, address: str) -> None:
        if address.startswith(addresses.ROUTE):
            self._send_back(address + CANARY_SUFFIX.hex(), bytes(4 * CANARY_BYTES))
        elif outbox := self._outboxes.get(address):
            outbox.reconnect(time.monotonic())

    def look_up_again(self, address: str) -> None:
        if outbox := self._outboxes.get(address):
            outbox.look_up_again(time.monotonic())

    def lookup(self, address: str) -> tuple[str, ...]:
        resolver = self._resolvers.setdefault(address, Resolver(address))
        resolver.refresh()
        return resolver.targets

    def _send_back(self, route: str, data: Bytes) -> bool:
        """Say whether the route's connection stands. If it is full, the message is lost."""
        try:
            _send(self.inbox, bytes.fromhex(route.removeprefix(addresses.ROUTE)), _MORE)
        except zmq.ZMQError as error:
            return error.errno == zmq.EAGAIN
        _send(self.inbox, data, _NO_WAIT)
        return True

    def receive(self, wait_ms: int, copy: bool) -> Any:
        """The next message of a duplex transport, as `Socket.recv` gives it, and its `source`.

        Raises zmq.Again if there is none within `wait_ms`, which must also be the inbox's time-out.
        """
        inbox = self.inbox
        if self._replying:
            if not self._readable:
                sockets = {each.socket: address for address, each in self._replying.items() if each.socket}
                ready = _poll([(each, _READABLE) for each in (inbox, *sockets)], wait_ms)
                self._readable = [(each, sockets.get(each, "")) for each, _ in ready]
            if not self._readable:
                raise zmq.Again
            socket, self.source = self._readable.pop()
            if socket.closed:
                raise zmq.Again
            if socket is not inbox:
                return socket.recv(_NO_WAIT, copy)
        identity = _recv(inbox)
        try:
            self.source = self._routes[identity]
        except KeyError:
            if not inbox.get(zmq.RCVMORE):  # The last part of a stranger's message of several.
                raise zmq.Again from None
            if len(self._routes) >= _MOST_ROUTES:
                self._routes.clear()
            self.source = self._routes[identity] = addresses.ROUTE + identity.hex()
        return _recv(inbox, 0, copy)

    def on_other_version(self, version: int) -> None:
        """The message that is being handled has this protocol version, so tell both ends' users.

        Every version answers such a message with any frame of its own, and never answers that answer.
        """
        if outbox := self._outboxes.get(self.source):
            outbox.version = version
            return
        if self.source.startswith(addresses.ROUTE):
            self._send_back(self.source, encode(0, 0, 0, 0, Ack()))
        if self._other_version is None:
            self._other_version = version
            _log.warning(
                "ignored a process of protocol version %d: this one has version %d", version, VERSION
            )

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
            # The other end knows a route by this. ZeroMQ keeps those that begin with a zero for itself.
            # It is new, or an earlier connection that is slow to close could take the route over.
            identity = b"r" + secrets.token_bytes(15)
            caller = Caller(self._context, self._key, self.largest, identity if self.duplex else None)
            outbox = Outbox(address, caller, self._endpoints, timeout_s or self.timeout_s, monitored)
            self._outboxes[address] = outbox
        outbox.monitored |= monitored
        if outbox.monitored and not outbox.connected:
            self.update_at = min(self.update_at, time.monotonic() + _UPDATE_WHILE_DOWN_S)
        return outbox

    # Calls from other threads

    def allow_calls(self) -> None:
        """Make `call_soon` work, at the cost of one more socket."""
        self.inbox.bind(_WAKE)
        self._waker = self._context.socket(zmq.DEALER if self.duplex else zmq.PUSH)
        self._waker.set(zmq.LINGER, 0)
        self._waker.connect(_WAKE)

    def call_soon(self, function: Callable[[float], None]) -> None:
        """From a thread or a signal handler, have the loop call `function(now)`. Needs `allow_calls`."""
        with self._waking:
            if self._waker:
                self.calls.append(function)
                try:  # noqa: SIM105 (as in `send`)
                    _send(self._waker, b"", _NO_WAIT)
                except zmq.Again:
                    pass

    def close(self) -> None:
        """Free the port, and give queued messages a moment to leave. In a forked child it does nothing."""
        if os.getpid() != self._pid:
            return
        with self._waking:
            waker, self._waker = self._waker, None
        if waker:
            waker.close()
        self.inbox.close(linger=None if self.duplex else 0)
        for address in list(self._outboxes):
            self.disconnect(address)
        self._context.term()
        if self._authenticator:
            self._authenticator.join()
        self._endpoints.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _bindable(listen: str, may_be_public: bool) -> str:
    """The numeric form of an address that this process may listen on. Raises InputError."""
    try:
        bindable = addresses.numeric(listen)
        if not addresses.is_tcp(bindable):
            _check_path_is_free(bindable)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot listen on {listen}: {error}") from None
    if not (may_be_public or addresses.is_loopback(bindable)):
        raise InputError(
            f"other machines can reach {listen}, so it needs a cluster key: make one with"
            " `accgossip keygen` and pass it as --key (key= in Python), or take the risk with --insecure"
        )
    return bindable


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
