"""What a release has stored opens whole, and a stored plan still gives its bits.

The synthetic folders in samples/4 are from the release of samples/surface/4.json. Never write them again.
"""

import json

import numpy as np
import pytest

from accgossip.launch.deploy.record import read_deployment
from accgossip.results import folder as run_folder
from accgossip.results.comparison import folder as comparison_folder
from accgossip.results.track import folder as track_folder
from accgossip.simulator.simulation import simulate_plan
from tests.commands import invoke
from tests.processes import ROOT

SAMPLES = ROOT / "tests" / "samples" / "4"
BITS = json.loads((SAMPLES / "bits.json").read_text())
RUNS = [SAMPLES / "run", *sorted(SAMPLES.glob("comparison/runs/*"))]


def stored(path):
    return json.loads(path.read_text("utf-8"))


def lost(old, new, path=""):
    """The places at which `new` lacks or changes what `old` holds. It may hold more."""
    if isinstance(old, dict) and isinstance(new, dict):
        return [place for key in old for place in lost(old[key], new.get(key, ...), f"{path}.{key}")]
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        return [place for k, each in enumerate(old) for place in lost(each, new[k], f"{path}[{k}]")]
    return [] if old == new else [path]


@pytest.mark.parametrize("folder", RUNS, ids=lambda path: path.name)
def test_a_run_is_saved_again_as_it_was(folder, tmp_path):
    run_folder.save(run_folder.load(folder), tmp_path)
    for name in ("result.json", "detail.json"):
        assert lost(stored(folder / name), stored(tmp_path / name)) == []
    for name in ("trace.csv", "values.csv"):
        assert (tmp_path / name).read_text() == (folder / name).read_text()


def test_a_comparison_gives_its_record_again():
    again = comparison_folder.to_record(comparison_folder.load(SAMPLES / "comparison"))
    assert lost(stored(SAMPLES / "comparison" / "comparison.json"), json.loads(json.dumps(again))) == []


def test_a_tracking_folder_gives_its_record_again():
    again = track_folder.load(SAMPLES / "track").to_dict()
    assert lost(stored(SAMPLES / "track" / "result.json"), json.loads(json.dumps(again))) == []


@pytest.mark.parametrize("name", ["run", "comparison", "track"])
def test_each_kind_of_folder_is_drawn(name, tmp_path):
    invoke("report", SAMPLES / name, "--out", tmp_path)
    assert "<img" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize("method", BITS)
def test_a_stored_plan_is_kept_whole_and_gives_its_bits(method):
    path = SAMPLES / "plans" / f"{method}.json"
    deployment = read_deployment(path)
    assert lost(stored(path), json.loads(deployment.to_json())) == []
    result = simulate_plan(deployment.plan, np.array([1.0, 2.0, 4.0, 9.0, -3.0, 0.5]), ["value"])
    assert {"ticks": result.ticks, "values": result.values} == BITS[method]
