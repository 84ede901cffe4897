"""Each role as a command of its own, over TCP. No launcher sees an exit here, so only time-outs do."""

import contextlib
import signal
import threading

import pytest

import accgossip
from accgossip.roles.messages import Answer, Ask, Offer
from tests.faults.relay import Relay
from tests.processes import finish, free_addresses, result_of, start, wait_until

TIMEOUT_S = 2.0
RUNNING = "the gossip begins"
"""Logged once every process has answered. At "epoch 1", the last one's Welcome may not have left yet."""
VALUES = [1.0, 2.0, 6.0, 11.0]


class Deployment:
    def __init__(self, folder, held):
        self._log, self._held = folder / "coordinator.log", held
        self.address, *self._spare = free_addresses(5)
        self.agents = {}

    def _start(self, *arguments, **options):
        process = self._held.enter_context(start(*arguments, **options))
        self._held.callback(process.kill)
        return process

    def relay(self, target, **faults):
        return self._held.enter_context(contextlib.closing(Relay(target, **faults)))

    def behind(self, **faults):
        """A relay, and the flags by which a member has all that is sent to it pass through."""
        listen = self._spare.pop()
        relay = self.relay(listen, **faults)
        return relay, ["--listen", listen, "--advertise", relay.address]

    def coordinate(self, topology, *flags, timeout_s=TIMEOUT_S):
        with self._log.open("w") as log:
            flags = ["-v", "--listen", self.address, "--failure-timeout", timeout_s, *flags]
            self.coordinator = self._start("coordinator", topology, *flags, stderr=log)

    def collect(self, *flags):
        self.collector = self._start("collector", "--coordinator", self.address, "--json", *flags)

    def agent(self, node, *flags):
        flags = ["--node", node, "--value", VALUES[node], *flags]
        self.agents[node] = self._start("agent", "--coordinator", self.address, *flags)
        return self.agents[node]

    def logged(self):
        return self._log.read_text()

    def wait_for(self, words):
        wait_until(lambda: words in self.logged())

    def start_all(self, n):
        self.collect()
        for node in range(n):
            self.agent(node)
        self.wait_for(RUNNING)

    def succeeds(self, graph, ticks):
        """The result, having checked it against the simulator and every process's exit."""
        result = result_of(finish(self.collector))
        assert result["values"] == accgossip.simulate(graph, VALUES[: len(self.agents)], ticks=ticks).values
        assert {finish(each).returncode for each in (self.coordinator, *self.agents.values())} == {0}
        return result


@pytest.fixture
def roles(no_orphans, tmp_path):
    with contextlib.ExitStack() as held:
        yield Deployment(tmp_path, held)


@pytest.mark.parametrize("victim", ["coordinator", "collector"])
def test_all_exit_with_the_reason_when_the_coordinator_or_the_collector_dies(roles, victim):
    roles.coordinate("path:2", "--ticks", 10**12, "--rate", 100)
    roles.start_all(2)
    getattr(roles, victim).kill()
    survivor = roles.collector if victim == "coordinator" else roles.coordinator
    for ended in map(finish, (survivor, *roles.agents.values())):
        said = ended.stdout + (roles.logged() if ended.stderr is None else ended.stderr)
        assert ended.returncode == 3 and f"the {victim} was silent for 2 s" in said


def test_a_member_exits_when_the_coordinator_dies_before_its_welcome_arrives(roles):
    roles.coordinate("path:2")
    roles.collect(*roles.behind(swallow=lambda frame: True)[1])
    roles.wait_for("the collector joined")
    roles.coordinator.kill()
    ended = finish(roles.collector)
    assert ended.returncode == 3 and "was lost before it admitted this process" in ended.stderr


def test_a_restarted_agent_and_one_that_wakes_both_rejoin(roles):
    roles.coordinate("cycle:4", "--ticks", 30, "--rate", 10, "--on-failure", "continue")
    roles.wait_for("listening")
    # The replacement is started first and kept out by a relay, so that a slow start cannot make it late.
    knocked, let_in = threading.Event(), threading.Event()
    gate = roles.relay(roles.address, swallow=lambda frame: knocked.set() or not let_in.is_set())
    replacement = roles.agent(1, "--coordinator", gate.address)
    for node in range(4):
        roles.agent(node)
    assert knocked.wait(60)
    roles.collect()
    roles.wait_for(RUNNING)
    roles.agents[2].send_signal(signal.SIGSTOP)
    roles.agents[1].kill()
    roles.agents[1] = replacement
    let_in.set()
    wait_until(lambda: any("'2'" in line and "silent" in line for line in roles.logged().splitlines()))
    roles.agents[2].send_signal(signal.SIGCONT)
    result = roles.succeeds("cycle:4", 30)
    assert result["lost"] == [] and result["epochs"] > 1


def test_reconnects_on_every_channel_change_nothing(roles):
    roles.coordinate("cycle:3", "--ticks", 60, "--window", 6, timeout_s=5)
    roles.wait_for("listening")  # Until then the relay would hang up on all, as on a wrong key.
    front = roles.relay(roles.address, hang_up_at=[20])
    roles.address = front.address
    relays, flags = zip(*(roles.behind(hang_up_at=[20]) for _ in range(4)), strict=True)
    roles.collect(*flags[3])
    for node in range(3):
        roles.agent(node, *flags[node])
    result = roles.succeeds("cycle:3", 60)
    assert result["epochs"] == 1 and result["resent"] and all(relay.hang_ups for relay in (front, *relays))


def test_a_link_that_stays_cut_is_dropped(roles):
    def from_node_0(frame):
        return isinstance(frame.message, Offer | Ask | Answer) and frame.sender == 0 and frame.seq > 10

    roles.coordinate("cycle:3", "--ticks", 40, "--on-failure", "continue")
    roles.agent(2, *roles.behind(swallow=from_node_0)[1])
    roles.start_all(2)
    result = roles.succeeds("path:3", 40)
    assert (result["lost"], result["edges"], result["epochs"]) == ([], 2, 2)
    assert "the link between '0' and '2' was silent" in result["reason"]
