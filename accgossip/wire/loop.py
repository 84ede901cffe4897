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
_LONG_BYTES = 1 << 16
_IN_PLACE_MESSAGES = 64  # Reading without a copy pays only for long messages, so it lasts while they come.
_RCVTIMEO = int(zmq.RCVTIMEO)


def drive(machine: StateMachine, port: ZmqTransport, links: EmulatedLinks | None = None) -> None:
    """Run `machine` on the sockets of `port` until it is done, and send what `links` holds when it is due.

    It blocks in recv with a time-out, which costs fewer system calls for each message than a poll.
    The time-out is not shortened after every message. So a busy process runs its timers between two
    messages and is not woken for them, and a timer can be late by its own length, or `_LATE` at most.
    """
    inbox, largest, clock = port.inbox, port.largest, time.monotonic
    recv: Any = inbox.recv
    receive, duplex = machine.receive, port.duplex
    machine.on_other_version = port.on_other_version
    short, in_place = min(largest, _LONG_BYTES), 0
    armed_for, rearm_at, wait_ms = math.nan, 0.0, 0
    now = clock()
    while True:
        if now >= machine.wake_at:
            machine.timer(now)
        if machine.done:
            return
        if now >= rearm_at or machine.wake_at != armed_for or links:
            armed_for, timeout_s = machine.wake_at, machine.detector.timeout_s
            if now >= port.update_at or timeout_s != port.timeout_s:
                port.update(timeout_s, now)
            rearm_at = min(now + _LATE * timeout_s, port.update_at)
            longest_s = min(links.flush(), _LONGEST_WAIT_S) if links else _LONGEST_WAIT_S
            wait_s = min(armed_for - now, port.update_at - now, longest_s)
            wait_ms = int(wait_s * 1000) + 1 if wait_s > 0 else 0
            inbox.set(_RCVTIMEO, wait_ms)
        try:
            if in_place:
                data = (port.receive(wait_ms, False) if duplex else recv(0, False)).buffer
                in_place -= 1
            else:
                data = port.receive(wait_ms, True) if duplex else recv()
        except zmq.Again:
            now = clock()
            continue
        now = clock()
        if 0 < len(data) <= short:
            receive(data, now)
        elif len(data) > largest:
            machine.dropped += 1
        elif data:
            in_place = _IN_PLACE_MESSAGES
            receive(data, now)
        else:
            while port.calls:
                port.calls.popleft()(now)
