"""A container is killed, cut off or restarted in the middle of a run."""

import json

import pytest

import accgossip
from tests.containers.engine import docker, exit_codes, logs

pytestmark = pytest.mark.containers

VALUES = {"0": 1.0, "1": 2.0, "2": 6.0, "3": 1000.0}
TICKS = 240


@pytest.fixture
def running(project, deployment, tmp_path):
    """Starts a ring of four, paced so that an epoch outlasts the fault."""

    def start(on_failure):
        (tmp_path / "values.json").write_text(json.dumps(VALUES))
        pace = ["--ticks", TICKS, "--rate", 16, "--failure-timeout", 4, "--on-failure", on_failure]
        ring = project(deployment("cycle:4", "--values", tmp_path / "values.json", *pace))
        ring.compose("up", "--detach")
        ring.await_log("epoch 1: 4 agents")
        return ring

    return start


def codes(ring):
    """Of the coordinator, the collector and each node."""
    return exit_codes(*map(ring.container, ["coordinator", "collector", *(f"node-{n}" for n in VALUES)]))


def test_a_killed_container_is_named_and_ends_the_run(running):
    ring = running("abort")
    docker("kill", ring.container("node-3"))
    assert codes(ring) == [3, 3, 3, 3, 3, 137]
    result = ring.result()
    assert (result["status"], result["lost"]) == ("failed", ["3"])
    assert "'3'" in result["reason"]


def test_the_others_go_on_without_a_disconnected_container(running):
    ring = running("continue")
    docker("network", "disconnect", ring.network, ring.container("node-3"))
    assert codes(ring) == [0, 0, 0, 0, 0, 3]
    assert "the coordinator was silent" in logs(ring.container("node-3"))
    result = ring.result()
    assert result["lost"] == ["3"]
    assert result["values"] == pytest.approx({"0": 3.0, "1": 3.0, "2": 3.0}, abs=1e-9)


def test_a_restarted_container_rejoins(running):
    ring = running("continue")
    docker("kill", ring.container("node-3"))
    ring.await_log("epoch 2: 3 agents")
    docker("start", ring.container("node-3"))
    assert codes(ring) == [0] * 6
    result = ring.result()
    assert (result["lost"], result["epochs"]) == ([], 3)
    assert result["values"] == accgossip.simulate("cycle:4", VALUES, ticks=TICKS).values
