"""A graph as its file gave it, and the one way from there to a `Network`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from accgossip.arrays import Floats, Ints
from accgossip.errors import listing
from accgossip.limits import check_graph_size
from accgossip.readers.names import NodeIndex, natural_order, node_name, repeats
from accgossip.readers.options import GraphOptions
from accgossip.readers.source import Reporter, printable
from accgossip.topologies.network import Network, canonical_edges


@dataclass(frozen=True, eq=False)
class Component(Network):
    """The part of a graph that is left by --drop or --largest-component."""

    all_names: tuple[str, ...] = ()
    """The nodes of the whole graph, since values with no ids may have been written for all of them."""


@dataclass
class RawGraph:
    """Nodes in the file's order, and links that may be directed, weighted or repeated."""

    names: Sequence[str]
    pairs: Ints
    """One row of indices into `names` for each link, with any loops and repeats."""
    directed: bool = False
    weighted: bool = False
    positions: Floats | None = None
    geographic: bool = False
    labels: Sequence[str] | None = None
    advice: str = ""
    """What else may be wrong if the graph turns out to be disconnected."""
    unused: Sequence[str] = ()
    """Those of the names that the format numbers, though they are no nodes."""

    @classmethod
    def from_ends(cls, first: Sequence[str], second: Sequence[str], alone: Sequence[str] = ()) -> "RawGraph":
        """The graph of the links first[k] to second[k], with perhaps more nodes than these mention."""
        nodes: dict[str, int] = {}
        spellings = dict.fromkeys([*first, *second, *alone])
        index = {spelling: nodes.setdefault(node_name(spelling), len(nodes)) for spelling in spellings}
        ends = [np.fromiter(map(index.__getitem__, side), np.int64, len(side)) for side in (first, second)]
        return cls(list(nodes), np.column_stack(ends))

    def name_by_labels(self) -> None:
        """Swap names and labels, if every node has a label of its own."""
        labels = [node_name(label) for label in self.labels or ()]
        if labels and all(labels) and not repeats(labels):
            self.names, self.labels = labels, self.names

    def network(self, reporter: Reporter, *, sort: bool = True) -> Network:
        """The simple undirected graph, with a notice for each thing that it leaves out."""
        check_graph_size(len(self.names), len(self.pairs), reporter.name)
        if not self.names:
            raise reporter.error("the graph has no nodes")
        if broken := [name for name in self.names if not name.isascii() and printable(name) != name]:
            raise reporter.error(f"a name holds a lone surrogate, which is no character: {listing(broken)}")
        order = natural_order(self.names) if sort else list(range(len(self.names)))
        pairs = np.argsort(order)[self.pairs]
        edges = canonical_edges(pairs)
        loops = int((pairs[:, 0] == pairs[:, 1]).sum())
        if self.directed:
            reporter.notify("directed edges are read as links that work both ways")
        if self.weighted:
            reporter.notify("edge weights are ignored; every edge is a plain link")
        if loops:
            reporter.notify(f"dropped {_count(loops, 'self-loop')}")
        if repeated := len(pairs) - loops - len(edges):
            reporter.notify(f"merged {_count(repeated, 'parallel or reversed edge')}")
        return Network(
            tuple(self.names[i] for i in order),
            edges,
            None if self.positions is None else self.positions[order],
            self.geographic,
            None if self.labels is None else tuple(printable(self.labels[i]) for i in order),
        )


def connected(
    whole: Network, reporter: Reporter, options: GraphOptions, raw: RawGraph | None = None
) -> Network:
    """The network less the nodes to drop. That must be connected, unless its largest part was asked for."""
    network, advice = whole, raw.advice if raw else ""
    if leaving := (*options.drop, *(raw.unused if raw else ())):
        index = NodeIndex(whole.names)
        if unknown := [name for name in leaving if name not in index]:
            raise reporter.error(f"cannot drop {listing(unknown)}: the nodes are {listing(whole.names)}")
        if not (kept := sorted(set(range(whole.n)).difference(map(index.find, leaving)))):
            raise reporter.error("no node is left in the graph")
        network = Component(**vars(whole.subnetwork(kept)), all_names=whole.names)
    parts = network.components()
    if len(parts) == 1:
        return network
    if not options.largest_component:
        shown = [
            f"{_count(len(part), 'node')} ({listing((network.names[i] for i in part), 5)})"
            for part in parts[:6]
        ]
        more = f"; and {len(parts) - 6} more" if len(parts) > 6 else ""
        raise reporter.error(
            f"the graph is not connected{' after --drop' * bool(options.drop)}, so its nodes cannot reach "
            f"one average. It has {len(parts)} components: {'; '.join(shown)}{more}. "
            "Give --largest-component to use the largest alone" + (f". {advice}" if advice else "")
        )
    left = [network.names[i] for part in parts[1:] for i in part]
    tie = ", the first of that size" if len(parts[0]) == len(parts[1]) else ""
    reporter.notify(
        f"kept the largest of {len(parts)} components ({len(parts[0])} of {network.n} nodes{tie}); "
        f"left out {listing(left)}"
    )
    return Component(**vars(network.subnetwork(parts[0])), all_names=whole.names)


def _count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"
