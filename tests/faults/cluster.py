"""The production coordinator, collector and agents, joined by the fake network."""

import functools
from concurrent.futures import Future

import numpy as np

from accgossip.agent.agent import Agent
from accgossip.collector.collector import Collector
from accgossip.coordinator.coordinator import Coordinator
from accgossip.coordinator.options import RunOptions
from accgossip.methods.plan import make_plan
from accgossip.methods.settings import Settings
from accgossip.readers import load_network
from tests.faults.network import NO_FAULTS, FakeNetwork

COORDINATOR, COLLECTOR = "ipc://coordinator", "ipc://collector"


@functools.cache
def network_of(topology):
    return load_network(topology, seed=0, notify=print)


class Cluster:
    """Nothing starts until `start`. `width` None gives scalars.

    Agents `bring` their "value" and name, only their "name", or "nothing"; the coordinator gives the rest.
    """

    def __init__(
        self, topology, settings=None, run_options=None, *, width=None, bring="value", faults=NO_FAULTS
    ):
        self.plan = make_plan(network_of(topology), settings or Settings(tol=1e-6))
        self.run_options, self.names = run_options or RunOptions(), self.plan.network.names
        self.network = FakeNetwork(self.plan.settings.seed, faults)
        shape = (len(self.names), width) if width else len(self.names)
        self.inputs = np.random.default_rng(self.plan.settings.seed).normal(5.0, 3.0, shape)
        self.columns = [f"c{k}" for k in range(width or 1)]
        self.planning_s = 0.05
        self.results, self.log = [], []
        self.tick = 0
        """Of the collector's latest sample."""
        self.agents = []
        """Every agent that ever started."""
        self.addresses = {}
        """Where the latest agent that was started for each node listens."""
        self.run = self.network.new_id()
        self._bring = bring

    def start(self, without=()):
        self.start_coordinator()
        self.start_collector()
        for node in self.names:
            if node not in without:
                self.start_agent(node)
        return self

    def start_coordinator(self):
        network, values = self.network, None if self._bring == "value" else self.inputs
        self.coordinator = Coordinator(
            network.transport(COORDINATOR),
            self.run,
            self.plan,
            self.run_options,
            values,
            self.columns,
            self._plan_later,
            self.log.append,
            network.now,
        )
        network.add(COORDINATOR, self.coordinator)

    def start_collector(self):
        network = self.network
        self.collector = Collector(
            network.transport(COLLECTOR),
            COLLECTOR,
            COORDINATOR,
            self.results.append,
            self._note_progress,
            self.run_options.join_timeout,
            network.now,
            network.new_id,
        )
        network.add(COLLECTOR, self.collector)

    def start_agent(self, node, address=None):
        network = self.network
        address = self.addresses[node] = address or f"ipc://agent-{len(self.agents)}"
        row = self.inputs[self.names.index(node)]
        name = None if self._bring == "nothing" else node
        value = (row if row.ndim else float(row)) if self._bring == "value" else None
        transport, timeout_s = network.transport(address), self.run_options.join_timeout
        agent = Agent(
            transport, transport, address, COORDINATOR, name, value, timeout_s, network.now, network.new_id
        )
        self.agents.append(network.add(address, agent))
        return agent

    def _note_progress(self, point):
        self.tick = point.tick

    def _plan_later(self, survivors):
        future = Future()

        def finish():
            if not future.cancelled():
                future.set_result(make_plan(survivors, self.plan.settings))

        self.network.at(self.network.now + self.planning_s, finish)
        return future

    def interrupt(self, address):
        """As Ctrl-C at the coordinator or the collector."""
        if address == COORDINATOR:
            self.coordinator.interrupt(self.network.now)
        else:
            self.collector.end("interrupted", "", self.network.now)

    def run_to_epoch(self, number, and_s=0.1):
        """Let the epoch be set up, and then run for a moment."""
        assert self.network.run_until(lambda: f"epoch {number}:" in "".join(self.log), 600), self.log
        self.network.run_for(and_s)
        return self

    def finish(self, within_s=600):
        """Wait until every machine has ended, and return the result, if there is one."""
        network = self.network
        assert network.run_until(lambda: not network.machines, within_s), f"{list(network.machines)} hang"
        assert len(self.results) <= 1, "the result was delivered twice"
        return self.results[0] if self.results else None
