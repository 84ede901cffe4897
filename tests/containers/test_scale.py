"""The example of one service that is scaled up and down."""

import re
import shutil

import pytest
import yaml

from accgossip.wire.keys import write_key
from tests.containers import images
from tests.containers.engine import call, docker, exit_codes
from tests.processes import ROOT, wait_until

pytestmark = pytest.mark.containers


def all_print_their_mean(containers):
    printed = [call("docker", "logs", each) for each in containers]
    readings = [re.search(r"my reading is (\d+)", each.stderr) for each in printed]
    if not all(readings) or not all(each.stdout for each in printed):
        return False
    mean = sum(int(found[1]) for found in readings) / len(readings)
    return all(abs(float(each.stdout.split()[-1]) - mean) < 1e-4 for each in printed)


def test_the_containers_follow_the_mean_as_the_service_is_scaled(project, checkout, version):
    folder = checkout / "examples" / "scale"
    shutil.copytree(ROOT / "examples" / "scale", folder, dirs_exist_ok=True)
    service = project(folder, version)
    for count in (12, 5, 8):
        service.compose("up", "--detach", "--no-build", f"--scale=node={count}")
        containers = service.containers("node")
        assert len(containers) == count
        wait_until(lambda containers=containers: all_print_their_mean(containers), timeout=180)
    killed, survivors = containers[3:], containers[:3]  # The oldest come last.
    docker("kill", *killed)
    wait_until(lambda: all_print_their_mean(survivors), timeout=120)
    assert "sees 3 nodes" in docker("exec", survivors[0], "accgossip", "status", "localhost:7000")


def test_the_pods_of_the_kubernetes_example_find_each_other_as_plain_containers(project, tmp_path):
    """With the pod's command, user and key, on a network where the Service's name stands for them all."""
    service, deployment = yaml.safe_load_all((ROOT / "examples" / "scale" / "kubernetes.yaml").read_text())
    pod = deployment["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    write_key(key := tmp_path / "cluster.key")
    key.chmod(0o444)
    node = {
        "image": images.IMAGE,
        "entrypoint": [word.replace("$", "$$") for word in container["command"]],
        "environment": {each["name"]: each["value"] for each in container["env"]},
        "user": str(pod["securityContext"]["runAsUser"]),
        "read_only": container["securityContext"]["readOnlyRootFilesystem"],
        "volumes": [f"{key}:{container['volumeMounts'][0]['mountPath']}/{key.name}:ro"],
        "networks": ["gossip"],
    }
    name = service["metadata"]["name"]
    described = {"services": {name: node}, "networks": {"gossip": {"internal": True}}}
    (tmp_path / "docker-compose.yml").write_text(yaml.safe_dump(described))
    pods = project(tmp_path)
    pods.compose("up", "--detach", f"--scale={name}=3")
    containers = pods.containers()
    assert len(containers) == 3
    wait_until(lambda: all_print_their_mean(containers), timeout=120)
    first, *others = containers
    probe = "docker", "exec", first, *container["readinessProbe"]["exec"]["command"]
    wait_until(lambda: call(*probe, check=False).returncode == 0)
    docker("stop", *others)
    assert exit_codes(*others) == [0, 0]
    wait_until(lambda: "has no live link" in call(*probe, check=False).stderr)
