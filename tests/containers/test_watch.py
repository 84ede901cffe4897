"""The root docker-compose.yml publishes the live page with ACCGOSSIP_WATCH=on, and only then."""

import re

import pytest

from tests.containers import images
from tests.containers.engine import docker, inspect, logs
from tests.containers.test_root_file import ENDLESS
from tests.watch.viewer import ended, states, status, until

pytestmark = pytest.mark.containers


def test_one_setting_publishes_the_page_on_the_hosts_loopback(project, version, tmp_path):
    root = project(images.clone(tmp_path), version, **ENDLESS)
    root.compose("up", "--detach")
    root.await_log("epoch 1: 3 agents")
    collector = root.container("collector")
    assert not docker("port", collector) and "watch at" not in logs(collector)
    assert all(inspect(name)["Internal"] for name in inspect(collector)["NetworkSettings"]["Networks"])
    root.compose("down")

    root = project(tmp_path, version, **ENDLESS, ACCGOSSIP_WATCH="on")
    root.compose("up", "--detach")
    root.await_log("epoch 1: 3 agents")
    collector = root.container("collector")
    assert docker("port", collector) == "8642/tcp -> 127.0.0.1:8642"
    (url,) = re.findall(r"watch at (http://127\.0\.0\.1:8642/\w{32}/)", logs(collector))
    assert [status(url + name) for name in ("page.js", "report.css")] == [200, 200]
    assert status("http://127.0.0.1:8642/events") == 403
    assert status("http://127.0.0.1:8642/", host="site.example") == 403
    assert status(url, host="proxy.example") == 200
    stream = states(url)
    assert len(until(stream, lambda state: len(state["points"]) > 3)["latest"]["values"]) == 3
    root.compose("stop")
    assert until(stream, ended)["end"]["status"] == "interrupted"
