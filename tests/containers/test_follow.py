"""The example of `peer --follow`, through a changed reading, a disconnect and a reconnect."""

import shutil

import pytest

from tests.containers.engine import docker, exit_codes, logs
from tests.processes import ROOT, wait_until

pytestmark = pytest.mark.containers


def test_each_connected_part_follows_its_own_mean(project, checkout, version):
    folder = checkout / "examples" / "follow"
    shutil.copytree(ROOT / "examples" / "follow", folder, dirs_exist_ok=True)
    devices = project(folder, version)
    devices.compose("up", "--detach", "--no-build")
    a, b, c = containers = [devices.container(name) for name in "abc"]

    def settle_on(*means):
        def estimates():
            return [float(docker("logs", each).rpartition("\n")[2] or "nan") for each in containers]

        wait_until(lambda: estimates() == pytest.approx(list(means), abs=1e-5), timeout=120)

    def set_reading(container, value):
        docker("exec", container, "sh", "-c", f"echo {value} > /tmp/reading")

    settle_on(30, 30, 30)
    set_reading(a, 40)
    settle_on(40, 40, 40)
    docker("network", "disconnect", devices.network, c)
    set_reading(c, 90)
    settle_on(30, 30, 90)
    assert "'c' was silent" in logs(a)
    docker("network", "connect", "--alias", "c", devices.network, c)
    settle_on(50, 50, 50)
    docker("stop", b)
    assert exit_codes(b) == [130]
    containers.remove(b)
    settle_on(65, 65)
