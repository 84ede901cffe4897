"""Seeded faults against `Node.track`. Once they stop, every node must settle on the mean of its part."""

import random

import networkx as nx
import numpy as np

from tests.faults.network import LinkFaults
from tests.node.fake import address
from tests.node.track.fake import TrackingNodes

_GRAPHS = [
    nx.path_graph(2),
    nx.path_graph(3),
    nx.path_graph(4),
    nx.cycle_graph(3),
    nx.cycle_graph(4),
    nx.cycle_graph(3),
    nx.star_graph(3),
    nx.lollipop_graph(3, 1),
]
_INTERVAL_S, _TIMEOUT_S = 0.2, 3.0


class Scenario:
    def __init__(self, seed):
        self.pick = pick = random.Random(f"tracking {seed}")
        graph = pick.choice(_GRAPHS)
        self.width = pick.choices([None, 2, 128], [24, 5, 1])[0]
        faults = LinkFaults(
            drop=pick.choice([0, 0, 0.1, 0.3]),
            repeat=pick.choice([0, 0.2]),
            delay_s=pick.choice([0.001, 0.001, 0.001, 0.01, 0.1]),
            jitter_s=pick.choice([0, 0, 0.01, 0.1]),
            late=pick.choice([0, 0, 0.03]),
            late_s=0.8,
            burst=3,  # More would cut a link now and then, and links must come to hold still.
        )
        rates = {place: pick.uniform(0.975, 1.025) for place in graph}
        self.nodes = TrackingNodes(graph, seed, faults, start=False, rates=rates, failure_timeout=_TIMEOUT_S)
        self.running, self.frozen, self.cuts = set(), set(), set()
        self.story = [graph.edges, faults]

    def value(self, size=1.0):
        if self.width is None:
            return size * self.pick.uniform(-1, 1)
        return np.resize([size * self.pick.uniform(-1, 1), self.pick.uniform(-1, 1)], self.width)

    # What can happen at a place

    def restart(self, place):
        self.nodes.start(place)
        self.running.add(place)
        self.frozen.discard(place)
        if self.pick.random() < 0.9:
            self.reopen(place)

    def kill(self, place):
        if place in self.running:
            self.nodes.crash(place)
            self.running.discard(place)
            self.frozen.discard(place)

    def leave(self, place):
        if place in self.running - self.frozen:
            self.nodes.nodes[place].close()
            self.nodes.trackers.pop(place, None)
            self.running.discard(place)

    def reopen(self, place):
        if place in self.running - self.frozen:
            self.close(place)
            interval = _INTERVAL_S * self.pick.choice([1, 1, 1, 0.7])
            self.nodes.open(place, self.value(), interval=interval, momentum=self.pick.random() < 0.9)

    def close(self, place):
        if place in self.nodes.trackers.keys() - self.frozen:
            self.nodes.close(place)

    def change(self, place, size=1.0):
        if place in self.nodes.trackers.keys() - self.frozen:
            self.nodes.update(place, self.value(size))

    def spike(self, place):
        self.change(place, self.pick.choice([1e6, 1e18, 1e300]))

    def pause(self, place):
        if place in self.running:
            self.nodes.freeze(place, blocked=self.pick.random() < 0.3)
            self.frozen.add(place)

    def resume(self, place):
        if place in self.frozen:
            self.nodes.thaw(place)
            self.frozen.discard(place)

    def cut(self, place):
        other = self.pick.choice(list(self.nodes.graph[place]))
        self.nodes.network.cut(address(place), address(other), both_ways=self.pick.random() < 0.7)
        self.cuts.add((place, other))

    def isolate(self, place):
        for other in self.nodes.graph[place]:
            self.nodes.cut(place, other)
            self.cuts.add((place, other))

    def heal(self, place):
        self.nodes.network.heal()
        self.cuts.clear()

    def play(self):
        nodes, pick, network = self.nodes, self.pick, self.nodes.network
        places = list(nodes.graph)
        for place in places:
            if pick.random() < 0.9:
                self.restart(place)
        events = [self.restart, self.kill, self.leave, self.reopen, self.close, self.change, self.spike]
        events += [self.restart, self.spike, self.pause, self.resume, self.cut, self.isolate, self.heal]
        for _ in range(pick.randrange(1, 8)):
            network.run_for(
                pick.choice([0, 0.01, 0.1, 0.3, 0.3, 0.6, 1, 1.2 * _TIMEOUT_S]) * pick.uniform(0.8, 1.2)
            )
            event, place = pick.choice(events), pick.choice(places)
            self.story.append(f"{network.now:.3f}: {event.__name__} {place}")
            event(place)
        network.run_for(pick.choice([0, 0.3, 0.6]))
        if pick.random() < 0.5:
            self.heal(None)
        for place in places:
            self.resume(place)
        network.run_for(0.01)
        for place in list(nodes.trackers):
            if np.abs(nodes.inputs[place]).max() > 1:
                self.change(place)
        tolerance = pick.choice([1e-5, 1e-5, 1e-5, 1e-10])  # Most of a seed's time goes into settling.
        # A session that began to time out before the faults stopped may still end, so it must settle twice.
        for _ in range(2):
            network.run_for(_INTERVAL_S)
            nodes.settle(tolerance, self.cuts, within_s=600, step_s=3 * _INTERVAL_S)
        assert not any(nodes.nodes[place].thread.peer.dropped for place in self.running), (
            "a frame was refused"
        )
        return self.outcome()

    def outcome(self):
        states = [self.nodes.state(place) for place in self.nodes.trackers]
        if not states:
            return "no tracker was left"
        restarted = any(np.max(state.epochs.count) > 1 for state in states)
        fell_back = any(state.guard.fallbacks for state in states)
        return "settled" + ", in a later epoch" * restarted + ", after a fallback" * fell_back


def play(seed):
    """Play one scenario, and say how it ended. Raises AssertionError, with its story, if it ended wrong."""
    scenario = Scenario(seed)
    try:
        return scenario.play()
    except Exception as error:
        error.add_note("\n".join(map(str, scenario.story)))
        raise
    finally:
        scenario.nodes.stop()
