"""One seed gives a service of real `Node`s on the fake network, and one kind of fault from `faults`.

Whatever the fault, every call passes the checks of `programs`, so no mean is of different quantities. No
mean holds a value of another network. Once the fault has ended, the workers of each network all get a mean
of exactly those that are running there, and the scenario notes how long that took.
"""

import itertools
import math
import random
from typing import NamedTuple

import networkx as nx

from accgossip import InputError
from tests.faults.network import NO_FAULTS, LinkFaults
from tests.node.overlay.fake import JoinedNodes
from tests.node.programs.checks import calls_in, check_calls
from tests.node.programs.worker import PLACES, Worker
from tests.node.service.faults import KINDS, SOAKED, TIMEOUT_S

_PACE_S = TIMEOUT_S / 10
_PATIENCE_S = 8 * TIMEOUT_S
_ANY_LINKS = nx.complete_graph(PLACES)
_LINK_FAULTS = [NO_FAULTS, NO_FAULTS, LinkFaults(jitter_s=0.004, repeat=0.1), LinkFaults(delay_s=0.02)]
_LINES = {
    "c": lambda worker: worker.catch_up(_PATIENCE_S),
    "m": lambda worker: worker.mix(_PATIENCE_S),
    "f": lambda worker: worker.average(_PATIENCE_S, quantity="first"),
    "a": lambda worker: worker.average(_PATIENCE_S, quantity="a"),
    "b": lambda worker: worker.average(_PATIENCE_S, quantity="b"),
}
"""Each has a line of its own, since a node tells averages apart by their line."""


class Program(NamedTuple):
    """Letters of `_LINES`: those that run once, and those that are then repeated for ever."""

    opening: str
    loop: str


class Member(Worker):
    """One life of a process. It ends when its node refuses a call, unless the programs are `stubborn`."""

    def __init__(self, scenario, place, node, team):
        super().__init__(scenario, place, node)
        self.team = team
        """Which network it is meant to be in."""
        self.calls, self.resting, self.refused = [], False, False

    def serve(self):
        scenario = self.scenario
        opening, loop = scenario.program
        if not scenario.formed:
            self.node.wait_for(scenario.sizes[self.team], _PATIENCE_S)
        for letter in itertools.chain(opening, itertools.cycle(loop)):
            self.calls.append(call := _LINES[letter](self))
            self.refused |= isinstance(call.error, InputError) and not scenario.stubborn
            if self.refused or self.node.thread.ending:
                self.node.close()
                return
            self._rest()

    def _rest(self):
        self.resting = True
        self.sleep(_PACE_S * self.pick.uniform(0.5, 1) / len(self.scenario.program.loop))
        while self.scenario.between_calls:
            self.sleep(_PACE_S)
        self.resting = False

    def means(self, since):
        """The averages that have returned after this time."""
        return [each for each in self.calls if each.verb == "average" and each.info and each.ended_at > since]


class Scenario:
    """A kind of fault calls `form`, does its harm, and returns when that has ended."""

    def __init__(self, seed, kind=None):
        self.kind = kind or SOAKED[seed % len(SOAKED)]
        self.pick = pick = random.Random(f"service {seed}")
        self.nodes = JoinedNodes(seed, pick.choice(_LINK_FAULTS), failure_timeout=TIMEOUT_S)
        self.network = self.nodes.network
        self.method, self.mixing, self.on_failure = pick.choice(["tree", "tree", "gossip"]), {}, "continue"
        self.story, self.calls = [f"{self.kind}, {self.method}, {self.network.faults}"], []
        self.workers, self.sizes, self.program = {}, {}, Program("", "a")
        self.graph = None
        """The neighbours that the nodes list, unless they join."""
        self.formed = self.between_calls = self.stubborn = False
        self.gone = set()
        """Workers that run, but will never be heard of again."""
        self.healing_timeouts = math.inf

    def tell(self, text):
        self.story.append(f"{self.network.now:8.3f} {text}")

    # For the kinds of fault

    def choose_program(self, *programs):
        self.program = Program(*self.pick.choice(programs))
        self.tell(f"{self.program}")

    def start(self, place, through=(0,), team="red", program=Member.serve, listens=True):
        """Start a worker, or kill it and start it again."""
        if self.graph:
            self.tell(f"START {place}, which lists {list(self.graph[place])}")
            around = {str(other): other for other in self.graph[place]}
            node = self.nodes.start(place, around, on_failure=self.on_failure)
        else:
            self.tell(f"START {place} of {team} through {through}")
            node = self.nodes.join(place, through, listens, on_failure=self.on_failure)
        self.workers[place] = worker = Member(self, place, node, team)
        if program:
            worker.run(program)
        return worker

    def form(self, places, through=(0,), team="red"):
        """Start a network, and let it work until every line has run."""
        self.sizes[team], self.formed = len(places), False
        workers = [self.start(place, through, team) for place in places]
        lines = len("".join(self.program))
        worked = self.network.run_until(
            lambda: all(len(each.calls) >= lines for each in workers), _PATIENCE_S
        )
        assert worked, "the network did not form"
        self.formed = True
        self.wait(self.pick.random())
        return workers

    def wait(self, timeouts):
        self.network.run_for(timeouts * TIMEOUT_S)

    def wait_for_messages(self, most):
        """Calls are short beside the rests, so a moment inside one is found by counting messages."""
        counts = self.network.counts
        goal = counts["sent"] + self.pick.randint(0, most)
        self.network.run_until(lambda: counts["sent"] >= goal, TIMEOUT_S)

    def hold_between_calls(self):
        """Keep the workers from their next call, until the fault has ended."""
        rested = self.network.run_until(lambda: all(each.resting for each in self.running()), _PATIENCE_S)
        assert rested, "the workers never rest together"
        self.between_calls = True

    def kill(self, place):
        self.tell(f"KILL {place}")
        self.nodes.crash(place)

    def close(self, place):
        self.tell(f"CLOSE {place}")
        self.workers[place].node.close()
        self.gone.add(self.workers[place])

    def running(self):
        alive = (each for each in self.workers.values() if not each.node.thread.ending)
        return [each for each in alive if each not in self.gone and not each.refused]

    def check_unharmed(self, workers):
        for worker in workers:
            for call in worker.calls:
                assert not call.error, f"a call of the healthy {worker.place} failed: {call.error}"

    # What must hold

    def _healed_at(self, since):
        """When the last worker got a mean of its whole network, or inf."""
        running, times = self.running(), [since]
        for worker in running:
            team = {str(each.place) for each in running if each.team == worker.team}
            whole = (call.ended_at for call in worker.means(since) if set(call.info.members) == team)
            times.append(min(whole, default=math.inf))
        return max(times)

    def _check_calls(self):
        for call in self.calls:
            if call.verb == "average" and call.info:
                used = calls_in(call.result, map(int, call.info.members), self.calls)
                assert {each.worker.team for each in used} == {call.worker.team}, "two networks have merged"
        check_calls(self.calls, self.graph or _ANY_LINKS)

    def play(self):
        try:
            unharmed = KINDS[self.kind](self)
            self.tell("THE FAULT HAS ENDED")
            self.between_calls, since = False, self.network.now
            while self._healed_at(since) == math.inf and self.network.now < since + _PATIENCE_S:
                self.wait(0.1)
            self.healing_timeouts = (self._healed_at(since) - since) / TIMEOUT_S
            self.wait(1.5)  # Strangers and lost members are asked for twice in a time-out.
            self._check_calls()
            self.check_unharmed(unharmed)
            assert self.healing_timeouts < math.inf, "the network did not heal"
        finally:
            self.nodes.stop()
        return f"{self.kind}: healed"


def play(seed, kind=None):
    return Scenario(seed, kind).play()


def replay(seed, kind=None):
    scenario = Scenario(seed, kind)
    try:
        return scenario.play()
    finally:
        print(*scenario.story, sep="\n")
