"""One entry in the table is all that a method needs."""

import json
import subprocess
import sys

import pytest

from accgossip.methods.plan import PlanBuilder, make_plan
from accgossip.methods.settings import Settings
from accgossip.methods.table import TABLE
from accgossip.topologies.generators import generate

WITH_ANOTHER_METHOD = """
import dataclasses, sys
from accgossip.methods import table

table.TABLE["twin"] = dataclasses.replace(table.ACC1, rule="twin", colour="#123456", marker="h")
from accgossip.cli import cli

for line in sys.argv[1:]:
    try:
        cli(line.split())
    except SystemExit as end:
        assert not end.code, line
"""


def test_a_new_entry_is_inspected_compared_and_drawn(tmp_path):
    lines = (
        "inspect path:4",
        "compare path:4 --simulate --seeds 1 --method twin --method acc1 --out c",
        "report c",
    )
    script = [sys.executable, "-c", WITH_ANOTHER_METHOD, *lines]
    printed = subprocess.run(script, cwd=tmp_path, capture_output=True, check=True, timeout=120).stdout
    assert b"\n  twin  " in printed
    methods = json.loads((tmp_path / "c" / "comparison.json").read_text())["networks"][0]["methods"]
    assert methods["twin"]["ticks"] == methods["acc1"]["ticks"]
    assert "#123456" in (tmp_path / "c" / "figures" / "1-error-ticks.svg").read_text("utf-8")


@pytest.mark.parametrize("topology", ["barbell:6", "path:2"])
def test_plans_that_share_their_work_are_those_made_alone(topology):
    network, settings = generate(topology), Settings("heavy-ball", tol=1e-6, seed=3, beta=0.3)
    together = [plan.to_json() for plan in PlanBuilder(network).plans(settings, TABLE.values())]
    assert together == [make_plan(network, settings.using(method)).to_json() for method in TABLE.values()]


def test_no_two_methods_look_alike():
    assert len({each.colour for each in TABLE.values()}) == len(TABLE)
    assert len({each.marker for each in TABLE.values()}) == len(TABLE)
