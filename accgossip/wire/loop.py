"""The thin loop that joins a state machine to its sockets and the clock."""

import time
from typing import Any

import zmq

from accgossip.wire.emulation import EmulatedLinks
from accgossip.wire.machine import Machine
from accgossip.wire.port import Port

_LONGEST_WAIT_S = 1.0
_RCVTIMEO = int(zmq.RCVTIMEO)


def drive(machine: Machine, port: Port, links: EmulatedLinks | None = None) -> None:
    """Run `machine` until it is done.

    It blocks in recv with a time-out, which costs fewer system calls for each message than a poll.
    """
    inbox, largest, clock = port.inbox, port.largest, time.monotonic
    recv: Any = inbox.recv
    receive = machine.receive
    timeout_ms = -1
    now = clock()
    while True:
        if now >= machine.wake_at:
            machine.timer(now)
        if machine.done:
            return
        wait_s = machine.wake_at - now
        if links:
            wait_s = min(wait_s, links.flush())
        wait_ms = 1000 if wait_s > _LONGEST_WAIT_S else int(wait_s * 1000) + 1 if wait_s > 0 else 0
        if wait_ms != timeout_ms:
            inbox.set(_RCVTIMEO, timeout_ms := wait_ms)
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
