"""The readings that the README of ../shared/data gives."""

import numpy as np
import pytest

from accgossip.errors import InputError
from accgossip.topologies.spectrum import spectrum

LINKS = "intel-lab/links.edgelist"


@pytest.mark.parametrize(
    ("name", "nodes", "edges"),
    [
        (LINKS, 52, 251),
        ("topology-zoo/Abilene.gml", 11, 14),
        ("topology-zoo/Geant2012.graphml", 40, 61),
        ("topology-zoo/Airtel.gml", 16, 26),
        ("topology-zoo/Cogentco.gml", 197, 243),
        ("topology-zoo/Interoute.graphml", 110, 146),
        ("topology-zoo/Kdl.graphml", 754, 895),
        ("power-grid/ieee118_branches.csv", 118, 179),
        ("power-grid/rts_gmlc_branch.csv", 73, 108),
        ("power-grid/Tran14.csv", 14, 20),
        ("other/36_nodes.edges", 36, 109),
        ("other/as20000102.txt", 6474, 12572),
        ("other/bcspwr03.mtx", 118, 179),
        ("other/germany50.json", 50, 88),
    ],
)
def test_graph_sizes(read, data, name, nodes, edges):
    network = read.graph(data / name)
    assert (network.n, network.m) == (nodes, edges)


@pytest.mark.parametrize(
    ("graph", "values", "options", "mean"),
    [
        (LINKS, "intel-lab/temperature.csv", {}, 17.583846153846),
        ("power-grid/ieee118_branches.csv", "power-grid/ieee118_buses.csv", {}, [35.949152542, 12.186440678]),
        ("other/bcspwr03.mtx", "power-grid/ieee118_buses.csv", {"columns": "Pd_MW"}, 35.949152542),
        (
            "power-grid/rts_gmlc_branch.csv",
            "power-grid/rts_gmlc_bus.csv",
            {"columns": "MW Load"},
            117.123287671,
        ),
    ],
)
def test_means(read, data, graph, values, options, mean):
    array = read.values(data / values, read.graph(data / graph), **options).array
    assert array.mean(axis=0) == pytest.approx(mean, abs=1e-9)


def test_the_intel_lab(read, data):
    network = read.graph(data / LINKS)
    assert spectrum(network).lambda2 == pytest.approx(0.443405, abs=1e-6)
    series = read.values(data / "intel-lab/temperature_series.txt", network, transpose=True).array
    assert series.shape == (52, 120)
    np.testing.assert_array_equal(
        series[:, 0], read.values(data / "intel-lab/temperature.csv", network).array
    )
    motes = read.graph(data / "intel-lab/mote_locs.txt", radius=6)
    assert (motes.n, motes.m) == (54, 91)


def test_weather_stations_in_degrees(read, data):
    stations = data / "other/molene_stations.csv"
    network = read.graph(stations, nearest=4)
    assert (network.n, network.geographic) == (43, True)
    assert read.values(stations, network).array.mean() == pytest.approx(284.205814, abs=1e-6)


def test_files_that_must_be_refused(read, data):
    with pytest.raises(InputError, match=r"not connected.*16 components"):
        read.graph(data / "topology-zoo/Ntt.graphml")
    with pytest.raises(InputError, match="no value for nodes '1', '7', '8'"):
        read.values(data / "power-grid/Load14.csv", read.graph(data / "power-grid/Tran14.csv"))
    with pytest.raises(InputError, match=r"--column.*'MW Load'"):
        read.values(data / "power-grid/rts_gmlc_bus.csv", read.graph(data / "power-grid/rts_gmlc_branch.csv"))
