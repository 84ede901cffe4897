"""One life of a user's program on a real `Node`: each verb, and a record of what went in and came out."""

import itertools
import random
from dataclasses import dataclass

import numpy as np

from accgossip import GossipError, OutOfStepError

PLACES = 16
WIDTH = 80
"""Values of this many numbers are too long for a link that passes only small messages."""
TRACKED = 16
ATOL = 1e-4
PATIENT_S = 25.0
"""The time-out of a call that only a deadlock can outlast."""


def marked(place, serial, number):
    """A value from which a mean shows whose calls are in it."""
    value = np.zeros(WIDTH)
    value[[place, PLACES + place, -1]] = 1, serial, number
    return value


@dataclass(eq=False)
class Call:
    worker: "Worker"
    verb: str
    value: np.ndarray
    steps: int
    """The calls of `mix` and `exchange` that the program had made before."""
    began_at: float
    weight: float = 1.0
    tag: object = None
    quantity: object = None
    """What a loop averages at this place."""
    ended_at: float = np.inf
    result: object = None
    error: BaseException | None = None
    info: object = None


class Worker:
    """Its verbs return their `Call`. The value `x` changes only by `mix`, and by what `added` sums up."""

    def __init__(self, scenario, place, node):
        self.scenario, self.place, self.node = scenario, place, node
        self.pick = pick = random.Random(scenario.pick.random())
        self.x = np.resize([pick.uniform(-1, 1) for _ in range(3)], WIDTH)
        self.added = self.x.copy()
        self.steps = self.tag = 0
        self.knows_the_step = False
        """Whether `steps` began from `catch_up`."""
        self.must_step = False
        """From `catch_up` in a running job until its first step, a node averages alone."""
        self.tracker = self.reading = None
        self.busy = False

    def run(self, program):
        def whole(node):
            program(self)
            self.busy = False

        self.busy = True
        self.scenario.nodes.spawn(self.place, whole)

    def sleep(self, seconds):
        self.scenario.nodes.sleep(seconds)

    def assign(self, x):
        self.added, self.x = self.added + (x - self.x), x

    def _marked(self):
        return marked(self.place, len(self.scenario.calls), self.pick.gauss(0, 10))

    def _call(self, verb, value, options, cancel_after_s=None, **facts):
        scenario, network = self.scenario, self.scenario.network
        call = Call(self, verb, value, self.steps, network.now, **facts)
        scenario.calls.append(call)
        scenario.tell(f"{self.place} calls {verb} {options}")
        if verb in ("mix", "exchange"):
            self.steps, self.must_step = self.steps + 1, False
        try:
            if cancel_after_s is None:
                call.result = getattr(self.node, verb)(value, **options)
            else:
                future = getattr(self.node, verb)(value, wait=False, **options)
                self.sleep(cancel_after_s)
                call.result = None if future.cancel() else future.result(0)
        except GossipError as error:
            call.error = error.with_traceback(None)
        call.info, call.ended_at = self.node.last, network.now
        said = call.info.members if call.info else call.error or (call.result or [0, "cancelled"])[1]
        scenario.tell(f"{self.place} ends {verb}: {said}")
        assert call.ended_at - call.began_at < PATIENT_S - 1e-6, f"a deadlock: {call.error}"
        return call

    # The verbs

    def mix(self, timeout=PATIENT_S, cancel_after_s=None, push=True, **options):
        if push:
            self.assign(self.x + self.pick.uniform(-0.1, 0.1))
        options = {**self.scenario.mixing, **options, "timeout": timeout}
        call = self._call("mix", self.x, options, cancel_after_s)
        if call.result is not None:
            self.x = call.result
        return call

    def exchange(self, timeout=PATIENT_S, cancel_after_s=None):
        return self._call("exchange", self._marked(), {"timeout": timeout}, cancel_after_s)

    def average(self, timeout=PATIENT_S, cancel_after_s=None, tag=None, quantity=None):
        weight = self.pick.choice([1.0, 1.0, 0.5, 3.0])
        options = {"weight": weight, "atol": ATOL, "tag": tag, "timeout": timeout}
        options["method"] = self.scenario.method
        facts = {"weight": weight, "tag": tag, "quantity": quantity}
        return self._call("average", self._marked(), options, cancel_after_s, **facts)

    def tagged_average(self, **options):
        call = self.average(tag=self.tag, **options)
        if isinstance(call.error, OutOfStepError):
            self.tag = max(self.tag, *(tag or 0 for tag in call.error.tags.values()))
        else:
            self.tag += 1
        return call

    def catch_up(self, timeout=PATIENT_S):
        call = self._call("catch_up", self.x, {"timeout": timeout})
        if not call.error:
            self.assign(call.result[0])
            self.steps, self.knows_the_step = call.result[1], True
            self.must_step = call.result[0] is not call.value
        return call

    def track(self):
        """Open the tracker, give it a new reading, or close it."""
        self.reading = np.resize([self.pick.uniform(-1, 1), self.place], TRACKED)
        if self.tracker is None:
            self.tracker = self.node.track(self.reading, interval=0.3)
        elif self.pick.random() < 0.8:
            self.tracker.update(self.reading)
        else:
            self.tracker.close()
            self.tracker = None
        self.scenario.tell(f"{self.place} {'tracks' if self.tracker else 'closes its tracker'}")


# Programs


def draw_verbs(worker):
    """Follow the verbs that all workers share, but often stray from them, until the faults end."""
    scenario, pick = worker.scenario, worker.pick
    if pick.random() < 0.5:
        worker.sleep(pick.choice([0.0, 0.4]))
        worker.catch_up(timeout=pick.choice([0.5, 3.0]))
    for shared in itertools.cycle(scenario.script):
        if scenario.healed:
            break
        verb = pick.choice(scenario.verbs) if pick.random() < scenario.straying else shared
        options = {"timeout": pick.choice([0.05, 1.0, 3.0, 3.0])}
        if pick.random() < scenario.straying:
            options["cancel_after_s"] = pick.choice([0.0, 0.003, 0.02, 0.5]) * pick.random()
        if verb == "mix" and pick.random() < scenario.straying / 3:
            options["bits"] = pick.choice([None, 16, 8, 4])
        getattr(worker, verb)(**options)
        if scenario.tracking and pick.random() < 0.5:
            worker.track()
        worker.sleep(pick.choice([0.0, 0.2, 0.5, 1.5]) * pick.uniform(0.5, 1))
    if worker.must_step:
        worker.mix(timeout=0.05)


LINES = {
    "m": lambda worker: worker.mix(),
    "x": lambda worker: worker.exchange(),
    "a": lambda worker: worker.average(quantity="a"),
    "b": lambda worker: worker.average(quantity="b"),
}
"""Each has a line of its own, as in a real loop, since a node tells averages apart by their line."""


def loop(worker):
    """Repeat a fixed pattern, from the step that `catch_up` names, and end with an average."""
    scenario = worker.scenario
    if scenario.resuming:
        while (call := worker.catch_up()).error:
            assert call.began_at < PATIENT_S, f"catch_up fails for good: {call.error}"
            worker.sleep(0.2)
    pattern = scenario.pattern.replace("m", "m" * (1 + scenario.more_batches[worker.place]), 1)
    done, steps = worker.steps, 0
    for index, letter in enumerate(pattern * scenario.epochs):
        steps += letter in "mx"
        if done and steps <= done:
            continue
        if index % len(pattern) == 0:
            worker.sleep(scenario.pace_s * worker.pick.uniform(1, 1.1))
            if scenario.tracking and worker.pick.random() < 0.4:
                worker.track()
        LINES[letter](worker)
    worker.average(quantity="final")
