"""Real processes that join one network on loopback, and a record of their calls, read from their logs."""

import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from accgossip.node.runner import CallInfo
from tests.node.programs.checks import CHECKS, calls_in
from tests.node.programs.worker import PLACES, Call, marked
from tests.processes import ROOT, free_addresses

EVERY_VERB = {"opening": ["catch_up"], "loop": ["mix", "exchange", "gossip", "track", "tree"]}
START_S = 60.0
"""How long a process may take to start or to end, on a busy machine."""


class Life:
    """One process. It stands where the checks of `programs` expect a `Worker`."""

    def __init__(self, cluster, place, number, arguments):
        self.scenario, self.place, self.number = cluster, place, number
        self.calls, self.tracked, self.started_at, self.left_behind = [], None, None, None
        self._log, self._errors = (cluster.folder / f"{number}.{ending}" for ending in ("log", "errors"))
        self._read_bytes = 0
        with self._log.open("w") as log, self._errors.open("w") as errors:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "tests.node.service.member", json.dumps(arguments)],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=errors,
                cwd=ROOT,
                env={**os.environ, "OPENBLAS_NUM_THREADS": "1"},
                process_group=0,  # If this process is killed, the system then ends a member that is frozen.
            )

    def read(self):
        with self._log.open("rb") as log:
            log.seek(self._read_bytes)
            whole, newline, _ = log.read().rpartition(b"\n")
        self._read_bytes += len(whole + newline)
        for line in whole.splitlines():
            self._take(json.loads(line))
        assert self.process.poll() in (None, 0, -signal.SIGKILL), (
            f"{self.place} has crashed: {self._errors.read_text()}"
        )

    def _take(self, line):
        if "begins" in line:
            value = marked(self.place, line["begins"], line["number"])
            call = Call(self, line["verb"], value, 0, line["at"], line["weight"], quantity=line["quantity"])
            self.scenario.calls[line["begins"]] = call
        elif "ends" in line:
            self.calls.append(call := self.scenario.calls[line["ends"]])
            call.ended_at, call.error = line["at"], line.get("error")
            if not call.error:
                call.result = _RESULTS.get(call.verb, np.array)(line["result"])
                call.info = line["info"] and CallInfo(*line["info"])
        elif "tracks" in line:
            self.tracked = set(line["tracks"]), line["estimate"]
        elif "started" in line:
            self.started_at = line["at"]
        else:
            self.left_behind = line["left_behind"]

    def means(self, since):
        """The averages that have returned after this time."""
        return [each for each in self.calls if each.verb == "average" and each.info and each.ended_at > since]

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdin.close()


_RESULTS = {
    "exchange": lambda theirs: {name: np.array(value) for name, value in theirs.items()},
    "catch_up": lambda found: (np.array(found[0]), found[1]),
}


class Cluster:
    """A context manager, which leaves no process and no file. `program` holds arguments of `member.main`."""

    on_failure = "continue"

    def __init__(self, timeout_s, **program):
        self.timeout_s, self._program = timeout_s, {"opening": [], "pause_s": 0.0, **program}
        self._addresses = free_addresses(PLACES)
        self.calls, self.lives = {}, []
        self.running = {}
        """By place."""

    def __enter__(self):
        self._folder = tempfile.TemporaryDirectory(prefix="accgossip-soak-")
        self.folder = Path(self._folder.name)
        return self

    def __exit__(self, *_):
        with self._folder:
            for life in self.lives:
                life.kill()
            self.read()

    def start(self, place, wait_for=0, listens=True, **program):
        listen = self._addresses[place] if listens else None
        options = {"name": str(place), "listen": listen, "failure_timeout": self.timeout_s}
        number = len(self.lives)
        arguments = {"options": options | {"join": self._addresses[:2]}, "life": number, "wait_for": wait_for}
        self.running[place] = life = Life(self, place, number, arguments | self._program | program)
        self.lives.append(life)
        return life

    def form(self, size):
        """Start so many, and return them once each has had a mean of all."""
        lives = [self.start(place, wait_for=size) for place in range(size)]
        self.wait_until(lambda: self.whole_at(0) < math.inf, "the network did not form", START_S)
        return lives

    def wait_for_node(self, life):
        """Return when its node began to run, which is after Python's imports."""
        self.wait_until(lambda: life.started_at, f"{life.place} did not start", START_S)
        return life.started_at

    def kill(self, place):
        self.running.pop(place).kill()

    def signal(self, place, number):
        self.running[place].process.send_signal(number)

    def close(self, *places):
        """Have them close their nodes, and check that these have left nothing behind."""
        lives = [self.running.pop(place) for place in places]
        for life in lives:
            life.process.stdin.close()
        for life in lives:
            life.process.wait(START_S)
            life.read()
            assert life.left_behind == {}, f"the node {life.place} left behind: {life.left_behind}"

    def read(self):
        for life in self.lives:
            life.read()

    def wait_until(self, condition, otherwise, within_s):
        deadline = time.monotonic() + within_s
        self.read()
        while not condition():
            assert time.monotonic() < deadline, f"{otherwise}: {self._latest()}"
            time.sleep(0.05)
            self.read()

    def _latest(self):
        calls = {place: life.calls[-1] for place, life in self.running.items() if life.calls}
        return {place: (call.verb, call.error or call.info) for place, call in calls.items()}

    def whole_at(self, since):
        """When the last of the running processes got a mean of exactly these after `since`, or inf."""

        def is_whole(call):
            return set(map(int, call.info.members)) == self.running.keys()

        return max(
            next((call.ended_at for call in life.means(since) if is_whole(call)), math.inf)
            for life in self.running.values()
        )

    def heal(self, since):
        """Wait for `whole_at`, and return how many failure time-outs that took."""
        patience_s = max(15 * self.timeout_s, 30)
        self.wait_until(lambda: self.whole_at(since) < math.inf, "the network did not heal", patience_s)
        return (self.whole_at(since) - since) / self.timeout_s

    def check(self, is_calm=lambda call: False):
        """Compare each result with the inputs. `is_calm` says if no step can have been cut before a `mix`."""
        for call in self.calls.values():
            if call.result is None:
                continue
            if call.verb == "mix":
                _check_mix(call, self.calls, is_calm(call))
            elif call.verb == "catch_up":
                _check_catch_up(call, self.calls)
            else:
                CHECKS[call.verb](call, self.calls, set(map(str, range(PLACES))) - {str(call.worker.place)})


def _check_mix(call, calls, calm):
    """What a broken link leaves is added to a later call, so only a calm one is a blend of its inputs."""
    shares = call.result[:PLACES]
    assert abs(shares.sum() - 1) < 1e-9, "a mix has changed what was the same on all nodes"
    if calm:
        places = np.flatnonzero(np.abs(shares) > 1e-9)
        assert set(map(int, call.info.members)) <= set(places), "a mix lacks a member that it names"
        inputs = [each.value for each in calls_in(call.result, places, calls)]
        assert np.allclose(call.result, shares[places] @ inputs, 1e-12, 1e-6), "a mix is not of its inputs"


def _check_catch_up(call, calls):
    x, step = call.result
    if not step:
        assert np.array_equal(x, call.value), "catch_up dropped a value before any step was made"
        return
    # What a neighbour mixes is its input, but for what a broken link has left.
    assert abs(x[:PLACES].sum() - 1) < 1e-9, "catch_up gave what no neighbour has mixed"
    assert not np.array_equal(x, call.value), "catch_up gave a step, and no value of the job"
    assert step <= sum(each.verb in ("mix", "exchange") for each in calls.values()), "nobody made that step"
