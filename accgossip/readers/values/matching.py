"""Which row of the values belongs to which node."""

import shlex
from collections.abc import Callable, Sequence
from functools import cached_property

from accgossip.errors import listing
from accgossip.readers.graphs.raw_graph import Component
from accgossip.readers.names import NodeIndex, natural_order, node_name, repeats
from accgossip.readers.source import Reporter
from accgossip.topologies.network import Network


class Matcher:
    """Matches by id, or by label where every node has a label of its own; never by a mix of the two."""

    def __init__(self, network: Network) -> None:
        self.network, self.n = network, network.n
        self.all_names = network.all_names if isinstance(network, Component) else network.names
        self.counts = {self.n, len(self.all_names)}
        """How many values with no ids can fit: one for each node, also before any were left out."""
        self._indexes = {"id": NodeIndex(network.names)}
        labels = [node_name(label) for label in network.labels or ()]
        self._shared_labels = repeats(labels)
        if labels and all(labels) and not self._shared_labels:
            self._indexes["label"] = NodeIndex(labels)

    def __contains__(self, name: str) -> bool:
        return any(name in index for index in self._indexes.values())

    def coverage(self, names: Sequence[str]) -> int:
        """How many nodes these names would give a row."""
        return max(_covered(index, names) for index in self._indexes.values())

    def could_rename(self, names: Sequence[str]) -> bool:
        """Whether matching by order would be sound advice: the names are in order, or like no node's."""
        if len(names) not in self.counts:
            return False
        known = {name.casefold() for name in (*self.network.names, *(self.network.labels or ()))}
        unlike = known.isdisjoint(node_name(name).casefold() for name in names)
        return unlike or natural_order(names) == list(range(len(names)))

    def respelled(self, names: Sequence[str]) -> list[str]:
        """The names, with each that differs from just one node's in letter case alone written as that."""
        folded = self._folded
        return [name if name in self else folded.get(node_name(name).casefold(), name) for name in names]

    @cached_property
    def _folded(self) -> dict[str, str]:
        known = {*self.network.names, *(self.network.labels or ())}
        shared = set(repeats(name.casefold() for name in known))
        return {name.casefold(): name for name in known if name.casefold() not in shared}

    def drop_advice(self, nodes: Sequence[int]) -> str:
        """How to go on without nodes that have no value, for the end of a message."""
        if len(nodes) == self.n:
            return ""
        flags = " ".join(f"--drop {shlex.quote(self.network.names[i])}" for i in nodes[:12])
        return f"; to go on without {'them' if len(nodes) > 1 else 'it'}, give {flags}" + " …" * (
            len(nodes) > 12
        )

    def lacking(self, what: str, nodes: Sequence[int], known: Sequence[str] = ()) -> str:
        """Say that nodes have no `what`. They are called by their `known` names, or else by their ids."""
        names = known or self.network.names
        return f"no {what} for node{'s' * (len(nodes) > 1)} {listing(names[i] for i in nodes)}"

    def by_name(
        self,
        names: Sequence[str],
        reporter: Reporter,
        place: Callable[[int], str],
        advice: str = "",
        what: str = "value",
    ) -> list[int]:
        """For each node, the index of its name. A node must be named exactly once."""
        kind, index = max(self._indexes.items(), key=lambda item: _covered(item[1], names))
        reporter.explain(f"rows matched to nodes by {kind}")
        rows: dict[int, int] = {}
        outside = []
        for row, name in enumerate(names):
            node = index.find(name)
            if node is None:
                outside.append(name)
            elif rows.setdefault(node, row) != row:
                raise reporter.error(
                    f"node {name!r} is repeated; it is also in {place(rows[node])}", place(row)
                )
        if len(rows) < self.n:
            known = self.network.labels if kind == "label" and self.network.labels else self.network.names
            missing = [node for node in range(self.n) if node not in rows]
            # Where the table may have been misread, leaving nodes out would give a wrong average.
            sound = not outside or (not advice and 2 * len(rows) > self.n)
            sentences = [self.lacking(what, missing, known) + self.drop_advice(missing) * sound]
            if outside:
                sentences.append(f"These names are not in the graph: {listing(outside)}")
                if self._shared_labels and not set(outside).isdisjoint(self.network.labels or ()):
                    sentences.append(f"Use ids, since the labels {listing(self._shared_labels)} repeat")
            raise reporter.error(". ".join(filter(None, [*sentences, advice])))
        if outside:
            reporter.notify(f"ignored the values of nodes that are not in the graph: {listing(outside)}")
        return [rows[node] for node in range(self.n)]

    def nodes_of(self, names: Sequence[str], reporter: Reporter) -> list[int | None]:
        """For each name its node, or None outside the graph. Names may repeat."""
        index = max(self._indexes.values(), key=lambda index: _covered(index, names))
        nodes = {name: index.find(name) for name in dict.fromkeys(names)}
        if outside := [name for name, node in nodes.items() if node is None]:
            reporter.notify(f"ignored the values of nodes that are not in the graph: {listing(outside)}")
        return [nodes[name] for name in names]

    def by_position(self, count: int, reporter: Reporter, advice: str = "") -> list[int]:
        """For each node, its rank in the natural order of the names."""
        names = self._names_for(count, reporter, advice)
        ordered = [names[i] for i in natural_order(names)]
        reporter.notify(
            "no node ids, so the values are taken in the natural order of the node names: "
            + listing(ordered, 3)
        )
        return self._ranks(ordered)

    def in_node_order(self, count: int, reporter: Reporter, advice: str = "") -> list[int]:
        """For each node, its index in values that follow the graph's own order."""
        return self._ranks(self._names_for(count, reporter, advice))

    def _ranks(self, names: Sequence[str]) -> list[int]:
        if names is self.network.names:
            return list(range(self.n))
        rank = {name: i for i, name in enumerate(names)}
        return [rank[name] for name in self.network.names]

    def _names_for(self, count: int, reporter: Reporter, advice: str) -> Sequence[str]:
        """Values with no names must fit the nodes exactly: no other rule says which ones to leave out."""
        if count not in self.counts:
            whole = f" ({len(self.all_names)} before some were left out)" * (len(self.counts) > 1)
            advice = advice or "Give each value its node's name, above all where nodes are left out"
            raise reporter.error(
                f"{count} values with no node ids, for a graph of {self.n} nodes{whole}. {advice}"
            )
        if count == self.n:
            return self.network.names
        reporter.notify(f"the {count} values fit the whole graph; those of the nodes left out are ignored")
        return self.all_names


def _covered(index: NodeIndex, names: Sequence[str]) -> int:
    return len(set(map(index.find, set(names))) - {None})
