"""The program's side of a node: it hands calls to the state machine's thread, and waits for their outcome."""

import contextlib
import os
import queue
import sys
import threading
import traceback
import weakref
from concurrent import futures
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from types import FrameType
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


@dataclass(slots=True, eq=False)
class _Turn:
    """A call's claim on the node. It lasts until the call has a result or has been cancelled."""

    call: Call
    frame: FrameType | None
    """That of the function which must end the turn. None while a `future` will."""
    future: "Future[Any] | None" = None
    patience_s: float = 0.0
    """How long the next call waits for the future, which an optimizer has left running."""

    def is_abandoned(self) -> bool:
        """Whether an interrupt has ended that function at a point where it could not free the node."""
        for frame in sys._current_frames().values():
            if any(each is self.frame for each, _ in traceback.walk_stack(frame)):
                return False
        return self.frame is not None


class Runner:
    """The node closes when nothing refers to its runner any more, or when the interpreter exits."""

    def __init__(self, thread: PeerThread) -> None:
        self._thread, self._pid = thread, os.getpid()
        self.peer: Peer = thread.peer
        self._info: tuple[Any, ...] | None = None
        self._turns: dict[None, _Turn] = {}
        """At most one. An interrupt could come between taking a lock and noting who has it, but not within
        `setdefault`."""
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
        turn = _Turn(call, sys._getframe())
        try:
            if self._turns.setdefault(None, turn) is not turn:
                self._wait_for_turn(turn)
            self._info = None
            try:
                wait = wait is True or flag("wait", wait)
                call.prepare(copy and not wait)
                if call.timeout_s is not DEFAULT_CALL_TIMEOUT_S:
                    call.timeout_s = number("timeout", call.timeout_s, below=LONGEST_TIMEOUT_S)
            except InputError as error:
                raise InputError(f"on {self.peer.links.name!r}, {error}") from None
            if not wait:
                turn.patience_s = 0.0 if copy else call.timeout_s + _SLACK_S
                return self._start(turn)
            outcomes: queue.SimpleQueue[Any] = queue.SimpleQueue()
            call.deliver = outcomes.put
            thread.call_soon(call)
            result = self._result(call, self._take(outcomes, call.timeout_s))
        except BaseException as error:
            self._cancel(turn, error, wait is not False)
            raise
        self._release(turn)
        return result

    def _wait_for_turn(self, turn: _Turn) -> None:
        """Claim a node that seems to be in a call, or raise InputError."""
        if other := self._turns.get(None):
            if other.is_abandoned():
                self._cancel(other, KeyboardInterrupt(), False)
            elif other.future and other.patience_s and threading.get_ident() != self._thread.ident:
                futures.wait([other.future], other.patience_s)
        if self._turns.setdefault(None, turn) is not turn:
            turn.frame = None
            raise InputError(
                f"node {self.peer.links.name!r} is already in a call from another thread, or in one whose"
                " future is not done"
            )

    def _start(self, turn: _Turn) -> "Future[Any]":
        future = turn.future = _CallFuture(self, turn)
        self._thread.deliver = turn.call.deliver = future.deliver
        self._thread.call_soon(turn.call)
        if self._thread.ending:
            future.deliver(self._thread.error())
        turn.frame = None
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

    def _cancel(self, turn: _Turn, error: BaseException, wait: bool) -> None:
        """Free the node after a call with no result. With `wait`, it then reads the arguments no more.

        If an interrupt cuts this short, the turn is abandoned, and the next call does it again.
        """
        if self._turns.get(None) is not turn:
            return
        call = turn.call
        try:
            call.give_up()
        except Exception:
            self._release(turn)
            raise
        action = partial(call.cancel_once, _as_others_see_it(error, self.peer.links.name))
        if wait and not call.ended:
            with contextlib.suppress(GossipError):
                self.do(action)
        else:
            self.call_soon(action)
        self._release(turn)

    def _release(self, turn: _Turn) -> None:
        if self._turns.get(None) is turn:
            self._thread.deliver = None
            self._turns.clear()
        turn.frame = turn.future = None  # Either refers to the turn, and a cycle would hold the arrays.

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


class _Waiters(list[Any]):
    """`concurrent.futures.wait` and `as_completed` add themselves here before they block."""

    def __init__(self, thread: PeerThread) -> None:
        self._thread = thread

    def check_may_wait(self) -> None:
        if threading.get_ident() == self._thread.ident:
            raise InputError(_OWN_THREAD)

    def append(self, waiter: Any) -> None:
        self.check_may_wait()
        super().append(waiter)


class _CallFuture(Future[Any]):
    """It stays pending until the call ends, so that it can be cancelled at any time before."""

    def __init__(self, runner: Runner, turn: _Turn) -> None:
        super().__init__()
        self._unclaimed = [(runner, turn)]
        self._waiters: _Waiters = _Waiters(runner._thread)

    def _claim(self) -> tuple[Runner, _Turn] | None:
        """The call, for whichever comes first of its end and `cancel`. The node is free before it is done."""
        try:
            return self._unclaimed.pop()
        except IndexError:
            return None

    def result(self, timeout: float | None = None) -> Any:
        if timeout != 0 and not self.done():
            self._waiters.check_may_wait()
        return super().result(timeout)

    def exception(self, timeout: float | None = None) -> BaseException | None:
        if timeout != 0 and not self.done():
            self._waiters.check_may_wait()
        return super().exception(timeout)

    def deliver(self, outcome: Any) -> None:
        if claimed := self._claim():
            runner, turn = claimed
            try:
                result = runner._result(turn.call, outcome)
            except Exception as error:
                runner._cancel(turn, error, False)
                self.set_exception(error)
            else:
                runner._release(turn)
                self.set_result(result)

    def cancel(self) -> bool:
        if claimed := self._claim():
            runner, turn = claimed
            turn.frame = sys._getframe()
            runner._cancel(turn, NetworkError(f"{runner.peer.links.name!r} has cancelled its call"), False)
            super().cancel()
            self.set_running_or_notify_cancel()  # As an executor would, for `concurrent.futures.wait`.
        return self.cancelled()


def _as_others_see_it(error: BaseException, name: str) -> GossipError:
    if isinstance(error, GossipError):
        return (InputError if isinstance(error, InputError) else NetworkError)(str(error))
    if isinstance(error, Exception):
        return InputError(f"on {name!r}, the value could not be read: {type(error).__name__}")
    return NetworkError(f"{name!r} was interrupted")
