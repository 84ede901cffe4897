"""The live page in headless Chromium."""

import contextlib
import json
import os
import signal

import numpy as np
import pytest

from accgossip.readers import load_network
from accgossip.watch.server import WatchServer
from tests.browser import chromium
from tests.processes import finish, result_of, wait_until
from tests.watch.viewer import states, until, watched

pytestmark = pytest.mark.browser

ENDLESS = ("--ticks", 10**7, "--rate", 30, "--failure-timeout", 60)


@contextlib.contextmanager
def served(page, topology, **about):
    """Open the page of a server in this process, and yield its feed."""
    with contextlib.closing(WatchServer("127.0.0.1", 0)) as server:
        server.feed.network(load_network(topology, seed=0, notify=print), "a test", ["value"], **about)
        page.open(server.url)
        wait_until(page.nodes)
        yield server.feed


def test_the_curve_advances_and_the_final_state_stays(page):
    with watched("run", "cycle:8", "--rate", 20, "--json", "--failure-timeout", 60) as (process, url):
        page.open(url)
        drawn = wait_until(page.curve)
        fills = page.each(".node", "element.getAttribute('fill')")
        wait_until(lambda: page.curve() > drawn)
        result = result_of(finish(process))
    wait_until(lambda: page.text("#status").startswith(f"converged after {result['ticks']} ticks"))
    assert page.text("#count") == str(result["ticks"]) and float(page.text("#speed")) > 0
    assert page.each(".node", "element.getAttribute('fill')") != fills
    assert len(page.each(".value")) == 8 and len(page.each(".mean")) == 1
    name, value, _, waited = page.point_at("3")
    assert name == "node 3" and waited.startswith("waited ")
    assert float(value.removeprefix("value ")) == pytest.approx(result["values"]["3"], rel=1e-11)
    loaded = page.driver.execute_script("return performance.getEntriesByType('resource').map((e) => e.name)")
    assert loaded and all(address.startswith(url) for address in loaded)


def test_a_late_viewer_sees_the_history_and_a_killed_node_appears_as_lost(page, tmp_path):
    with watched("run", "cycle:5", *ENDLESS, "--on-failure", "continue", "--out", tmp_path) as (process, url):
        until(states(url), lambda state: len(state["points"]) > 10)
        page.open(url)
        assert wait_until(page.curve) > 10 and not page.nodes(".node.lost")
        os.kill(json.loads((tmp_path / "pids.json").read_text())["2"], signal.SIGKILL)
        wait_until(lambda: "epoch 2: 4 nodes, 3 links" in page.text("#events"))
        assert page.nodes(".node.lost") == ["2"] and "node '2' is lost" in page.text("#events")
        assert page.point_at("2") == ["node 2", "lost"]
        process.kill()
        wait_until(lambda: page.text("#status").startswith("no connection"))
        assert page.curve() > 10


def test_names_stay_text(page, tmp_path):
    script, image = "<script>window.ran=1</script>", "\"'><img src=x onerror=window.ran=1>"
    graph = {
        "nodes": [{"id": name} for name in (script, image, "__proto__")],
        "links": [{"source": script, "target": image}, {"source": image, "target": "__proto__"}],
    }
    (tmp_path / "graph.json").write_text(json.dumps(graph))
    with watched("run", tmp_path / "graph.json", *ENDLESS, "--out", tmp_path / "out") as (process, url):
        page.open(url)
        wait_until(page.curve)
        assert [page.point_at(name)[0] for name in (script, image)] == [f"node {script}", f"node {image}"]
        os.kill(json.loads((tmp_path / "out" / "pids.json").read_text())[script], signal.SIGKILL)
        assert finish(process).returncode == 3
    wait_until(lambda: page.text("#status").startswith("failed"))
    assert script in page.text("#status") and script in page.text("#events")
    assert page.nodes(".node.lost") == [script]
    assert not page.each("body script, img") and page.driver.execute_script("return window.ran") is None


def test_a_moving_mean_with_a_cut_link_and_a_node_that_returns(page):
    with served(page, "cycle:4", length=3) as feed:
        feed.sample(0, [0, 1, 2, 3], 1.5, count=0)
        feed.lost(1, ["0"])
        feed.cut(1, [("1", "2")])
        feed.sample(1, [np.nan, 4, 5, 6], 5, count=40)
        wait_until(lambda: page.text("#mean") == "5")
        assert page.nodes(".node.lost") == ["0"] and page.each(".link.cut", "element.getTotalLength()")[0] > 0
        feed.lost(2, [])
        feed.sample(2, [7, 7, 7, 9], 7, count=80)
        wait_until(lambda: page.text("#mean") == "7")
    assert not page.nodes(".node.lost") and page.each("#events span")[0] == "node '0' is back"
    assert (page.text("#speed-name"), page.text("#speed")) == ("Exchanges a second", "40")
    *near, far = page.each(".node", "element.getAttribute('fill')")
    assert set(near) == {"rgb(0,114,178)"} and far == "rgb(194,59,0)"
    assert page.each(".mean", "element.getBBox().height")[0] > 50


def test_track_shows_the_mean_of_the_last_row(page, tmp_path):
    (tmp_path / "series.txt").write_text("".join(f"{k} {k + 1} {k + 5}\n" for k in range(10)))
    with watched("track", "path:3", "--series", tmp_path / "series.txt", "--step", 0.5) as (process, url):
        page.open(url)
        assert finish(process).returncode == 0
    wait_until(lambda: page.text("#status").startswith("converged"))
    assert page.text("#mean") == "11" and page.curve() > 2
    assert float(page.point_at("2")[1].removeprefix("value ")) == pytest.approx(11)


@pytest.mark.parametrize("values", [[0, 0], [5, 5], [-1e308, 1e308], [1e-310, 3e-310], [np.nan, np.inf]])
def test_extreme_values_are_drawn_without_an_error(page, values):
    with served(page, "path:2") as feed:
        for seconds in (0, 1):
            feed.sample(seconds, values, values[0] / 2 + values[1] / 2)
        feed.end("diverged", "over")
        wait_until(lambda: page.text("#status") == "over")
    assert not {"NaN", "Infinity", "undefined"} & {*page.text("dd, text").replace("−", "").split()}


def test_a_thousand_nodes_fit_every_screen_and_answer_the_pointer(page):
    values = np.random.default_rng(0).normal(size=1000)
    with served(page, "grid:25x40") as feed:
        for k in range(2000):
            feed.sample(k, values * 0.99**k, 0, count=k)
        wait_until(lambda: page.text("#count") == "1,999")
    assert len(page.nodes()) == 1000 and len(page.each(".value")) == 64 and page.each(".range")
    assert page.point_at("517")[0] == "node 517"
    outside = "(({left, right, bottom}) => left < 0 || right > innerWidth || bottom > innerHeight)"
    for size in ((1920, 1080), (1024, 768), (1280, 650)):
        chromium.resize(page.driver, *size)
        wait_until(
            lambda: not any(page.each(".node, text, dd", f"{outside}(element.getBoundingClientRect())"))
        )
