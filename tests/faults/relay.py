"""A loopback TCP relay in front of one listener, which can hang up or swallow chosen messages."""

import contextlib
import socket
import threading

from accgossip.wire import addresses
from accgossip.wire.codec import decode

_GREETING_BYTES = 64
_LONG, _COMMAND = 2, 4  # Flags of a ZMTP frame.
_WAIT_S = 60


class Relay:
    """The messages whose numbers are in `hang_up_at` are lost together with their connections."""

    def __init__(self, target, hang_up_at=(), swallow=lambda frame: False):
        host, port = addresses.split(target)
        self._target, self._hang_up_at, self._swallow = (host, int(port)), hang_up_at, swallow
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._listener.settimeout(0.05)
        self.address = addresses.join(*self._listener.getsockname())
        self.hang_ups = self._messages = 0
        self._open = True
        self._sockets, self._threads = [], []
        self._start(self._accept)

    def close(self):
        self._open = False
        self._threads[0].join(_WAIT_S)
        self._listener.close()
        _hang_up(*self._sockets)
        for thread in self._threads:
            thread.join(_WAIT_S)
        for each in self._sockets:
            each.close()

    def _start(self, work, *ends):
        def run():
            with contextlib.suppress(OSError, EOFError):
                work(*ends)
            _hang_up(*ends)

        self._threads.append(threading.Thread(target=run, daemon=True))
        self._threads[-1].start()

    def _accept(self):
        while self._open:
            with contextlib.suppress(TimeoutError):
                near, _ = self._listener.accept()
                try:
                    far = socket.create_connection(self._target, _WAIT_S)
                except OSError:
                    near.close()
                    continue
                self._sockets += [near, far]
                for end in (near, far):
                    end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._start(self._forward, near, far)
                self._start(_copy, far, near)

    def _forward(self, near, far):
        for _ in range(_GREETING_BYTES):  # Each side sends a part, and waits for the other's.
            far.sendall(_read(near, 1))
        while True:
            flags = _read(near, 1)
            size = _read(near, 8 if flags[0] & _LONG else 1)
            body = _read(near, int.from_bytes(size))
            if not flags[0] & _COMMAND:
                self._messages += 1
                if self._messages in self._hang_up_at:
                    self.hang_ups += 1
                    return
                if self._swallow(decode(body)):
                    continue
            far.sendall(flags + size + body)


def _read(source, count):
    data = b""
    while len(data) < count:
        if not (more := source.recv(count - len(data))):
            raise EOFError
        data += more
    return data


def _copy(source, sink):
    while data := source.recv(4096):
        sink.sendall(data)


def _hang_up(*sockets):
    for each in sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)
