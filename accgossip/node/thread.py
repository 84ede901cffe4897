"""The thread that runs a node's state machine on real sockets."""

import atexit
import os
import queue
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from accgossip.errors import NetworkError
from accgossip.node.peer import Action, Peer
from accgossip.node.service import Call, PeerOptions
from accgossip.threads import start_or_run, start_thread
from accgossip.wire.codec import new_id
from accgossip.wire.emulation import EmulatedLinks
from accgossip.wire.loop import drive
from accgossip.wire.sockets import ZmqTransport

_SLACK_S = 30.0


class PeerThread:
    """It owns `sockets` from now on. With `emulated`, every message to a neighbour passes through that."""

    def __init__(self, options: PeerOptions, sockets: ZmqTransport, emulated: EmulatedLinks | None) -> None:
        self._sockets, self._emulated, self._pid = sockets, emulated, os.getpid()
        self.address = sockets.address
        self.peer = Peer(emulated or sockets, options, new_id(), self._in_background, time.monotonic())
        self.ending = ""
        """Why the thread has ended, once it has."""
        self._cause: Exception | None = None
        self._waiters: set[queue.SimpleQueue[Any]] = set()
        self.deliver: Callable[[Any], None] | None = None
        """That of a call which nobody waits for. It gets the error if the thread ends first."""
        self._thread: threading.Thread | None = None
        self.ident: int | None = None
        """That of the thread while it runs, so that code on it can tell."""

    def start(self) -> None:
        self._sockets.allow_calls()
        self._thread = start_thread(f"node {self.peer.links.name}", self._serve)
        atexit.register(self.close)

    def start_beside(self, name: str, work: Callable[[], object]) -> threading.Thread | None:
        """Run the program's own code in a new thread. A stand-in that cannot wait for it returns None."""
        return start_thread(name, work)

    def call_soon(self, action: Action | Call) -> None:
        self._sockets.call_soon(partial(self.peer.act, action))

    def error(self) -> NetworkError:
        """The error for a call that finds the node closed or stopped."""
        error = NetworkError(f"node {self.peer.links.name!r} {self.ending or 'is closed'}")
        error.__cause__ = self._cause
        return error

    def take(self, outcomes: "queue.SimpleQueue[Any]", timeout_s: float) -> Any:
        """The first outcome, or the thread's error if it ends first. Raises queue.Empty after the time."""
        self._waiters.add(outcomes)
        try:
            if self.ending:
                outcomes.put(self.error())
            return outcomes.get(timeout=timeout_s)
        finally:
            self._waiters.discard(outcomes)

    def close(self, within_s: float | None = None) -> None:
        """Have the node leave, and wait for that, or at most `within_s`."""
        if os.getpid() != self._pid:
            return
        self.call_soon(self.peer.close)
        if self._thread and threading.current_thread() is not self._thread:
            self._thread.join(within_s or self.peer.links.longest_close_s + _SLACK_S)

    def _serve(self) -> None:
        ending, self.ident = "is closed", threading.get_ident()
        try:
            with self._sockets, np.errstate(all="ignore"):
                drive(self.peer, self._sockets, self._emulated)
        except Exception as error:  # The caller must hear of it, and not wait.
            ending, self._cause = f"has stopped: {error!r}", error
        finally:
            self.ending = ending
            atexit.unregister(self.close)
            for outcomes in list(self._waiters):
                outcomes.put(self.error())
            if self.deliver:
                self.deliver(self.error())

    def _in_background(self, work: Callable[[], Any], done: Callable[[Any, float], None]) -> None:
        def run() -> None:
            outcome = work()
            self.call_soon(lambda now: done(outcome, now))

        start_or_run("parameters", run)
