"""One life of a real process of `cluster`. It calls its verbs in turn until its input is closed.

Each line of its log is a JSON object: a call with its input as it begins, and its outcome as it ends. The
last counts the threads and open files that the node has left behind.
"""

import itertools
import json
import random
import select
import signal
import sys
import time

import numpy as np
import psutil

from accgossip import GossipError, Node
from tests.node.programs.worker import ATOL, WIDTH, marked

_CALLS_A_LIFE = 1_000_000
_PATIENCE_TIMEOUTS = 10


def resources():
    """Of this process. The threads include those of ZeroMQ."""
    process = psutil.Process()
    return {"threads": process.num_threads(), "open files": process.num_fds()}


def left_behind(before):
    """What this process holds beyond `before`. A thread that has been told to end gets a moment for that."""
    deadline = time.monotonic() + 3
    while True:
        more = {what: count - before[what] for what, count in resources().items() if count > before[what]}
        if not more or time.monotonic() > deadline:
            return more
        time.sleep(0.02)


def note(**facts):
    """One write, so that a kill leaves whole lines. The clock is the same in all processes."""
    sys.stdout.write(json.dumps({"at": time.monotonic(), **facts}, default=np.ndarray.tolist) + "\n")
    sys.stdout.flush()


class Program:
    def __init__(self, node, life, timeout_s):
        self._node, self._place, self._timeout_s = node, int(node.name), _PATIENCE_TIMEOUTS * timeout_s
        self._pick, self._serials = random.Random(life), itertools.count(life * _CALLS_A_LIFE)
        self._life, self._tracker = life, None

    def _call(self, verb, quantity=None, **options):
        serial, number = next(self._serials), self._pick.gauss(0, 10)
        note(begins=serial, verb=verb, number=number, quantity=quantity, weight=options.get("weight", 1.0))
        value = marked(self._place, serial, number)
        try:
            result = getattr(self._node, verb)(value, timeout=self._timeout_s, **options)
        except GossipError as error:
            note(ends=serial, error=repr(error))
            return
        last = self._node.last
        note(ends=serial, result=result, info=last and [last.members, last.error_bound, 0, 0.0])

    def catch_up(self):
        self._call("catch_up")

    def mix(self):
        self._call("mix", momentum=False)

    def exchange(self):
        self._call("exchange")

    def gossip(self):
        self._call("average", "a", weight=self._pick.choice([0.5, 1.0, 3.0]), atol=ATOL)

    def tree(self):
        self._call("average", "b", method="tree", atol=ATOL)

    def freeze(self):
        signal.raise_signal(signal.SIGSTOP)

    def track(self):
        self._tracker = self._tracker or self._node.track(np.full(WIDTH, self._life), interval=0.02)
        note(tracks=self._tracker.members, estimate=self._tracker.estimate[0])


def main(options, life, wait_for, opening, loop, pause_s):
    before = resources()
    with Node(**options) as node:
        note(started=node.name)
        program = Program(node, life, options["failure_timeout"])
        if wait_for:
            node.wait_for(wait_for)
        for verb in itertools.chain(opening, itertools.cycle(loop or [None])):
            if select.select([sys.stdin], [], [], pause_s if verb else None)[0]:
                break
            getattr(program, verb)()
    note(left_behind=left_behind(before))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
