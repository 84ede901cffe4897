"""How nodes that know only their neighbours come to share one plan.

Every node floods its links. The node with the first name sees that it is elected once no node that
the links mention is missing. It alone computes the parameters, since eigensolvers differ between
hosts, and floods them.
"""

from collections import deque
from concurrent.futures import Future
from dataclasses import dataclass

from accgossip.errors import InputError
from accgossip.methods.plan import Plan, Planner
from accgossip.node.messages import Chosen, Links
from accgossip.node.neighbors import Neighbors, twins
from accgossip.topologies.network import Network, canonical_edges
from accgossip.wire.codec import WireError


@dataclass(frozen=True)
class Place:
    """A node's place in the network, and in the spanning tree that carries the checks."""

    run: int
    plan: Plan
    index: int
    addresses: dict[int, str]
    parent: str | None
    children: frozenset[str]


class Discovery:
    def __init__(self, neighbors: Neighbors, planner: Planner) -> None:
        self._neighbors, self._planner = neighbors, planner
        self._ids: dict[str, int] = {}
        self._around: dict[str, list[str]] = {}
        self.planning: Future[Plan] | None = None
        self.place: Place | None = None

    def announce(self, now: float) -> None:
        """Flood this node's links, as soon as every neighbour has greeted it."""
        own = self._neighbors
        if own.name not in self._around and own.all_greeted:
            ids = [own.id, *(neighbor.id or 0 for neighbor in own.by_name.values())]
            self.learn(Links([own.name, *own.by_name], ids), None, now)

    def learn(self, links: Links, source: str | None, now: float) -> None:
        if not links.names or len(links.names) != len(links.ids):
            raise WireError("links that do not match their ids")
        for name, node_id in zip(links.names, links.ids, strict=True):
            if self._ids.setdefault(name, node_id) != node_id:
                raise InputError(twins(name))
        if links.names[0] in self._around:
            return
        self._around[links.names[0]] = links.names[1:]
        self._neighbors.flood(links, now, source)
        if len(self._around) == len(self._ids) and min(self._ids) == self._neighbors.name:
            index = {name: k for k, name in enumerate(sorted(self._ids))}
            pairs = [(index[name], index[other]) for name, others in self._around.items() for other in others]
            self.planning = self._planner(Network(tuple(index), canonical_edges(pairs)))

    def poll(self, now: float) -> None:
        if self.planning and self.planning.done():
            planning, self.planning = self.planning, None
            if error := planning.exception():
                raise InputError(f"no parameters could be computed for this network: {error}")
            self.adopt(Chosen(self._neighbors.id, planning.result().to_json()), None, now)

    def adopt(self, chosen: Chosen, source: str | None, now: float) -> None:
        if self.place:
            return
        plan, own = Plan.from_json(chosen.plan), self._neighbors
        names, around = plan.network.names, plan.network.neighbors()
        index = names.index(own.name) if own.name in names else None
        if index is None or {names[k] for k in around[index]} != own.by_name.keys():
            raise InputError(f"the network that was found does not have the links of {own.name!r}")
        own.flood(chosen, now, source)
        parents = _tree(around)
        self.place = Place(
            chosen.run,
            plan,
            index,
            {k: own.by_name[names[k]].channel.address for k in around[index]},
            names[parents[index]] if index else None,
            frozenset(names[k] for k in around[index] if k and parents[k] == index),
        )


def _tree(around: list[list[int]]) -> dict[int, int]:
    """Each node's parent, breadth first from node 0."""
    parents, queue = {0: 0}, deque([0])
    while queue:
        node = queue.popleft()
        for other in around[node]:
            if other not in parents:
                parents[other] = node
                queue.append(other)
    return parents
