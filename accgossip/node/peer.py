"""The embedded node's state machine: it numbers the calls, and sees that each ends everywhere.

- The k-th call on each node is one average. A call that fails still counts, so numbers stay aligned.
- Whichever node finds a fault floods an Abort. A node that has not yet made that call keeps it for then.
- Bad wiring, and a node that closes, end every later call too. Silence ends only the present one.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from accgossip.arrays import Floats
from accgossip.errors import GossipError, InputError, NetworkError
from accgossip.methods.plan import Planner
from accgossip.node.call import Call
from accgossip.node.discovery import Discovery
from accgossip.node.inquiry import ANSWER_S, Inquiry
from accgossip.node.messages import (
    Abort,
    Chosen,
    Extremes,
    Goodbye,
    Links,
    Overdue,
    Start,
    Terms,
    Verdict,
)
from accgossip.node.neighbors import Neighbor, Neighbors
from accgossip.node.request import Request
from accgossip.wire.messages import Frame, Message
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport

_POLL_PLAN_S = 0.005
_MOST_FAILURES = 1024  # In a row. Each leaves an Abort in some queue, and queues must have a bound.

Outcome = tuple[Floats, int] | GossipError
"""The mean with the tick at which every node stopped, or why there is none."""


@dataclass
class _Caller:
    request: Request
    began_at: float
    timeout_s: float
    deliver: Callable[[Outcome], None]
    ask_at: float
    opened: bool = False


class Peer(StateMachine):
    def __init__(
        self,
        transport: Transport,
        name: str,
        own_id: int,
        routes: Mapping[str, tuple[str, str]],
        planner: Planner,
        timeout_s: float,
        now: float,
    ) -> None:
        super().__init__(timeout_s, now)
        self._transport, self._name = transport, name
        self._neighbors = Neighbors(self, transport, name, own_id, routes, now)
        self._discovery = Discovery(self._neighbors, planner)
        self._inquiry = Inquiry(self._neighbors)
        self._number = 0
        """That of the present call, or between calls of the next."""
        self._caller: _Caller | None = None
        self._call: Call | None = None
        self._terms: dict[int, dict[str, Terms]] = {}
        self._aborts: dict[int, Abort] = {}
        self._broken: Abort | None = None
        self._failures = 0
        self._strangers_until = -math.inf
        """Until when closing waits for neighbours that have yet to start, so that they learn of a fault."""
        self._close_by = math.inf

    # The program's side

    @property
    def members(self) -> tuple[str, ...]:
        return self._discovery.place.plan.network.names if self._discovery.place else ()

    def average(
        self, request: Request, timeout_s: float, deliver: Callable[[Outcome], None], now: float
    ) -> None:
        ask_at = now + timeout_s - min(max(3 * ANSWER_S, timeout_s / 10), 2.0, timeout_s / 2)
        self._caller = _Caller(request, now, timeout_s, deliver, ask_at)
        self.wake_by(now)
        self._guarded(lambda: None, now)

    def decline(self, reason: str, now: float) -> None:
        """In place of `average`, for a call whose arguments were refused."""
        self._abort(Abort(self._number, False, f"on {self._name!r}, {reason}", True), None, now)
        self._next_call(failed=True, now=now)

    def interrupt(self, now: float) -> None:
        if self._caller:
            self._abort(Abort(self._number, False, f"{self._name!r} was interrupted", False), None, now)

    def close(self, now: float) -> None:
        self._abort(Abort(self._number, True, f"{self._name!r} has closed", False), None, now)
        self._neighbors.flood(Goodbye(), now)
        self._close_by = now + 2 * self.detector.timeout_s
        self.wake_by(now)

    # Faults

    def _abort(self, abort: Abort, source: str | None, now: float) -> None:
        if abort.onward:
            if self._broken and self._broken.call <= abort.call:
                return
            self._broken = abort
        elif self._number <= abort.call <= self._number + _MOST_FAILURES and abort.call not in self._aborts:
            self._aborts[abort.call] = abort
            self._terms.pop(abort.call, None)
        else:
            return
        self._neighbors.flood(abort, now, source)
        if abort.bad_input:
            self._strangers_until = now + self.detector.timeout_s
        self._fail_if_aborted(now)

    def _fail_if_aborted(self, now: float) -> None:
        broken = self._broken if self._broken and self._broken.call <= self._number else None
        if self._caller and (abort := self._aborts.get(self._number, broken)):
            self._end((InputError if abort.bad_input else NetworkError)(abort.reason), now)

    def _end(self, outcome: Outcome, now: float) -> None:
        assert self._caller
        deliver = self._caller.deliver
        if self._call:
            self._call.close()
        self._caller = self._call = None
        self._next_call(isinstance(outcome, GossipError), now)
        deliver(outcome)

    def _next_call(self, failed: bool, now: float) -> None:
        self._aborts.pop(self._number, None)
        self._terms.pop(self._number, None)
        self._number += 1
        self._failures = self._failures + 1 if failed else 0
        if self._failures == _MOST_FAILURES:
            reason = f"{_MOST_FAILURES} calls in a row failed on {self._name!r}"
            self._abort(Abort(self._number, True, reason, False), None, now)

    def _guarded(self, action: Callable[[], None], now: float) -> None:
        """Act, and go on with the call. What the nodes were given may turn out wrong at either step."""
        try:
            action()
            self._discovery.announce(now)
        except InputError as error:
            self._abort(Abort(0, True, str(error), True), None, now)
        if self._discovery.planning:
            self.wake_by(now + _POLL_PLAN_S)
        self._fail_if_aborted(now)
        self._advance(now)

    def _advance(self, now: float) -> None:
        caller, place = self._caller, self._discovery.place
        if not caller or not place:
            return
        call = self._call = self._call or Call(
            self, self._transport, self._neighbors, place, self._number, caller.request
        )
        try:
            if not caller.opened and self._terms.get(self._number, {}).keys() == place.children:
                caller.opened = True
                below = self._terms.pop(self._number, {})
                call.open([below[child] for child in sorted(below)], now)
            call.advance(now)
        except InputError as error:
            self._abort(Abort(self._number, False, str(error), True), None, now)
        else:
            if call.mean is not None:
                self._end((call.mean, call.tick), now)

    # Messages

    def _receive(self, frame: Frame, now: float) -> None:
        if frame.epoch == 0:
            self._guarded(lambda: self._control(frame, now), now)
        elif self._call:
            self._call.exchange(frame, now)
            self._advance(now)
        if self._close_by < math.inf:
            self.wake_by(now)

    def _control(self, frame: Frame, now: float) -> None:
        for source, message in self._neighbors.receive(frame, now):
            self._handle(source, message, now)

    def _handle(self, source: str, message: Message, now: float) -> None:
        call = self._call
        match message:
            case Links():
                self._discovery.learn(message, source, now)
            case Chosen():
                self._discovery.adopt(message, source, now)
            case Terms() if 0 <= message.call - self._number <= _MOST_FAILURES:
                if message.call not in self._aborts:
                    self._terms.setdefault(message.call, {})[source] = message
            case Start(call=self._number) if call:
                call.start(message, now)
            case Extremes(call=self._number) if call:
                call.add(message)
            case Verdict(call=self._number) if call:
                call.obey(message, now)
            case Overdue():
                self._inquiry.hear(message, source, self._number + bool(self._caller), now)
                self.wake_by(self._inquiry.due_at)
            case Abort():
                self._abort(message, source, now)
        # A call that has its answer must end before a later message of the same batch can fail it.
        if self._call and self._call.mean is not None:
            self._advance(now)

    # Time

    def _timer(self, now: float) -> float:
        self._guarded(lambda: self._discovery.poll(now), now)
        due = min(self._watch_call(now), self._inquiry.timer(now))
        if self._close_by < math.inf:
            owed_until = max(map(self._owed_until, self._neighbors), default=now)
            self.done = now >= min(owed_until, self._close_by)
            due = min(due, owed_until, self._close_by)
        return min(due, self._neighbors.timer(now))

    def _owed_until(self, neighbor: Neighbor) -> float:
        """How long a closing node waits for this neighbour to acknowledge its last messages."""
        channel = neighbor.channel
        if neighbor.id is None:
            return self._strangers_until
        if channel.flushed or neighbor.doubted_at > channel.heard_at:
            return -math.inf
        return self.detector.deadline(channel.heard_at)

    def _watch_call(self, now: float) -> float:
        caller = self._caller
        if not caller:
            return math.inf
        if now >= caller.ask_at:
            caller.ask_at = math.inf
            self._inquiry.hear(Overdue(self._number, ""), None, self._number + 1, now)
        due, reason = caller.began_at + caller.timeout_s, ""
        if now >= due:
            findings = "; ".join(self._inquiry.findings(self._number)) or "no node reported a fault"
            reason = f"{self._name!r} had no average within its timeout of {caller.timeout_s:g} s: {findings}"
        for neighbor in self._neighbors:
            if neighbor.id is not None:
                dead_at = self.detector.deadline(max(neighbor.channel.heard_at, caller.began_at))
                due = min(due, dead_at)
                if now >= dead_at:
                    neighbor.doubted_at = now
                    reason = (
                        f"{neighbor.name!r} was silent to {self._name!r} for {self.detector.timeout_s:g} s"
                    )
        if reason:
            self._abort(Abort(self._number, False, reason, False), None, now)
            return math.inf
        if self._call and self._call.exchanger:
            due = min(due, self._call.exchanger.timer(now))
        return min(due, caller.ask_at)
