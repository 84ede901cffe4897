"""A deployment carries its sweep, so that no container fits one of its own."""

import json

import numpy as np

import accgossip
from accgossip.launch.deploy.record import read_deployment
from accgossip.simulator.simulation import simulate_plan
from tests.commands import invoke
from tests.launch.test_compose import run_without_containers
from tests.processes import ROOT

SAMPLE = ROOT / "tests" / "samples" / "sweep"
"""Later releases must open it, so never write it again."""


def test_a_deployed_sweep_gives_the_bits_of_simulate(tmp_path, no_orphans):
    invoke("compose", "star:4", "--sampling", "sweep", "--out", tmp_path)
    result, expected = run_without_containers(tmp_path), accgossip.simulate("star:4", sampling="sweep")
    assert (result["sampling"], result["values"]) == ("sweep", expected.values)


def test_a_stored_sweep_still_gives_its_bits():
    result = simulate_plan(read_deployment(SAMPLE).plan, np.array([1.0, 2.0, 4.0, 9.0]), ["value"])
    assert {"ticks": result.ticks, "values": result.values} == json.loads(
        (SAMPLE / "expected.json").read_text()
    )
