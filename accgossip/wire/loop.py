"""The thin loop that joins a state machine to its sockets and the clock."""

import math
import time
from typing import Any

import zmq

from accgossip.wire.emulation import EmulatedLinks
from accgossip.wire.sockets import ZmqTransport
from accgossip.wire.state_machine import StateMachine

_LONGEST_WAIT_S = 1.0
_LATE = 0.01  # Of the failure time-out.
_RCVTIMEO = int(zmq.RCVTIMEO)


def drive(machine: StateMachine, port: ZmqTransport, links: EmulatedLinks | None = None) -> None:
    """Run `machine` until it is done.

    It blocks in recv with a time-out, which costs fewer system calls for each message than a poll.
    The time-out is not shortened after every message. So a busy process runs its timers between two
    messages and is not woken for them, and a timer can be late by its own length, or `_LATE` at most.
    """
    inbox, largest, clock = port.inbox, port.largest, time.monotonic
    recv: Any = inbox.recv
    receive = machine.receive
    armed_for, rearm_at = math.nan, 0.0
    now = clock()
    while True:
        if now >= machine.wake_at:
            machine.timer(now)
        if machine.done:
            return
        if now >= rearm_at or machine.wake_at != armed_for or links:
            armed_for, rearm_at = machine.wake_at, now + _LATE * machine.detector.timeout_s
            wait_s = min(armed_for - now, links.flush() if links else _LONGEST_WAIT_S, _LONGEST_WAIT_S)
            inbox.set(_RCVTIMEO, int(wait_s * 1000) + 1 if wait_s > 0 else 0)
        try:
            data = recv(0, False).buffer if port.in_place else recv()
        except zmq.Again:
            now = clock()
            continue
        now = clock()
        if 0 < len(data) <= largest:
            receive(data, now)
        elif data:
            machine.dropped += 1
        else:
            while port.calls:
                port.calls.popleft()(now)
