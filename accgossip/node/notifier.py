"""Calls a program's `on_change` away from the node's thread, so that it cannot hold the network up."""

import contextlib
import logging
import threading
from collections import deque
from collections.abc import Callable

from accgossip.node.thread import PeerThread

_log = logging.getLogger(__name__)

OnChange = Callable[[tuple[str, ...]], object]
MOST_WAITING = 1024
_CLOSING_S = 1.0


class Notifier:
    """It has a thread only while changes are waiting, so a node that ends in any way leaves none."""

    def __init__(self, on_change: OnChange, node: PeerThread) -> None:
        self._on_change, self._node = on_change, node
        self._waiting: deque[tuple[str, ...]] = deque(maxlen=MOST_WAITING)
        self._lock = threading.Lock()
        self._running = False
        """Whether a thread will still look at `_waiting`. Both change under the lock."""
        self._thread: threading.Thread | None = None

    def put(self, members: tuple[str, ...]) -> None:
        """For the node's thread. If too many changes are waiting, the oldest is dropped."""
        # If the system refuses a thread, the next change asks again.
        with self._lock, contextlib.suppress(RuntimeError):
            self._waiting.append(members)
            if not self._running:
                self._thread = self._node.start_beside("on_change", self._run)
                self._running = True

    def close(self) -> None:
        """Give the waiting changes a moment, and drop the rest. Call it once the node has closed."""
        if self._thread and threading.get_ident() not in (self._thread.ident, self._node.ident):
            self._thread.join(_CLOSING_S)
        with self._lock:
            self._waiting.clear()

    def _run(self) -> None:
        while True:
            with self._lock:
                if not self._waiting:
                    self._running = False
                    return
                members = self._waiting.popleft()
            try:
                self._on_change(members)
            except BaseException:  # Even sys.exit would end only this thread, and lose the later changes.
                _log.exception("%r: on_change has raised an error", self._node.peer.links.name)
