"""Embedded nodes on the fake network."""

from concurrent.futures import Future
from fractions import Fraction

import networkx as nx
import numpy as np

from accgossip.errors import InputError
from accgossip.methods.plan import make_plan
from accgossip.methods.settings import Settings
from accgossip.node.peer import Peer
from accgossip.node.request import make_request
from tests.faults.network import NO_FAULTS, FakeNetwork


def address(place):
    return f"tcp://host-{place}:1"


def plan_at_once(network):
    future = Future()
    future.set_result(make_plan(network, Settings(sampling="tuned")))
    return future


def exact_mean(arrays, weights=None):
    """In rational arithmetic, as a flat list."""
    weights = [Fraction(float(w)) for w in weights or [1] * len(arrays)]
    columns = np.array([np.ravel(array) for array in arrays], dtype=float).T.tolist()
    return [sum(w * Fraction(x) for w, x in zip(weights, c, strict=True)) / sum(weights) for c in columns]


def error_of(result, exact):
    return max(abs(Fraction(float(x)) - mean) for x, mean in zip(np.ravel(result), exact, strict=True))


class Peers:
    """The node at place k of the graph is named str(k), unless `names` says otherwise."""

    def __init__(self, graph, seed=0, faults=NO_FAULTS, names=None, start=True):
        self.graph = nx.convert_node_labels_to_integers(graph)
        self.network = FakeNetwork(seed, faults)
        self.names = names or {}
        self.peers, self.outcomes = {}, {place: [] for place in self.graph}
        self.ticks = set()
        for place in self.graph if start else ():
            self.start(place)

    def name(self, place):
        return self.names.get(place, str(place))

    def start(self, place, around=None):
        network, own = self.network, address(place)
        around = {self.name(k): k for k in self.graph[place]} if around is None else around
        routes = {name: (address(k), own) for name, k in around.items()}
        peer = Peer(
            network.transport(own),
            self.name(place),
            network.new_id(),
            routes,
            plan_at_once,
            10.0,
            network.now,
        )
        self.peers[place] = network.add(own, peer)

    def call(self, place, array, weight=1.0, atol=None, timeout=60.0, then=lambda: None):
        try:
            request = make_request(array, weight, atol)
        except InputError as error:
            self.peers[place].decline(str(error), self.network.now)
            self.outcomes[place].append(error)
            return

        def deliver(outcome):
            if isinstance(outcome, tuple):
                self.ticks.add(outcome[1])
                outcome = request.restore(outcome[0])
            self.outcomes[place].append(outcome)
            self.network.at(self.network.now, then)

        self.peers[place].average(request, timeout, deliver, self.network.now)

    def close(self, place):
        self.peers[place].close(self.network.now)

    def collect(self, places=None, within_s=61.0):
        """The oldest outcome of each place, once all have one."""
        places = list(self.graph if places is None else places)
        assert self.network.run_until(lambda: all(self.outcomes[place] for place in places), within_s)
        return [self.outcomes[place].pop(0) for place in places]

    def average(self, arrays, weights=None, **options):
        self.ticks.clear()
        for place, array in enumerate(arrays):
            self.call(place, array, weights[place] if weights else 1.0, **options)
        return self.collect()
