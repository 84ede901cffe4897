"""Keep a forked child from holding its parent's port and connections open.

ZeroMQ's descriptors close on exec, but the workers of a multiprocessing pool or of a DataLoader only fork.
ZeroMQ does not say which descriptors are its own, so the child finds them by their addresses.
"""

import contextlib
import os
import socket
import stat
import threading
import weakref

from accgossip.wire import addresses

_CHILD_WAIT_S = 5.0


class Endpoints:
    """The numeric addresses of one transport. While this object lives, children close their sockets."""

    def __init__(self) -> None:
        self.listening: str | None = None
        self._targets: set[tuple[str, int] | str] = set()
        _open.add(self)

    def add_target(self, target: str) -> None:
        """The transport connects to this address."""
        with contextlib.suppress(OSError):
            self._targets.add(addresses.for_socket(target)[1])

    def release(self) -> None:
        """The transport has closed, so its addresses may now be another's."""
        _open.discard(self)

    def owns(self, inherited: socket.socket) -> bool:
        """Whether a socket is the listener, a connection that it accepted, or one to a target."""
        if self.listening:
            family, place = addresses.for_socket(self.listening)
            own = _place(inherited.getsockname()) if inherited.family == family else None
            if own and (own == place or (addresses.is_wildcard(self.listening) and own[1] == place[1])):
                return True
        try:
            return _place(inherited.getpeername()) in self._targets
        except OSError:
            return False


def _place(name: tuple[str, int] | str | bytes) -> tuple[str, int] | str:
    return name[:2] if isinstance(name, tuple) else os.fsdecode(name)


_open: weakref.WeakSet[Endpoints] = weakref.WeakSet()
_forking = threading.local()


def _before() -> None:
    _forking.pair = None
    if _open:
        _forking.pair = socket.socketpair()


def _in_parent() -> None:
    # Wait for the child, or a port that is closed right after the fork would not yet be free.
    if pair := getattr(_forking, "pair", None):
        pair[1].close()
        with pair[0] as ours, contextlib.suppress(OSError):
            ours.settimeout(_CHILD_WAIT_S)
            ours.recv(1)


def _in_child() -> None:
    if pair := getattr(_forking, "pair", None):
        with pair[0], pair[1] as ours, contextlib.suppress(OSError):
            _close_inherited()
            ours.send(b".")
    _open.clear()


def _close_inherited() -> None:
    default = socket.getdefaulttimeout()
    socket.setdefaulttimeout(None)  # Else wrapping a descriptor would make it non-blocking in the parent too.
    try:
        with open(os.devnull, "rb") as nothing:
            for descriptor in map(int, os.listdir("/dev/fd")):
                with contextlib.suppress(OSError):
                    if stat.S_ISSOCK(os.fstat(descriptor).st_mode) and _is_owned(descriptor):
                        # The number stays taken, so nothing that still knows it can reach another file.
                        os.dup2(nothing.fileno(), descriptor, inheritable=False)
    finally:
        socket.setdefaulttimeout(default)


def _is_owned(descriptor: int) -> bool:
    inherited = socket.socket(fileno=descriptor)
    try:
        return inherited.type == socket.SOCK_STREAM and any(each.owns(inherited) for each in _open)
    finally:
        inherited.detach()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(before=_before, after_in_parent=_in_parent, after_in_child=_in_child)
