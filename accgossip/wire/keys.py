"""The cluster key: one CURVE key pair that every member holds. No message here quotes it."""

import contextlib
import logging
import os
import re
import tempfile
import threading
from dataclasses import dataclass, field
from pathlib import Path

import zmq
from zmq.utils import z85

from accgossip.errors import InputError
from accgossip.threads import start_thread

_PREFIX = "accgossip-key-1:"
_HEX = "[0-9a-f]{64}"
_HANDLER = "inproc://zeromq.zap.01"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ClusterKey:
    """A CURVE key pair, given by its secret half in Z85."""

    secret: bytes = field(repr=False)

    @property
    def public(self) -> bytes:
        """The public half, in Z85."""
        return zmq.curve_public(self.secret)


def write_key(path: Path) -> None:
    """Create a key file that only its owner can read. Raises FileExistsError rather than replace one."""
    secret = z85.decode(zmq.curve_keypair()[1])
    try:
        # A link appears whole or not at all, so a process that waits for the key never reads half of it.
        with tempfile.NamedTemporaryFile("w", dir=path.parent, prefix=".key-") as file:
            file.write(f"{_PREFIX}{secret.hex()}\n")
            file.flush()
            os.fsync(file.fileno())
            os.link(file.name, path)
    except FileExistsError:
        raise
    except OSError as error:
        raise InputError(f"cannot write the key {path}: {error.strerror}") from None


def ensure_key(path: Path) -> bool:
    """Create a key unless there is one, and say whether it is new. Many processes may race to do so."""
    if os.path.lexists(path):
        return False
    try:
        write_key(path)
    except FileExistsError:
        return False
    return True


def read_key(path: str | os.PathLike[str]) -> ClusterKey:
    """The key in a file from `write_key`. Raises InputError if it cannot be read, or is no key."""
    given = os.fsdecode(path)
    if re.fullmatch(f"(?s).*{_PREFIX}.*|{_HEX}", given.strip()) and not os.path.exists(given):
        raise InputError("the key must be given as the path of its file, not as its content")
    try:
        with open(path, "rb") as file:
            text = file.read(256).decode("utf-8-sig", errors="replace").strip()
    except OSError as error:
        raise InputError(f"cannot read the key {path}: {error.strerror}") from None
    if not re.fullmatch(_PREFIX + _HEX, text):
        raise InputError(f"{path} is not a cluster key: make one with `accgossip keygen`")
    return ClusterKey(z85.encode(bytes.fromhex(text.removeprefix(_PREFIX))))


def require_key(inbox: zmq.Socket[bytes], key: ClusterKey) -> threading.Thread:
    """Make `inbox`, not yet bound, admit only `key`. The thread returned ends with the socket's context.

    Without this handler (ZeroMQ's RFC 27), CURVE admits all who know the public half. pyzmq's own needs an
    event loop, which on Windows needs tornado, and which cannot be imported once the main thread has ended.
    """
    handler = inbox.context.socket(zmq.REP)
    handler.set(zmq.LINGER, 0)
    handler.bind(_HANDLER)
    public = z85.decode(key.public)
    thread = start_thread("zap", lambda: _serve(handler, public))
    inbox.set(zmq.ZAP_DOMAIN, b"accgossip")
    with contextlib.suppress(zmq.ZMQError):  # A draft option. The handler outlives the inbox anyway.
        inbox.set(zmq.ZAP_ENFORCE_DOMAIN, 1)
    inbox.set(zmq.CURVE_SERVER, 1)
    inbox.set(zmq.CURVE_SECRETKEY, key.secret)
    return thread


def _serve(handler: zmq.Socket[bytes], public: bytes) -> None:
    with handler, contextlib.suppress(zmq.ContextTerminated):
        while True:
            version, request, _, host, _, *credentials = handler.recv_multipart()
            admitted = credentials == [b"CURVE", public]
            if not admitted:
                _log.info("refused a connection from %s: it lacks the key", host.decode(errors="replace"))
            handler.send_multipart([version, request, b"200" if admitted else b"400", b"", b"", b""])
