"""`coordinator`, `collector` and `agent` as separate commands, on loopback."""

import json

import pytest

import accgossip
from accgossip.errors import InputError
from accgossip.wire import addresses
from tests.commands import invoke
from tests.launch.test_compose import SAMPLE
from tests.processes import finish, free_addresses, result_of, start, wait_until


class Cluster:
    """Starts roles that share one coordinator's address. Their logs can be read while they run."""

    def __init__(self, folder):
        (self.address,) = free_addresses(1)
        self._folder, self._logs = folder, {}

    def start(self, *arguments, env=None):
        path = self._folder / f"{len(self._logs)}.log"
        shared = {
            "ACCGOSSIP_LISTEN" if arguments[0] == "coordinator" else "ACCGOSSIP_COORDINATOR": self.address
        }
        with path.open("w") as log:
            process = start(*arguments, env={**shared, **(env or {})}, stderr=log)
        self._logs[process] = path
        return process

    def await_log(self, process, text):
        wait_until(lambda: text in self._logs[process].read_text())

    def end(self, process, code=0):
        done = finish(process)
        done.stderr = self._logs[process].read_text()
        assert done.returncode == code and "Traceback" not in done.stderr, done.stderr
        return done

    def result(self, collector, *others):
        for process in others:
            self.end(process)
        return result_of(self.end(collector))

    def close(self):
        for process in self._logs:
            process.kill()
            process.wait()
            process.stdout.close()


@pytest.fixture
def cluster(tmp_path, no_orphans):
    made = Cluster(tmp_path)
    yield made
    made.close()


def test_members_may_start_first_and_are_given_free_nodes(cluster):
    collector, agents = cluster.start("collector", "--json"), [cluster.start("agent") for _ in range(2)]
    for member in (collector, *agents):
        cluster.await_log(member, f"waiting for the coordinator at {cluster.address}")
    coordinator = cluster.start("coordinator", "path:2", "--seed", 4)
    assert cluster.result(collector, coordinator)["values"] == accgossip.simulate("path:2", seed=4).values
    assert sorted(cluster.end(agent).stdout[:14] for agent in agents) == ["node '0' holds", "node '1' holds"]


def test_the_coordinator_names_whom_it_waits_for_and_agents_bring_their_values(cluster, tmp_path):
    coordinator = cluster.start("coordinator", "path:2")
    cluster.await_log(coordinator, "waiting for the collector and 2 of 2 agents, for '0', '1'")
    first = cluster.start("agent", "--node", 1, "--value", "[0.1, 7]")
    cluster.await_log(coordinator, "1 of 2 agents, for '0'")
    assert "no node 'nine'" in cluster.end(cluster.start("agent", "--node", "nine"), code=2).stderr
    (tmp_path / "value").write_text("0.7 -2\n")
    second = cluster.start("agent", "--node", 0, "--value-file", tmp_path / "value")
    result = cluster.result(cluster.start("collector", "--json"), coordinator, first, second)
    assert result["values"] == accgossip.simulate("path:2", {"0": [0.7, -2], "1": [0.1, 7]}).values


def test_variables_set_the_flags_and_named_agents_mix_with_free_ones(cluster, tmp_path):
    values, out = tmp_path / "values.csv", tmp_path / "out"
    values.write_text("node,load\n0,1.5\n1,2.5\n2,9\n")
    settings = {"TOPOLOGY": "path:3", "VALUES": values, "METHOD": "acc1", "TICKS": 30, "SEED": 8}
    coordinator = cluster.start(
        "coordinator", "--seed=2", env={f"ACCGOSSIP_{k}": str(v) for k, v in settings.items()}
    )
    free = [cluster.start("agent") for _ in range(2)]
    named = cluster.start("agent", env={"ACCGOSSIP_NODE": "0", "ACCGOSSIP_VALUE": "-40"})
    collector = cluster.start("collector", env={"ACCGOSSIP_OUT": str(out), "ACCGOSSIP_JSON": "1"})
    result = cluster.result(collector, coordinator, named, *free)
    assert result["values"] == accgossip.simulate("path:3", [-40, 2.5, 9], "acc1", seed=2, ticks=30).values
    assert result["columns"] == ["load"]
    assert json.loads((out / "result.json").read_text()) == result


def test_others_use_the_advertised_address(cluster):
    coordinator = cluster.start("coordinator", "path:2")
    cluster.await_log(coordinator, "listening on")
    listen, closed = free_addresses(2)
    unreachable = cluster.start(
        "agent", "--node=x", "--listen", listen, "--advertise", closed, "--join-timeout=1"
    )
    assert f"can it reach this process at {closed}" in cluster.end(unreachable, code=3).stderr
    # The host is given and the port is found.
    by_name = cluster.start("agent", "--listen=127.0.0.1", "--advertise=localhost")
    others = coordinator, by_name, cluster.start("agent")
    assert cluster.result(cluster.start("collector", "--json"), *others)["status"] == "converged"


def test_a_deployment_refuses_an_agent_with_no_value(cluster):
    coordinator = cluster.start("coordinator", "--deployment", SAMPLE)
    assert "--value" in cluster.end(cluster.start("agent"), code=2).stderr
    coordinator.terminate()
    cluster.end(coordinator, code=130)


def test_no_role_waits_for_ever(cluster):
    (closed,) = free_addresses(1)
    agent = cluster.start("agent", "--coordinator", closed, "--join-timeout=0.3")
    coordinator = cluster.start("coordinator", "path:2", "--join-timeout=0.3")
    assert f"nothing answered at {closed}" in cluster.end(agent, code=3).stderr
    assert "waiting for the collector and 2 of 2 agents" in cluster.end(coordinator, code=3).stderr


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["coordinator"], "needs a TOPOLOGY"),
        (["coordinator", "path:2", "--listen=127.0.0.1:70000"], "is not an address"),
        (["agent", "--value=1"], "add --node"),
        (["agent", "--node=a", "--value=1,5"], "--value: '1,5'"),
        (["agent", "--coordinator=0.0.0.0"], "must name one host"),
        (["agent", "--advertise=0.0.0.0"], "names no host"),
        (["collector", "--join-timeout=0"], "--join-timeout must be"),
    ],
)
def test_bad_input_is_named(arguments, complaint):
    assert complaint in invoke(*arguments, code=2).output


def test_addresses_are_completed():
    assert addresses.parse("lab-3", 7700) == addresses.parse("tcp://lab-3:7700") == "tcp://lab-3:7700"
    assert addresses.parse("[::1]:0") == "tcp://[::1]:*"
    with pytest.raises(InputError, match="not an address"):
        addresses.parse("lab-3")
