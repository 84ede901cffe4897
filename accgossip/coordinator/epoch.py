"""One epoch: the largest connected part of the joined agents, and all that they are told."""

from collections.abc import Iterable
from concurrent.futures import Future
from dataclasses import dataclass, field, replace

from accgossip.coordinator.options import RunOptions
from accgossip.coordinator.roster import Process, Roster
from accgossip.coordinator.windows import Windows
from accgossip.methods.plan import Plan
from accgossip.methods.rounds import neighbor_weights
from accgossip.roles import messages as m
from accgossip.topologies.network import Network
from accgossip.wire.codec import raw, raw_values


@dataclass
class Epoch:
    """The `members` of an epoch, in the order of the nodes of `network`, and the names of those `lost`."""

    roster: Roster
    members: list[Process]
    network: Network
    lost: list[str]
    planning: Future[Plan] | None = None
    unready: set[Process] = field(default_factory=set)
    windows: Windows | None = None
    """None until the epoch is set up, and once the run is ending."""

    @classmethod
    def largest(cls, roster: Roster, whole: Network, cut: Iterable[tuple[int, int]]) -> "Epoch":
        """The largest connected part of `whole` that has agents, without the `cut` links."""
        alive = sorted(roster.agents)
        indices = [alive[i] for i in whole.subnetwork(alive, cut).components()[0]]
        lost = [whole.names[index] for index in sorted(set(range(whole.n)) - set(indices))]
        return cls(roster, [roster.agents[index] for index in indices], whole.subnetwork(indices, cut), lost)

    def brief(self, number: int, plan: Plan, now: float) -> None:
        """Tell the collector all that it needs to measure the epoch."""
        assert self.roster.collector
        width, names = self.roster.width or 0, list(self.roster.columns or ())
        if len(names) != (width or 1):
            names = [f"value_{k + 1}" for k in range(width)] or ["value"]
        addresses = [process.hello.address for process in self.members]
        brief = m.Brief(
            epoch=number,
            plan=plan.to_json(),
            columns=names,
            vector=width > 0,
            addresses=addresses,
            lost=self.lost,
        )
        self.roster.collector.channel.send(brief, now)

    def set_up(self, number: int, plan: Plan, run_options: RunOptions, now: float) -> None:
        """Brief the collector, and give each agent its place, with a value if it brought none."""
        collector, values, used = self.roster.collector, self.roster.values, self.network
        assert collector
        self.planning, self.unready = None, {collector, *self.members}
        self.brief(number, plan, now)
        if plan.sweep:  # It may leave many links out, and those need no connection.
            used = replace(used, edges=used.edges[sorted(set(plan.sweep.edges))])
        weights = neighbor_weights(used, plan.rounds.weighted) if plan.rounds else None
        for index, (process, around) in enumerate(zip(self.members, used.neighbors(), strict=True)):
            value = None
            if process.hello.width is None and values is not None:
                row = values[process.index]
                value = raw(row) if row.ndim else float(row)
            setup = m.Setup(
                epoch=number,
                index=index,
                node=used.names[index],
                value=value,
                momentum=plan.settings.momentum,
                neighbors=[m.Contact(other, self.members[other].hello.address) for other in around],
                collector=collector.hello.address,
                weights=raw_values(weights[index]) if weights else None,
            )
            process.channel.send(setup, now)
        self.windows = Windows(plan, run_options, self.roster.width or 1)

    def broadcast(self, now: float) -> bool:
        """Send the windows that are due, and say whether there were any."""
        sent = False
        while self.windows and now >= self.windows.due_at:
            stop, steps = self.windows.take()
            for index, own in steps.items():
                self.members[index].channel.send(m.Window(stop, own), now)
            sent = True
        return sent

    def abandon(self, now: float) -> None:
        """Have the agents that are left wait for another epoch."""
        for process in self.members:
            if process.id in self.roster.processes:
                process.channel.send(m.Standby(), now)
        if self.planning:
            self.planning.cancel()

    def stop(self, stop: m.Stop, now: float) -> None:
        """Stop every process. Only those who took part may report the run's success as their own."""
        taking_part = {self.roster.collector, *self.members}
        for process in self.roster.processes.values():
            if process in taking_part or stop.status in m.UNFINISHED:
                own = stop
            elif process.index is not None:
                own = m.Stop("failed", "this node was cut off, and is not in the average", 0)
            elif process.hello.node is not None:
                own = m.Stop("failed", "another agent holds this node", 0)
            else:
                own = m.Stop(stop.status, "this agent was not needed: every node was taken", 0)
            process.channel.send(own, now)
