"""The docker-compose.yml at the root of the checkout, and its image."""

import json
import os
import time

import pytest

import accgossip
from tests.containers import images
from tests.containers.engine import call, docker, exit_codes, inspect, logs
from tests.processes import ROOT

pytestmark = pytest.mark.containers

ENDLESS = {
    "ACCGOSSIP_AGENTS": "3",
    "ACCGOSSIP_TICKS": "1000000",
    "ACCGOSSIP_RATE": "50",
    "ACCGOSSIP_FAILURE_TIMEOUT": "60",
}


def test_up_converges_and_a_second_up_keeps_the_first_results(project, version, tmp_path):
    user = os.geteuid() or 4321
    os.chown(images.clone(tmp_path) / "docker-compose.yml", user, -1)
    root = project(tmp_path, version, build=tmp_path)

    output = root.compose("up").stdout
    assert "converged after" in output
    assert len(root.containers("agent")) == 8
    assert exit_codes(*root.containers()) == [0] * 10
    first = root.result()
    assert first["values"] == accgossip.simulate("cycle:8").values
    saved = tmp_path / "results" / "run-1"
    assert saved.stat().st_uid == saved.parent.stat().st_uid == user
    assert all(path.stat().st_mode & 0o004 for path in saved.iterdir())

    changed = {"ACCGOSSIP_AGENTS": "4", "ACCGOSSIP_TOPOLOGY": "star:4", "ACCGOSSIP_METHOD": "acc1"}
    root.compose("up", "--exit-code-from=collector", **changed)
    assert root.result(2)["values"] == accgossip.simulate("star:4", method="acc1").values
    assert root.result(1) == first


def test_a_running_cluster_is_closed_to_outsiders(project, tmp_path):
    root = project(images.clone(tmp_path), **ENDLESS)
    root.compose("up", "--detach")
    root.await_log("epoch 1: 3 agents")
    assert inspect(root.network)["Internal"]
    for container in root.containers():
        processes = docker("top", container, "-o", "pid,uid,comm").splitlines()
        assert [row.split()[1] for row in processes if "python" in row] == ["10001"]

    # Without the cluster's volume, this agent makes a key of its own.
    beside = ["docker", "run", "--rm", f"--network={root.network}", "--env=ACCGOSSIP_COORDINATOR=coordinator"]
    wrong = call(*beside, "--env=ACCGOSSIP_KEY=/keys/cluster.key", images.IMAGE, "agent", check=False)
    assert wrong.returncode == 2
    assert "another cluster key" in wrong.stderr
    keyless = call(*beside, images.IMAGE, "agent", "--insecure", check=False)
    assert keyless.returncode == 2
    assert "needs a cluster key" in keyless.stderr

    secret = docker("exec", root.container("coordinator"), "cat", "/keys/cluster.key").split(":")[1]
    for container in root.containers():
        assert inspect(container)["State"]["Running"]
        assert secret not in logs(container) + str(inspect(container))


def test_down_needs_no_kill_and_saves_what_was_measured(project, version, tmp_path):
    root = project(images.clone(tmp_path), version, **ENDLESS)
    root.compose("up", "--detach")
    root.await_log("epoch 1: 3 agents")
    since = time.time()
    root.compose("down")
    codes = docker(
        "events",
        f"--since={since}",
        f"--until={time.time()}",
        "--filter=event=die",
        f"--filter=label=com.docker.compose.project={root.name}",
        "--format={{.Actor.Attributes.exitCode}}",
    )
    assert codes.split() == ["130"] * 5  # A container that had to be killed has 137.
    assert root.result()["status"] == "interrupted"


def test_members_stop_at_once_when_the_coordinators_name_has_gone(project, tmp_path):
    root = project(images.clone(tmp_path), **ENDLESS)
    root.compose("up", "--detach")
    root.await_log("epoch 1: 3 agents")
    docker("kill", root.container("coordinator"))
    root.compose("stop")
    assert exit_codes(root.container("collector"), *root.containers("agent")) == [130] * 4


def test_the_image_is_not_root_and_holds_no_key(checkout):
    search = "id -u; ls -A /keys; grep -rlE 'accgossip-key-1:[0-9a-f]{64}' /opt/accgossip/accgossip; true"
    assert docker("run", "--rm", "--network=none", "--entrypoint=sh", images.IMAGE, "-c", search) == "10001"


def test_compose_works_from_the_wheel_in_the_image(checkout):
    script = "accgossip compose path:2 --out /tmp/site >&2 && cat /tmp/site/image/Dockerfile"
    written = docker("run", "--rm", "--network=none", "--entrypoint=sh", images.IMAGE, "-c", script)
    assert written == (ROOT / "Dockerfile").read_text().strip()


def test_the_image_runs_a_network_that_needs_the_sparse_solvers(checkout):
    inspected = docker("run", "--rm", "--network=none", images.IMAGE, "inspect", "star:1300", "--json")
    assert json.loads(inspected)["lambda2"] == pytest.approx(1, rel=0.1)
