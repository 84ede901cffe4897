"""What must hold of a simulated run, whatever befell it."""

from collections import defaultdict
from dataclasses import replace

import networkx as nx
import numpy as np

from accgossip.methods.plan import Plan, make_plan
from accgossip.roles import messages as m
from accgossip.simulator.simulation import simulate_plan
from accgossip.topologies.network import Network
from accgossip.wire.codec import decode, floats
from tests.faults.cluster import COLLECTOR

UNFINISHED = ("failed", "interrupted")


class Ledger:
    """Reads the agents' reports off the wire, so it also sees the epochs that were given up."""

    def __init__(self, cluster):
        self._cluster = cluster
        self._members = {}
        self._samples = defaultdict(dict)
        cluster.network.taps[COLLECTOR] = self._note

    def _note(self, data):
        frame = decode(data)
        if isinstance(frame.message, m.Brief):
            self._members[frame.message.epoch] = Plan.from_json(frame.message.plan).network.names
        elif isinstance(frame.message, m.Report):
            self._samples[frame.epoch, frame.message.stop][frame.sender] = floats(frame.message.samples)

    @property
    def was_running(self):
        return bool(self._samples)

    def check_sums(self):
        for (epoch, stop), reports in self._samples.items():
            if len(reports) == len(self._members[epoch]):
                total = inputs_of(self._cluster, self._members[epoch]).sum(axis=0)
                leak = np.abs(sum(reports.values()).reshape(-1, total.size) - total).max(initial=0.0)
                assert leak < 1e-9, f"the sum is off by {leak:g} in epoch {epoch}, before tick {stop}"


def inputs_of(cluster, names):
    return cluster.inputs[[cluster.names.index(name) for name in names]]


def stated_network(result):
    return Network.from_record(result._detail["network"])


def as_graph(network):
    graph = nx.Graph((network.names[i], network.names[j]) for i, j in network.edges.tolist())
    graph.add_nodes_from(network.names)
    return graph


def check_numbers(cluster, result):
    """Even a run that was cut short holds the simulator's values, for the network and tick that it states."""
    network, settings = stated_network(result), cluster.plan.settings
    finished = result.status not in UNFINISHED
    if not finished and not result.values:
        return
    if not finished:
        settings = replace(settings, ticks=result.ticks, max_ticks=None)
    plan = make_plan(network, settings)
    expected = simulate_plan(plan, inputs_of(cluster, network.names), cluster.columns, compile=False)
    assert (result.ticks, result.values) == (expected.ticks, expected.values), "not the simulator's values"
    assert result.true_average == expected.true_average
    assert not finished or result.status == expected.status
    left_out = [name for name in cluster.names if name not in result.values]
    assert set(left_out) <= set(result.lost), f"{left_out} are left out, and lost is {result.lost}"
    assert not finished or result.lost == left_out


def check_endings(cluster, result):
    """No process claims a success or a value that the result does not bear out, or fails with no reason."""
    if cluster.coordinator.done and cluster.coordinator.status not in UNFINISHED:
        assert result and result.status == cluster.coordinator.status
    for agent in cluster.agents:
        if agent.ending and agent.ending.status not in UNFINISHED and agent.value is not None:
            assert agent.ending.status == result.status
            assert np.array_equal(agent.value, result.values[agent.node]), f"agent {agent.node} differs"
    for member in (cluster.collector, *cluster.agents):
        assert not member.ending or member.ending.status != "failed" or member.ending.reason


def check_blame(cluster, result, harmed, cut):
    """Only the `harmed` nodes and the `cut` links are given up, with what they cut off."""
    whole = as_graph(cluster.plan.network)
    sound = nx.restricted_view(whole, harmed, cut)
    if result.status == "failed":
        if cluster.run_options.on_failure == "continue":
            assert not sound, f"gave up with {list(sound)} unharmed: {result.reason}"
        else:
            named = set(result.lost)
            # Heartbeats that come very late make a dead agent seem alive, and then its link is named.
            misled = cluster.network.faults.late_s > cluster.run_options.failure_timeout / 2
            of_a_link = tuple(result.lost) in cut or (misled and len(named) == 2 and named & harmed)
            assert named and (named <= harmed or of_a_link), result.reason
            assert all(repr(name) in result.reason for name in result.lost), result.reason
        return
    stated = as_graph(stated_network(result))
    assert all(whole.has_edge(*link) for link in stated.edges)
    for link in sound.edges:
        assert stated.has_edge(*link) or not set(link) & set(stated), f"the sound link {link} was dropped"
    assert len(stated) >= max(map(len, nx.connected_components(sound)), default=0), "a smaller part went on"
    assert cluster.run_options.on_failure == "continue" or (result.epochs == 1 and not result.lost)
