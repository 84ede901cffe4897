"""`inspect --series`, and the flags for a series on the command line."""

import json

import pytest
from click.testing import CliRunner

from accgossip.cli import cli

LOG = (
    "Sampled,Site,Oxygen\n"
    "25/06/2030 10:00,0,9\n25/06/2030 10:00,1,-9999\n25/06/2030 10:00,2,\n"
    "24/06/2030 23:00,0,8.5\n24/06/2030 23:00,1,7\n"
)
READING = ("--time-column", "Sampled", "--missing", "-9999", "--drop", "2")


def invoke(*words, code=0):
    result = CliRunner().invoke(cli, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == code, result.output
    return result


def test_inspect_describes_a_series_and_ends_on_each_nodes_last_reading(read):
    words = ("inspect", "path:3", "--series", read.file(LOG), *READING)
    assert json.loads(invoke(*words, "--json").stdout)["series"] == {
        "layout": "long",
        "rows": 2,
        "times": {"first": "24/06/2030 23:00", "last": "25/06/2030 10:00"},
        "order": "sorted",
        "nodes": {
            "0": {"readings": 2, "min": 8.5, "max": 9, "last": 9},
            "1": {"readings": 1, "min": 7, "max": 7, "last": 7},
        },
        "true_average": 8,
    }
    shown = " ".join(invoke(*words).stdout.split())
    for part in ("times in 'Sampled'", "2 steps", "sorted by time", "'0' 2 8.5 9 9", "average 8 "):
        assert part in shown


def test_among_many_nodes_those_with_extreme_readings_are_shown(read):
    readings = [-1234.5 if node == 70 else 1.5 for node in range(80)]
    shown = invoke("inspect", "path:80", "--series", read.file(",".join(map(str, readings)))).stdout
    assert "'70'" in shown and "'69'" not in shown and "and 39 more" in shown


@pytest.mark.parametrize(
    ("words", "message"),
    [(("--keep-order",), "need --series"), (("--values", "a.csv", "--series", "b.csv"), "not both")],
)
def test_flags_that_would_have_no_effect_are_refused(words, message):
    assert message in invoke("inspect", "path:3", *words, code=2).stderr
