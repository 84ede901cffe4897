"""The program's side of a node: it hands calls to the state machine's thread, and waits for their outcome."""

import contextlib
import os
import queue
import threading
import weakref
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import Any

from accgossip.errors import GossipError, InputError, NetworkError
from accgossip.methods.settings import flag, number
from accgossip.node.peer import Action, Peer
from accgossip.node.service import DEFAULT_CALL_TIMEOUT_S, LONGEST_TIMEOUT_S, Call
from accgossip.node.thread import PeerThread

_SLACK_S = 30.0
_DROPPED_S = 1.0
_OWN_THREAD = "a future's callback runs on the node's own thread, and so must not wait for it"


@dataclass(frozen=True)
class CallInfo:
    """What `Node.last` says of the latest call that returned."""

    members: tuple[str, ...]
    """The nodes whose values the result covers, in order of name."""
    error_bound: float | None
    """No component is further than this from the true mean of those nodes. None but after `average`."""
    bytes_sent: int
    """What this node sent during the call."""
    seconds: float
    """How long the call waited for other nodes."""


class Runner:
    """The node closes when nothing refers to its runner any more, or when the interpreter exits."""

    def __init__(self, thread: PeerThread) -> None:
        self._thread, self._pid = thread, os.getpid()
        self.peer: Peer = thread.peer
        self._info: tuple[Any, ...] | None = None
        self._busy = threading.Lock()
        self._patience_s = 0.0
        """How long a call may wait for the one before, which an optimizer has left running."""
        self._closed = False
        # A collection can come at any point of any thread, so that one waits only for a usual goodbye.
        weakref.finalize(self, thread.close, _DROPPED_S).atexit = False

    @property
    def last(self) -> CallInfo | None:
        info = self._info
        return CallInfo(*info) if info else None

    def call_soon(self, action: Action | Call) -> None:
        """From any thread, have the node's thread call `action(now)`. A closed node ignores it."""
        if os.getpid() == self._pid:
            self._thread.call_soon(action)

    def check_open(self) -> None:
        """Raises InputError after a fork, and NetworkError once the node has closed or stopped."""
        if os.getpid() != self._pid:
            raise InputError("a Node does not survive a fork: make it in the process that uses it")
        if self._closed or self._thread.ending:
            raise self._thread.error()

    def call(self, call: Call, wait: Any = True, copy: bool = True) -> Any:
        """Make a call, and return its result, or without `wait` a future of it.

        Without `copy`, a caller who does not wait must leave the arguments alone until the future is done,
        and the next call waits for that.
        """
        # A step of `exchange` costs little more than this method, so the usual case passes few checks.
        thread = self._thread
        if self._closed or thread.ending or os.getpid() != self._pid:
            self._info = None
            self.check_open()
        if wait is not False and threading.get_ident() == thread.ident:
            raise InputError(_OWN_THREAD)
        if not self._busy.acquire(True, self._patience_s):
            raise InputError(
                f"node {self.peer.links.name!r} is already in a call from another thread, or in one whose"
                " future is not done"
            )
        self._info = None
        try:
            try:
                wait = wait is True or flag("wait", wait)
                call.prepare(copy and not wait)
                if call.timeout_s is not DEFAULT_CALL_TIMEOUT_S:
                    call.timeout_s = number("timeout", call.timeout_s, below=LONGEST_TIMEOUT_S)
            except InputError as error:
                raise InputError(f"on {self.peer.links.name!r}, {error}") from None
            if not wait:
                self._patience_s = 0.0 if copy else call.timeout_s + _SLACK_S
                return self._start(call)
            outcomes: queue.SimpleQueue[Any] = queue.SimpleQueue()
            call.deliver = outcomes.put
            thread.call_soon(call)
            result = self._result(call, self._take(outcomes, call.timeout_s))
        except BaseException as error:
            self._cancel(call, error, wait is not False)
            raise
        self._busy.release()
        return result

    def _start(self, call: Call) -> "Future[Any]":
        future = _CallFuture(self, call)
        self._thread.deliver = call.deliver = future.deliver
        self._thread.call_soon(call)
        if self._thread.ending:
            future.deliver(self._thread.error())
        return future

    def _take(self, outcomes: "queue.SimpleQueue[Any]", timeout_s: float) -> Any:
        try:
            return self._thread.take(outcomes, timeout_s + _SLACK_S)
        except queue.Empty:
            raise NetworkError(f"the thread of node {self.peer.links.name!r} has stopped answering") from None

    def _result(self, call: Call, outcome: Any) -> Any:
        if isinstance(outcome, GossipError):
            try:
                raise outcome
            finally:
                del outcome  # Or the traceback would hold the caller's arrays in a cycle.
        result = call.result(outcome)
        if call.members:
            sent, seconds = call.bytes_after - call.bytes_before, call.ended_at - call.began_at
            self._info = call.members, call.error_bound, sent, seconds
        return result

    def _cancel(self, call: Call, error: BaseException, wait: bool) -> None:
        """Free the node after a call with no result. With `wait`, it then reads the arguments no more."""
        try:
            call.give_up()
            action = partial(call.cancel, _as_others_see_it(error, self.peer.links.name))
            if wait and not call.ended:
                with contextlib.suppress(GossipError):
                    self.do(action)
            else:
                self.call_soon(action)
        finally:
            self._release()

    def _release(self) -> None:
        self._thread.deliver, self._patience_s = None, 0.0
        self._busy.release()

    def do(self, action: Action) -> Any:
        """Call `action(now)` on the node's thread and return its result. Its GossipError is raised here."""
        outcomes: queue.SimpleQueue[object] = queue.SimpleQueue()

        def run(now: float) -> None:
            try:
                outcomes.put(action(now))
            except GossipError as error:
                outcomes.put(error)

        self.check_open()
        if threading.get_ident() == self._thread.ident:
            raise InputError(_OWN_THREAD)
        self.call_soon(run)
        if isinstance(outcome := self._take(outcomes, 0.0), GossipError):
            raise outcome
        return outcome

    def close(self) -> None:
        self._closed = True
        self._thread.close()


class _CallFuture(Future[Any]):
    """It stays pending until the call ends, so that it can be cancelled at any time before."""

    def __init__(self, runner: Runner, call: Call) -> None:
        super().__init__()
        self._unclaimed = [(runner, call)]

    def _claim(self) -> tuple[Runner, Call] | None:
        """The call, for whichever comes first of its end and `cancel`. The node is free before it is done."""
        try:
            return self._unclaimed.pop()
        except IndexError:
            return None

    def deliver(self, outcome: Any) -> None:
        if claimed := self._claim():
            runner, call = claimed
            try:
                result = runner._result(call, outcome)
            except Exception as error:
                runner._cancel(call, error, False)
                self.set_exception(error)
            else:
                runner._release()
                self.set_result(result)

    def cancel(self) -> bool:
        if claimed := self._claim():
            runner, call = claimed
            runner._cancel(call, NetworkError(f"{runner.peer.links.name!r} has cancelled its call"), False)
            super().cancel()
            self.set_running_or_notify_cancel()  # As an executor would, for `concurrent.futures.wait`.
        return self.cancelled()


def _as_others_see_it(error: BaseException, name: str) -> GossipError:
    if isinstance(error, GossipError):
        return (InputError if isinstance(error, InputError) else NetworkError)(str(error))
    if isinstance(error, Exception):
        return InputError(f"on {name!r}, the value could not be read: {type(error).__name__}")
    return NetworkError(f"{name!r} was interrupted")
