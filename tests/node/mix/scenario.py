"""Programs that mix on the fake network under seeded faults. `play(seed)` checks what must hold.

Every program adds a push to its value before each call, as a training loop does. The sum of all values must
then be the sum of all inputs and pushes, whatever pauses, time-outs, bad calls and changes of links occur.
Only a crash, or a link that breaks in mid-exchange, may change it. The survivors must still come to agree.
"""

import contextlib
import random
from unittest import mock

import networkx as nx
import numpy as np

from accgossip import GossipError, InputError
from accgossip.node.values import pieces
from tests.faults.network import LinkFaults
from tests.node.fake import FakeNodes, address

GRAPHS = [
    nx.path_graph(2),
    nx.path_graph(3),
    nx.cycle_graph(3),
    nx.path_graph(4),
    nx.cycle_graph(5),
    nx.star_graph(3),
]
CALM_STEPS = 2
SIZE = 5


class Scenario:
    def __init__(self, seed):
        self.random = draw = random.Random(seed)
        self.graph = draw.choice(GRAPHS)
        self.rounds = draw.choice([1, 2])
        self.event = draw.choice(["none", "link", "join", "leave", "crash", "restart", "cut"])
        policy = draw.choice(["abort", "continue"]) if self.event in ("none", "link", "join") else "continue"
        faults = LinkFaults(
            drop=draw.choice([0, 0.05]), repeat=0.05, jitter_s=draw.choice([0, 0.01]), burst=2
        )
        self.nodes = FakeNodes(self.graph, seed, faults, on_failure=policy, failure_timeout=4.0)
        self.held, self.total, self.running, self.errors = {}, np.zeros(SIZE), set(), []
        self.victim, self.calm_from, self.calm_steps = draw.randrange(len(self.graph)), None, {}

    def spawn(self, place, returning=False):
        self.running.add(place)
        self.nodes.spawn(place, lambda node: self.program(place, node, returning))

    def program(self, place, node, returning):
        draw, step = random.Random(self.random.random()), 0
        self.held[place] = np.array([draw.uniform(-1, 1) for _ in range(SIZE)])
        for _ in range(20 * returning):
            with contextlib.suppress(InputError):  # The neighbour may be in a call with a bad structure.
                self.held[place], step = node.catch_up(self.held[place], timeout=300)
                break
            self.nodes.sleep(0.1)
        self.total += self.held[place]
        while self.calm_from is None:
            if self.event == "leave" and place == self.victim and step == 3:
                # A call that returns has handed over what earlier, failed ones had changed.
                self.held[place] = self.insist(node, self.held[place])
                node.close()
                self.running.remove(place)
                # The others' calls that took its last values may not have returned yet.
                self.calm_steps = dict.fromkeys(self.calm_steps, 0)
                return
            self.troubled_step(place, node, draw)
            step += 1
        self.calm_steps[place] = 0
        while True:
            self.held[place] = self.insist(node, self.held[place])
            self.calm_steps[place] += 1
            self.nodes.sleep(0.01)

    def insist(self, node, x):
        for _ in range(100):
            try:
                return node.mix(x, self.rounds, timeout=300)
            except InputError as error:
                self.errors.append(error)
        raise AssertionError(f"calls keep failing: {self.errors[-1]}")

    def troubled_step(self, place, node, draw):
        self.nodes.sleep(draw.choice([0.01, 0.01, 0.05, 0.4]))
        push = draw.uniform(-0.1, 0.1)
        self.held[place] = self.held[place] + push
        self.total += push
        x, options = (
            self.held[place],
            {"rounds": self.rounds, "timeout": draw.choice([0.02, 0.2, 300, 300, 300, 300])},
        )
        match draw.randrange(40):
            case 0:
                x = x * np.nan
            case 1:
                x = {place: x}
            case 2:
                options["rounds"] += 1
            case 3:
                options["momentum"] = False
        try:
            result = node.mix(x, **options)
        except GossipError as error:
            self.errors.append(error)
            return
        self.held[place] = result[place] if isinstance(result, dict) else result
        assert np.isfinite(self.held[place]).all()

    def disturb(self):
        nodes, victim, last = self.nodes, self.victim, len(self.graph) - 1
        if self.event == "link" and not self.graph.has_edge(0, last):
            self.link(0, last)
        elif self.event == "join":
            nodes.start(last + 1, around={"0": 0, str(last): last})
            for place in (0, last):
                nodes.nodes[place].add_neighbor(str(last + 1), address(last + 1))
            self.spawn(last + 1, returning=self.random.random() < 0.5)
        elif self.event == "crash":
            nodes.crash(victim)
            self.running.remove(victim)
        elif self.event == "restart":
            nodes.start(victim)
            self.spawn(victim, returning=True)
        elif self.event == "cut":
            nodes.freeze(victim)
            nodes.network.run_for(6.0)
            nodes.thaw(victim)

    def link(self, a, b):
        self.nodes.nodes[a].add_neighbor(str(b), address(b))
        self.nodes.nodes[b].add_neighbor(str(a), address(a))

    def play(self):
        network = self.nodes.network
        for place in self.graph:
            self.spawn(place)
        network.run_for(self.random.uniform(0.3, 1.0))
        self.disturb()
        network.run_for(self.random.uniform(0.3, 1.0))
        self.calm_from = network.now
        calm = lambda: all(self.calm_steps.get(place, 0) >= CALM_STEPS for place in self.running)  # noqa: E731
        assert network.run_until(lambda: calm() and self.spread() < 1e-11, 200), "a deadlock, or no agreement"
        if self.event in ("none", "link", "join", "leave"):
            assert np.abs(sum(self.held.values()) - self.total).max() < 1e-9, "the sum has changed"
        return f"{self.event}{', with errors' if self.errors else ''}"

    def spread(self):
        """The largest difference across a link between running nodes."""
        links = [(a, b) for a, b in self.graph.edges if {a, b} <= self.running]
        links += [(0, place) for place in self.running if place not in self.graph]
        return max((np.abs(self.held[a] - self.held[b]).max() for a, b in links), default=0.0)


def play(seed):
    """Raises AssertionError if an invariant breaks, and else says what kind of run it was."""
    scenario = Scenario(seed)
    try:
        with mock.patch.object(pieces, "PIECE_NUMBERS", 1 + seed % SIZE):
            return scenario.play()
    finally:
        scenario.nodes.stop()
