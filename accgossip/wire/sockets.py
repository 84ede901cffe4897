"""A process's sockets: one PULL that it listens on, and a PUSH to each address that it writes to.

Nothing is ever sent back along an incoming connection, so a stranger who connects can read nothing.
"""

import contextlib
import math
import threading
from collections import deque
from collections.abc import Callable
from types import TracebackType
from typing import TYPE_CHECKING, Self

import zmq

from accgossip.errors import InputError
from accgossip.wire import addresses
from accgossip.wire.codec import LONGEST_LIST, Bytes
from accgossip.wire.keys import ClusterKey
from accgossip.wire.resolver import Resolver
from accgossip.wire.transport import Trouble

if TYPE_CHECKING:
    from zmq.auth.thread import ThreadAuthenticator

Socket = zmq.Socket[bytes]

LARGEST_MESSAGE = 64 << 20
_LINGER_MS = 300
_QUEUE = 256  # Messages per connection. A full queue loses messages, which the protocol sends again.
_NO_WAIT = int(zmq.DONTWAIT)
_DOMAIN = "accgossip"
_WAKE = "inproc://wake"
# pyzmq's Python wrapper adds a call to every message, and nothing that is needed here.
_send: Callable[..., object] = zmq.backend.Socket.send


class _OnlyKey:
    def __init__(self, public: bytes) -> None:
        self._public = public

    def callback(self, domain: str, public: bytes) -> bool:
        return public == self._public


class ZmqTransport:
    """A `Transport` on ZeroMQ. Beyond loopback it needs a key, unless it is told to be `insecure`."""

    def __init__(
        self,
        listen: str,
        key: ClusterKey | None = None,
        insecure: bool = False,
        largest: int = LARGEST_MESSAGE,
    ) -> None:
        try:
            bindable = addresses.numeric(listen)
        except OSError as error:
            raise InputError(f"cannot listen on {listen}: {error}") from None
        if not (key or insecure or addresses.is_loopback(bindable)):
            raise InputError(
                f"other machines can reach {listen}, so it needs a cluster key: make one with"
                " `accgossip keygen` and pass it as --key (key= in Python), or take the risk with --insecure"
            )
        self.largest = largest
        self.in_place = False
        """Read messages without a copy, which pays only for long ones."""
        self.calls: deque[Callable[[float], None]] = deque()
        self._key = key
        self._outboxes: dict[str, Socket] = {}
        self._resolver = Resolver()
        self._authenticator: ThreadAuthenticator | None = None
        self._waker: Socket | None = None
        self._waking = threading.RLock()
        self._context = zmq.Context()
        self._context.set(zmq.MAX_SOCKETS, min(self._context.get(zmq.SOCKET_LIMIT), LONGEST_LIST))
        self.inbox = self._socket(zmq.PULL, bindable)
        # ZeroMQ cuts a connection that passes its limit, and says nothing. The margin lets `drive` count.
        self.inbox.set(zmq.MAXMSGSIZE, 2 * largest)
        self.inbox.set(zmq.RCVHWM, _QUEUE)
        self.inbox.set(zmq.BACKLOG, 4096)
        if key:
            self._admit_only(key)
        try:
            self.inbox.bind(bindable)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot listen on {listen}: {zmq.strerror(error.errno or 0)}") from None
        self.address = self.inbox.get_string(zmq.LAST_ENDPOINT)

    def _socket(self, kind: int, address: str) -> Socket:
        socket = self._context.socket(kind)
        socket.set(zmq.LINGER, _LINGER_MS)
        if addresses.is_tcp(address):
            socket.set(zmq.IPV6, "[" in address)
            socket.set(zmq.TCP_KEEPALIVE, 1)
            socket.set(zmq.TCP_KEEPALIVE_IDLE, 30)
        return socket

    def _admit_only(self, key: ClusterKey) -> None:
        # Without an authenticator, CURVE admits anyone who knows the public half.
        from zmq.auth.thread import ThreadAuthenticator

        self._authenticator = ThreadAuthenticator(self._context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(_DOMAIN, _OnlyKey(key.public))
        self.inbox.set(zmq.ZAP_DOMAIN, _DOMAIN.encode())
        with contextlib.suppress(zmq.ZMQError):  # A draft option. The handler above runs until we close.
            self.inbox.set(zmq.ZAP_ENFORCE_DOMAIN, 1)
        self.inbox.set(zmq.CURVE_SERVER, 1)
        self.inbox.set(zmq.CURVE_SECRETKEY, key.secret)

    def _outbox(self, address: str) -> Socket:
        socket = self._outboxes[address] = self._socket(zmq.PUSH, address)
        socket.set(zmq.SNDHWM, _QUEUE)
        socket.set(zmq.RECONNECT_IVL, 20)
        socket.set(zmq.RECONNECT_IVL_MAX, 500)
        if self._key:
            socket.set(zmq.CURVE_SERVERKEY, self._key.public)
            socket.set(zmq.CURVE_PUBLICKEY, self._key.public)
            socket.set(zmq.CURVE_SECRETKEY, self._key.secret)
        return socket

    def connect(self, address: str) -> None:
        if address not in self._outboxes and (target := self._resolver.numeric(address)):
            try:
                self._outbox(address).connect(target)
            except (zmq.ZMQError, ValueError):  # An address that cannot be used is one that never answers.
                self.disconnect(address)

    def connect_monitored(self, address: str, target: str, events: int) -> Socket:
        """Connect to the numeric `target` of an address, and return a socket on which these events arrive."""
        socket = self._outbox(address)
        monitor = socket.get_monitor_socket(events)
        try:
            socket.connect(target)
        except zmq.ZMQError as error:
            raise InputError(f"cannot connect to {address}: {zmq.strerror(error.errno or 0)}") from None
        return monitor

    def redirect(self, address: str, old_target: str, new_target: str) -> None:
        self._outboxes[address].disconnect(old_target)
        self._outboxes[address].connect(new_target)

    def stop_monitoring(self, address: str) -> None:
        self._outboxes[address].disable_monitor()

    def disconnect(self, address: str) -> None:
        if socket := self._outboxes.pop(address, None):
            socket.close()
            self._resolver.forget(address)

    def send(self, address: str, data: Bytes) -> None:
        try:
            _send(self._outboxes[address], data, _NO_WAIT, type(data) is bytes)
        except KeyError:
            self.connect(address)
            if address in self._outboxes:
                self.send(address, data)
        except zmq.Again:
            pass

    def probe(self, address: str, timeout_s: float) -> None:
        self.connect(address)

    def alive_at(self, address: str, since: float, now: float) -> float:
        return -math.inf

    def trouble(self, address: str) -> Trouble | None:
        return None

    def allow_calls(self) -> None:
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
        with self._waking:
            self._waker = None
        self.inbox.close(linger=0)
        if self._authenticator:
            self._authenticator.stop()
            self._authenticator = None
        for address in list(self._outboxes):
            self.disconnect(address)
        self._context.destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()
