"""Real nodes with trackers on the fake network, each with a clock of its own."""

import math

import networkx as nx
import numpy as np

from tests.node.fake import FakeNodes, address


class _Clocked:
    """Stands between the fake network and one node, whose clock runs at `rate`."""

    def __init__(self, network, rate):
        self._network, self._rate = network, rate

    def __getattr__(self, name):
        return getattr(self._network, name)

    # The network, as the node sees it

    @property
    def now(self):
        return self._network.now * self._rate

    def at(self, when, action):
        self._network.at(when / self._rate, action)

    def add(self, where, peer):
        self._peer = peer
        self._network.add(where, self)

    def transport(self, where):
        transport, rate = self._network.transport(where), self._rate
        alive_at = transport.alive_at
        transport.alive_at = lambda other, since, now: alive_at(other, since / rate, now / rate) * rate
        return transport

    # The node, as the network sees it

    @property
    def done(self):
        return self._peer.done

    @property
    def wake_at(self):
        return self._peer.wake_at / self._rate

    def receive(self, data, now):
        self._peer.receive(data, now * self._rate)

    def timer(self, now):
        self._peer.timer(max(now * self._rate, self._peer.wake_at))


class TrackingNodes(FakeNodes):
    """`trackers` and `inputs` hold, by place, the open tracker named "default" and its latest input."""

    def __init__(self, *arguments, rates=None, **options):
        self.rates, self.trackers, self.inputs = rates or {}, {}, {}
        super().__init__(*arguments, **options)

    def start(self, place, *arguments, **options):
        if place in self.nodes:
            self.crash(place)
        network = self.network
        if place in self.rates:
            self.network = _Clocked(network, self.rates[place])
        try:
            return super().start(place, *arguments, **options)
        finally:
            self.network = network

    def crash(self, place):
        super().crash(place)
        self.trackers.pop(place, None)

    def open(self, place, x, **options):
        self.trackers[place], self.inputs[place] = self.nodes[place].track(x, **options), x
        return self.trackers[place]

    def open_all(self, inputs, **options):
        return [self.open(place, x, **options) for place, x in enumerate(inputs)]

    def update(self, place, x):
        self.trackers[place].update(x)
        self.inputs[place] = x

    def close(self, place):
        self.trackers.pop(place).close()

    def state(self, place):
        return self.trackers[place]._tracker.state

    def momentum(self, place):
        return self.state(place).momentum(len(self.state(place).links))

    def cut(self, i, j):
        self.network.cut(address(i), address(j))

    def errors(self, without=()):
        """For each component, the furthest that an estimate is from the exact mean of its connected part."""
        graph = nx.restricted_view(self.graph.subgraph(self.trackers), (), without)
        errors = []
        for part in nx.connected_components(graph):
            columns = np.array([np.ravel(self.inputs[place]) for place in part], dtype=float).T.tolist()
            mean = [math.fsum(column) / len(part) for column in columns]
            errors += [abs(np.ravel(self.state(place).estimate()) - mean) for place in part]
        return np.max(errors, axis=0) if errors else np.zeros(1)

    def settle(self, tolerance=1e-10, without=(), within_s=120.0, step_s=0.25):
        """Let time pass until every estimate is within the tolerance."""
        deadline = self.network.now + within_s
        while not (self.errors(without) <= tolerance).all():
            assert self.network.now < deadline, f"the errors are still {self.errors(without)}"
            self.network.run_for(step_s)
