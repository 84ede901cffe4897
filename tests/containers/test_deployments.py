"""Folders from `accgossip compose`, run as they are."""

import json

import pytest

import accgossip
from tests.containers.engine import exit_codes, inspect
from tests.launch.test_compose import write_odd_network

pytestmark = pytest.mark.containers


def test_the_14_bus_grid_gives_the_bits_of_simulate(project, deployment, data, tmp_path):
    edges, values = data / "power-grid" / "Tran14.csv", tmp_path / "values.json"
    values.write_text(json.dumps({str(bus): bus**2 / 7 for bus in range(1, 15)}))
    folder = deployment(edges, "--values", values, "--seed", 5)
    grid = project(folder, build=folder / "image")
    grid.compose("up")
    assert exit_codes(*grid.containers()) == [0] * 16
    result, expected = grid.result(), accgossip.simulate(edges, values, seed=5)
    assert (result["status"], result["edges"], result["ticks"]) == ("converged", 20, expected.ticks)
    assert result["values"] == expected.values
    for bus in range(1, 15):
        mounts = inspect(grid.container(f"node-{bus}"))["Mounts"]
        from_host = [mount["Source"] for mount in mounts if mount["Type"] == "bind"]
        assert from_host == [str(folder / "values" / f"node-{bus}.json")]


@pytest.mark.filterwarnings("ignore:.*make a vector")
def test_odd_names_survive(project, version, deployment, tmp_path):
    graph, values = write_odd_network(tmp_path)
    odd = project(deployment(graph, "--values", values), version)
    odd.compose("up")
    assert set(exit_codes(*odd.containers())) == {0}
    assert odd.result()["values"] == accgossip.simulate(graph, values).values
