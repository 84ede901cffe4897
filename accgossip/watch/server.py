"""The web server: a few static files, and a stream of server-sent events for each viewer.

Each viewer has a thread, which reads the shared history at its own pace. So a slow viewer gets fewer
updates, nothing queues up for it, and the run never waits for it.
"""

import contextlib
import errno
import ipaddress
import json
import logging
import os
import socket
import socketserver
import threading
import time
from collections.abc import Iterator
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib.resources import files
from typing import Any

from accgossip.errors import InputError
from accgossip.threads import start_thread
from accgossip.watch.access import Access
from accgossip.watch.drawing import Drawings
from accgossip.watch.feed import Feed, Record
from accgossip.watch.history import Cursor, History

DEFAULT_PORT = 8642
MOST_CONNECTIONS = 64
UPDATE_S = 0.2
SOCKET_TIMEOUT_S = 10.0
LINGER_S = 3.0
"""The longest that `close` waits for viewers to receive the final state."""
_KEEP_ALIVE_S = 2.0

_FILES = {
    "": ("accgossip.watch", "static/index.html", "text/html"),
    "report.css": ("accgossip.report", "page.css", "text/css"),
    "watch.css": ("accgossip.watch", "static/watch.css", "text/css"),
    **{
        name: ("accgossip.watch", f"static/{name}", "text/javascript")
        for name in ("page.js", "svg.js", "charts.js", "network.js")
    },
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self';"
    " img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
    "X-Accel-Buffering": "no",  # nginx would hold the stream back until its buffer is full.
}

logger = logging.getLogger(__name__)


class WatchServer(socketserver.ThreadingTCPServer):
    """Serves the page at `url`, from threads, until `close`. The run writes to `feed`.

    `port` 0 is any free port. None is `DEFAULT_PORT` if that is free, and else any.
    Raises InputError if the address cannot be bound.
    """

    daemon_threads = True
    allow_reuse_address = os.name != "nt"  # On Windows it would allow a port that is in use.
    request_queue_size = MOST_CONNECTIONS

    def __init__(self, host: str, port: int | None) -> None:
        try:
            self._bind(host, port)
        except (OSError, UnicodeError) as error:
            where = host if port is None else f"port {port} of {host}"
            raise InputError(
                f"--watch cannot listen on {where}: {getattr(error, 'strerror', None) or error}"
            ) from None
        bound, self.port = self.socket.getsockname()[:2]
        self.access = Access(host, bound)
        shown = "127.0.0.1" if ipaddress.ip_address(bound).is_unspecified else bound
        self.url = f"http://{f'[{shown}]' if ':' in shown else shown}:{self.port}{self.access.root}"
        self._history, self._drawings = History(), Drawings()
        self.feed = Feed(self._history.apply)
        self._slots = threading.BoundedSemaphore(MOST_CONNECTIONS)
        self._viewers_changed = threading.Condition()
        self._viewers = 0
        self._loading_until = 0.0
        self._viewed, self._closing = threading.Event(), threading.Event()
        start_thread("watch", lambda: self.serve_forever(poll_interval=0.1))

    def _bind(self, host: str, port: int | None) -> None:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
        self.address_family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        try:
            super().__init__((str(address[0]), DEFAULT_PORT if port is None else port), _Handler)
        except OSError as error:
            if port is not None or error.errno != errno.EADDRINUSE:
                raise
            super().__init__((str(address[0]), 0), _Handler)

    def lay_out(self) -> None:
        """Lay the network out now, or else the first viewer's thread will, beside the run."""
        self._changes(Cursor())

    def _changes(self, cursor: Cursor) -> Record | None:
        update = self._history.changes(cursor)
        if update and (about := update.get("about")):
            about["network"] = self._drawings.of(about["network"])
        return update

    def wait_for_viewer(self, timeout_s: float) -> bool:
        """Wait until a viewer has been sent its first update, and say whether one has."""
        return self._viewed.wait(timeout_s)

    def close(self) -> None:
        """Stop serving, once every viewer has the final state or `LINGER_S` has passed."""
        self._closing.set()
        deadline = time.monotonic() + LINGER_S
        try:
            with self._viewers_changed:
                while (until := deadline if self._viewers else min(deadline, self._loading_until)) > (
                    now := time.monotonic()
                ):
                    self._viewers_changed.wait(until - now)
        finally:
            self.shutdown()
            self.server_close()

    def expect_viewer(self) -> None:
        """A browser has asked for the page, so its request for the stream is about to come."""
        with self._viewers_changed:
            self._loading_until = time.monotonic() + LINGER_S

    @contextlib.contextmanager
    def viewer(self) -> Iterator[None]:
        """Count a viewer for as long as its stream is open."""
        with self._viewers_changed:
            self._viewers, self._loading_until = self._viewers + 1, 0.0
        try:
            yield
        finally:
            with self._viewers_changed:
                self._viewers -= 1
                self._viewers_changed.notify_all()

    def stream(self) -> Iterator[bytes]:
        """One viewer's server-sent events: the history so far, and then its changes up to the end."""
        cursor, sent_at = Cursor(), time.monotonic()
        while True:
            last = self._closing.is_set()
            if update := self._changes(cursor):
                yield f"data: {json.dumps(update, separators=(',', ':'), allow_nan=False)}\n\n".encode()
                sent_at, last = time.monotonic(), last or bool(update["end"])
                self._viewed.set()
            elif time.monotonic() - sent_at > _KEEP_ALIVE_S:
                yield b":\n\n"  # Only a write shows that a viewer has gone.
                sent_at = time.monotonic()
            if last:
                return
            self._closing.wait(UPDATE_S)

    def process_request(self, request: Any, client_address: Any) -> None:
        if self._slots.acquire(blocking=False):
            super().process_request(request, client_address)
        else:
            self.shutdown_request(request)

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        try:
            super().process_request_thread(request, client_address)
        finally:
            self._slots.release()


class _Handler(BaseHTTPRequestHandler):
    """There is only `do_GET`, so the base class refuses every other method."""

    server: WatchServer
    timeout = SOCKET_TIMEOUT_S

    def handle(self) -> None:
        try:
            super().handle()
        except OSError as error:
            logger.debug("the viewer at %s has gone: %s", self.client_address[0], error)

    def do_GET(self) -> None:
        resource = self.server.access.resource(self.path, self.headers.get("Host", ""))
        if resource is None:
            self._refuse(
                HTTPStatus.FORBIDDEN,
                "This address needs the token that the command printed: end it with /TOKEN/, with the slash.",
            )
        elif resource == "events":
            with self.server.viewer():
                self._start(HTTPStatus.OK, "text/event-stream")
                for event in self.server.stream():
                    self.wfile.write(event)
        elif resource in _FILES:
            if not resource:
                self.server.expect_viewer()
            package, name, kind = _FILES[resource]
            self._start(HTTPStatus.OK, kind)
            self.wfile.write(files(package).joinpath(name).read_bytes())
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def _start(self, status: HTTPStatus, kind: str) -> None:
        self.send_response(status)
        for name, value in {"Content-Type": f"{kind}; charset=utf-8", **_HEADERS}.items():
            self.send_header(name, value)
        self.end_headers()

    def _refuse(self, status: HTTPStatus, why: str) -> None:
        self._start(status, "text/plain")
        self.wfile.write(f"{why}\n".encode())

    def log_message(self, format: str, *args: Any) -> None:
        """Log no request: its path holds the token."""
