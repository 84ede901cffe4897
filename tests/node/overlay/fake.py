"""Nodes that join through an address, on the fake network. The node at place k is named str(k)."""

import networkx as nx

from tests.faults.network import NO_FAULTS
from tests.node.fake import FakeNode, address
from tests.node.jobs import Job

TIMEOUT_S = 4.0


class JoinedNodes(Job):
    def __init__(self, seed=0, faults=NO_FAULTS, **options):
        super().__init__(nx.empty_graph(0), seed, faults, **{"failure_timeout": TIMEOUT_S, **options})

    def join(self, place, through=(0,), listens=True, **options):
        """Start the node at a place, or kill and restart it. `through` holds places and addresses."""
        if place in self.nodes:
            self.crash(place)
        join = [each if isinstance(each, str) else address(each) for each in through]
        listen = address(place) if listens else None
        node = FakeNode(
            self.network,
            self.name(place),
            listen,
            join=join,
            machine=address(place),
            **self._options | options,
        )
        self.nodes[place] = node
        self.outcomes.setdefault(place, [])
        self._lives.append(node)
        return node

    def grow(self, places, **options):
        """Start these nodes at once, and wait until every running node has one view of them all."""
        for place in places:
            self.join(place, **options)
        assert self.settle(), "the nodes did not form one network"
        return self

    def forget(self, place):
        """Let go of a node that has ended."""
        self._lives.remove(self.nodes.pop(place))
        del self.outcomes[place]

    def partition(self, some):
        others = self.running().keys() - set(some)
        self.network.partition(map(address, some), map(address, sorted(others)))

    def running(self):
        return {place: node for place, node in self.nodes.items() if not node.thread.ending}

    def membership(self, place):
        return self.nodes[place].thread.peer.membership

    def agree(self, places=None):
        """Whether these nodes have one view, which holds them and nobody else."""
        places = list(self.running() if places is None else places)
        views = [self.membership(place).view for place in places]
        names = tuple(sorted(map(self.name, places)))
        return all(views) and len({view.id for view in views}) == 1 and views[0].network.names == names

    def settle(self, places=None, within_s=2 * TIMEOUT_S):
        ends_at = self.network.now + within_s
        while not self.agree(places) and self.network.now < ends_at:
            self.network.run_for(0.05)
        return self.agree(places)

    def links(self):
        """The sessions that really stand, as a graph of names."""
        graph = nx.Graph()
        for node in self.running().values():
            graph.add_node(node.name)
            graph.add_edges_from((node.name, other) for other in node.thread.peer.links.up)
        return graph
