"""Admit only holders of the cluster key. Without a ZAP handler, CURVE admits all who know its public half.

The protocol is ZeroMQ's RFC 27. pyzmq's own handler needs an event loop, which on Windows needs tornado,
and which cannot be imported once the main thread has ended.
"""

import contextlib
import logging
import threading

import zmq
from zmq.utils import z85

from accgossip.wire.keys import ClusterKey

_HANDLER = "inproc://zeromq.zap.01"
_log = logging.getLogger(__name__)


def require_key(inbox: zmq.Socket[bytes], key: ClusterKey) -> threading.Thread:
    """Make `inbox`, not yet bound, admit only `key`. The thread returned ends with the socket's context."""
    handler = inbox.context.socket(zmq.REP)
    handler.set(zmq.LINGER, 0)
    handler.bind(_HANDLER)
    public = z85.decode(key.public)
    thread = threading.Thread(target=_serve, args=(handler, public), name="accgossip zap", daemon=True)
    thread.start()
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
