"""The program's side of a node: it hands work to the state machine's thread, and waits for the outcome."""

import contextlib
import os
import queue
import threading
import weakref
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from accgossip.errors import GossipError, InputError, NetworkError
from accgossip.node.peer import Peer
from accgossip.node.thread import PeerThread

Action = Callable[[float], object]
Deliver = Callable[[Any], None]

DEFAULT_CALL_TIMEOUT_S = 60.0
LONGEST_TIMEOUT_S = 1e9
_SLACK_S = 30.0
_DROPPED_S = 1.0


@dataclass(frozen=True)
class CallInfo:
    """What `Node.last` says of the latest call that returned."""

    members: tuple[str, ...]
    """The nodes whose values the result covers, in order of name."""
    error_bound: float | None
    """No component is further than this from the true mean of those nodes. None after `mix`."""
    bytes_sent: int
    """What this node sent during the call."""
    seconds: float


class Runner:
    """The node closes when nothing refers to its runner any more, or when the interpreter exits."""

    def __init__(self, thread: PeerThread) -> None:
        self._thread, self._pid = thread, os.getpid()
        self.peer: Peer = thread.peer
        self.last: CallInfo | None = None
        self._busy = threading.Lock()
        self._closed = False
        # A collection can come at any point of any thread, so that one waits only for a usual goodbye.
        weakref.finalize(self, thread.close, _DROPPED_S).atexit = False

    def call_soon(self, action: Action) -> None:
        """From any thread, have the node's thread call `action(now)`. A closed node ignores it."""
        if os.getpid() == self._pid:
            self._thread.call_soon(action)

    def check_open(self) -> None:
        """Raises InputError after a fork, and NetworkError once the node has closed or stopped."""
        if os.getpid() != self._pid:
            raise InputError("a Node does not survive a fork: make it in the process that uses it")
        if self._closed or self._thread.ending:
            raise self._thread.error()

    @contextlib.contextmanager
    def exclusive(self) -> Iterator[None]:
        """Hold the node for one blocking call, and clear `last`."""
        if self._busy.locked():
            self.check_open()
            raise InputError(f"node {self.peer.links.name!r} is already in a call from another thread")
        with self._busy:
            self.last = None
            self.check_open()
            yield

    def wait(self, start: Callable[[Deliver, float], None], interrupt: Action, timeout_s: float) -> Any:
        """Call `start(deliver, now)` on the node's thread, and return what it delivers, or raise that error.

        The service must end the call within `timeout_s`. `interrupt` follows if the wait is cut short.
        """
        # A queue for each call, so that the outcome of an interrupted one cannot answer the next.
        outcomes: queue.SimpleQueue[Any] = queue.SimpleQueue()
        try:
            self.call_soon(lambda now: start(outcomes.put, now))
            outcome = self._thread.take(outcomes, timeout_s + _SLACK_S)
        except queue.Empty:
            self.call_soon(interrupt)
            raise NetworkError(f"the thread of node {self.peer.links.name!r} has stopped answering") from None
        except BaseException:
            self.call_soon(interrupt)
            raise
        if not isinstance(outcome, GossipError):
            return outcome
        try:
            raise outcome
        finally:
            del outcome  # Or the traceback would hold the caller's arrays in a cycle.

    def do(self, action: Action) -> None:
        """Call `action(now)` on the node's thread and wait for it. Its GossipError is raised here."""

        def start(deliver: Deliver, now: float) -> None:
            try:
                action(now)
            except GossipError as error:
                deliver(error)
            else:
                deliver(None)

        self.check_open()
        self.wait(start, lambda now: None, 0.0)

    def close(self) -> None:
        self._closed = True
        self._thread.close()
