"""One seed gives a network of real `Node`s, their programs and their faults. `play` checks every result.

Each call's value carries a serial number in a component of its own, so a mean shows whose calls are in it.
"""

import random
from dataclasses import dataclass

import networkx as nx
import numpy as np

from accgossip import GossipError, InputError, OutOfStepError
from accgossip.node.average.service import AverageService
from tests.faults.network import NO_FAULTS, LinkFaults
from tests.node.fake import FakeNodes, address

TIMEOUT_S = 2.0
PLACES = 6
ATOL = 1e-4


class Unreadable:
    def __array__(self, *arguments, **options):
        raise OSError("the disk has gone")


@dataclass
class Call:
    place: int
    life: object
    number: int
    tag: int | None
    value: np.ndarray
    weight: float
    result: object = None
    info: object = None
    ended_at: float = np.inf


class Scenario:
    def __init__(self, seed):
        self.chance = chance = random.Random(f"node {seed}")
        size = chance.randint(2, PLACES - 1)
        graph = chance.choice([nx.path_graph, nx.cycle_graph, nx.cycle_graph, lambda n: nx.star_graph(n - 1)])
        lossy = LinkFaults(drop=0.1, repeat=0.1, jitter_s=0.004, late=0.02, late_s=0.2, burst=3)
        slow = LinkFaults(delay_s=0.01, bytes_per_s=30_000)
        self.on_failure, self.tagged = chance.choice(["abort", "continue"]), chance.random() < 0.5
        self.method, self.pace_s = chance.choice(["gossip", "tree", "tree"]), chance.choice([0.3, 1.0, 2.0])
        faults = chance.choice([NO_FAULTS, lossy, slow])
        self.nodes = FakeNodes(graph(size), seed, faults, start=False, on_failure=self.on_failure)
        self.network = self.nodes.network
        self.calls, self.story, self.harmful = (
            [],
            [f"{self.on_failure}, tagged={self.tagged}, {faults}"],
            True,
        )
        self.down = set()

    def tell(self, text):
        self.story.append(f"{self.network.now:8.3f} {text}")

    def start(self, place, **options):
        self.tell(f"start {place}")
        self.down.discard(place)
        timeout_s = TIMEOUT_S * self.chance.choice([1, 1, 1, 1.5])
        self.nodes.start(place, failure_timeout=timeout_s, accept_new=place == 0, **options)
        self.nodes.spawn(place, lambda node: self.program(place, node))

    def program(self, place, node):
        chance, step = self.chance, 0
        for number in range(10_000):
            self.nodes.sleep(chance.choice([0.0, self.pace_s * chance.random()]))
            value = np.zeros(2 * PLACES + 1)
            value[[place, PLACES + place, -1]] = 1, len(self.calls), chance.gauss(0, 10)
            tag = step if self.tagged else None
            call = Call(place, node, number, tag, value, chance.choice([1.0, 1.0, 0.5, 3.0]))
            self.calls.append(call)
            mishap = chance.random() if self.harmful else 1.0
            given = Unreadable() if mishap < 0.02 else value * np.nan if mishap < 0.04 else value
            timeout = 0.3 * chance.random() + 0.001 if mishap < 0.12 else 5 * TIMEOUT_S
            try:
                call.result = node.average(given, call.weight, ATOL, timeout, tag=tag, method=self.method)
                call.info, step = node.last, step + 1
            except OutOfStepError as error:
                call.result, step = error, max(step, *error.tags.values())
            except (GossipError, OSError) as error:
                call.result, step = error, step + isinstance(error, InputError | OSError)
                if "is closed" in str(error):
                    return
            call.ended_at = self.network.now
            self.tell(
                f"{place} call {number} tag {tag}: {call.info.members if call.info else repr(call.result)}"
            )
            if call.info and len(call.info.members) == 1:
                self.nodes.sleep(0.2)

    def harm(self):
        chance, nodes, network = self.chance, self.nodes, self.network
        place = chance.choice(sorted(nodes.nodes.keys() - self.down) or [0])
        if chance.random() < 0.7:  # In the middle of a call.
            network.run_until(lambda: nodes.nodes[place].thread.peer.service(AverageService).attempt, 3.0)
            network.run_for(0.02 * chance.random() ** 2)
        kind = chance.choice(["crash", "close", "restart", "freeze", "block", "cut", "partition", "join"])
        later = network.now + TIMEOUT_S * chance.choice([0.1, 0.7, 1.3, 2.5])
        self.tell(f"{kind} {place} until {later:.3f}")
        if kind in ("crash", "close"):
            self.down.add(place)
            nodes.crash(place) if kind == "crash" else nodes.nodes[place].close()
            network.at(later, lambda: place in self.down and self.restart(place))
        elif kind == "restart":
            self.restart(place)
        elif kind in ("freeze", "block"):
            nodes.freeze(place, blocked=kind == "block")
            network.at(later, lambda: nodes.thaw(place))
        elif kind == "cut":
            network.cut(
                address(place), address(chance.choice(list(nodes.graph[place]))), chance.random() < 0.7
            )
            network.at(later, network.heal)
        elif kind == "partition":
            some = chance.sample(sorted(nodes.nodes), len(nodes.nodes) // 2)
            network.partition(map(address, some), [address(k) for k in nodes.nodes if k not in some])
            network.at(later, network.heal)
        elif (new := len(nodes.graph)) < PLACES:
            nodes.graph.add_edge(new, 0)
            self.start(new)

    def restart(self, place):
        # Node 0 accepts newcomers, so its next life need not list them.
        known = [k for k in self.nodes.graph[place] if place or k < self.founders]
        self.start(place, around={str(k): k for k in known})

    def play(self):
        nodes, network, chance = self.nodes, self.network, self.chance
        self.founders = len(nodes.graph)
        try:
            for place in chance.sample(list(nodes.graph), self.founders):
                self.start(place)
                network.run_for(chance.choice([0.0, 0.0, 0.5]) * chance.random())
            for _ in range(chance.randint(1, 3)):
                network.run_for(self.pace_s * chance.random())
                self.harm()
            network.run_for(2.5 * TIMEOUT_S)
            self.harmful, healed_at = False, network.now
            self.tell("healed")
            whole = network.run_until(lambda: self.all_have_a_full_mean(healed_at), 12 * TIMEOUT_S)
            self.check_results()
            assert whole, "the network did not heal"
            for node in nodes.nodes.values():
                node.close()
            assert network.run_until(lambda: not network.machines, 3 * TIMEOUT_S), "a node did not close"
        finally:
            nodes.stop()
        return f"average, {self.on_failure}{', tagged' * self.tagged}: healed"

    def all_have_a_full_mean(self, since):
        count = len(self.nodes.graph)
        if not self.story[-1].endswith(")"):  # Only a call that has just ended can change the answer.
            return False
        recent = [call for call in self.calls[-4 * count :] if call.info and call.ended_at > since]
        return len({call.place for call in recent if len(call.info.members) == count}) == count

    def check_results(self):
        offsets = {}
        for call in sorted((call for call in self.calls if call.info), key=lambda call: call.ended_at):
            places = [int(name) for name in call.info.members]
            used = [self.calls[round(call.result[PLACES + k] / call.result[k])] for k in places]
            assert [each.place for each in used] == places, "the mean is not of the members that it names"
            weights = np.array([each.weight for each in used], np.longdouble)  # Finer than any bound.
            exact = weights @ np.array([each.value for each in used]) / weights.sum()
            assert np.abs(call.result - exact).max() <= call.info.error_bound <= ATOL, "the mean is wrong"
            assert {each.tag for each in used} == {call.tag}, "steps were mixed"
            if not self.tagged:
                assert any(each is call for each in used), "the caller's own value is not in the mean"
            if not self.tagged and self.on_failure == "abort":
                # A newcomer that a restarted node has forgotten is left out, and then joins the present call.
                offsets = {
                    pair: gap
                    for pair, gap in offsets.items()
                    if {each.name for each in pair} <= set(call.info.members)
                }
                for other in used:
                    gap = other.number - call.number
                    assert offsets.setdefault((call.life, other.life), gap) == gap, "calls have shifted"
            if self.on_failure == "abort" and 0 in places:
                assert set(places) >= set(range(self.founders)), "a listed node was left out"


def play(seed):
    return Scenario(seed).play()


def replay(seed):
    scenario = Scenario(seed)
    try:
        scenario.play()
    finally:
        print(list(scenario.nodes.graph.edges), scenario.method, *scenario.story, sep="\n")
