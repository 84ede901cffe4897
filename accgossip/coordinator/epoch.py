"""Who takes part in an epoch: the largest connected part of the joined agents, and what each is told."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

from accgossip.arrays import Floats
from accgossip.coordinator.roster import Process, Roster
from accgossip.methods.plan import Plan
from accgossip.methods.rounds import neighbor_weights
from accgossip.roles import messages as m
from accgossip.topologies.network import Network
from accgossip.wire.codec import raw, raw_values


@dataclass(frozen=True)
class EpochMembers:
    """The agents of an epoch, their network, and the names of the nodes that it leaves out."""

    members: list[Process]
    """In the order of the nodes of `network`."""
    network: Network
    lost: list[str]

    @classmethod
    def largest(cls, whole: Network, roster: Roster, cut: Iterable[tuple[int, int]]) -> "EpochMembers":
        """The largest connected part of `whole` that has agents, without the `cut` links."""
        alive = sorted(roster.agents)
        indices = [alive[i] for i in whole.subnetwork(alive, cut).components()[0]]
        lost = [whole.names[index] for index in sorted(set(range(whole.n)) - set(indices))]
        return cls([roster.agents[index] for index in indices], whole.subnetwork(indices, cut), lost)

    def same_as(self, other: "EpochMembers") -> bool:
        """Whether it has the same processes and as many links."""
        return self.members == other.members and self.network.m == other.network.m

    @property
    def addresses(self) -> list[str]:
        """Where each member listens."""
        return [process.hello.address for process in self.members]

    def brief(self, epoch: int, plan: Plan, columns: Sequence[str] | None, width: int) -> m.Brief:
        """For the collector. `width` is 0 for scalars."""
        names = list(columns or ())
        if len(names) != (width or 1):
            names = [f"value_{k + 1}" for k in range(width)] or ["value"]
        return m.Brief(epoch, plan.to_json(), json.dumps(names), width > 0, self.addresses, self.lost)

    def setups(
        self, epoch: int, plan: Plan, values: Floats | None, collector: str
    ) -> Iterator[tuple[Process, m.Setup]]:
        """`values` has a row for each node, which goes to an agent that brought no value."""
        addresses, momentum, used = self.addresses, plan.settings.momentum, self.network
        if plan.sweep:  # It may leave many links out, and those need no connection.
            used = replace(used, edges=used.edges[sorted(set(plan.sweep.edges.tolist()))])
        weights = neighbor_weights(used, plan.rounds.weighted) if plan.rounds else None
        for index, (process, around) in enumerate(zip(self.members, used.neighbors(), strict=True)):
            value = None
            if process.hello.width is None and values is not None:
                row = values[process.index]
                value = raw(row) if row.ndim else float(row)
            name, reachable = self.network.names[index], [addresses[neighbor] for neighbor in around]
            own = raw_values(weights[index]) if weights else None
            yield process, m.Setup(epoch, index, name, value, momentum, around, reachable, collector, own)

    def stops(self, roster: Roster, stop: m.Stop) -> Iterator[tuple[Process, m.Stop]]:
        """Only those who took part may report the run's success as their own."""
        taking_part = {roster.collector, *self.members}
        for process in roster.processes.values():
            if process in taking_part or stop.status in m.UNFINISHED:
                yield process, stop
            elif process.index is not None:
                yield process, m.Stop("failed", "this node was cut off, and is not in the average", 0)
            elif process.hello.node is not None:
                yield process, m.Stop("failed", "another agent holds this node", 0)
            else:
                yield process, m.Stop(stop.status, "this agent was not needed: every node was taken", 0)
