"""A plan's text is the released one, and a damaged one is refused for its own reason."""

import json

import numpy as np
import pytest

from accgossip.errors import InputError
from accgossip.methods.plan import Plan, make_plan
from accgossip.methods.settings import Settings
from accgossip.topologies.generators import generate
from accgossip.topologies.network import Network
from tests.processes import ROOT

STORED = sorted((ROOT / "tests" / "samples" / "4" / "plans").glob("*.json"))


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_released_plan_is_written_again_byte_for_byte(path):
    text = json.dumps(json.loads(path.read_text())["plan"])
    assert Plan.from_json(text).to_json() == text


def test_odd_names_and_unknown_positions_survive():
    positions = np.array([[1.5, 2.0], [np.nan, np.nan]])
    network = Network((np.str_("é"), "\udcff"), np.array([[0, 1]]), positions)
    copy = Plan.from_json(make_plan(network, Settings()).to_json()).network
    assert copy.names == network.names
    np.testing.assert_array_equal(copy.positions, positions)


@pytest.mark.parametrize(
    ("part", "damage", "cause"),
    [
        (None, {"format": 2, "network": 0}, "it has format 2, and this release reads 1"),
        (None, {"weights": [1, 1]}, "not one weight for each edge"),
        (None, {"weights": [1, 0, 1]}, r"\$.weights\[1\]"),
        (None, {"weights": [1, 2**70, 1]}, r"\$.weights\[1\]"),
        (None, {"sweep": None}, r"got `null` - at `\$.sweep`"),
        (None, {"fallback": "for no reason"}, "its fallback does not match its method"),
        ("network", {"names": list("aabc")}, "repeats a name"),
        ("network", {"edges": [[0, 1], [2, 3]]}, "is not connected"),
        ("network", {"edges": [[0, 4]]}, "a link to a node that it lacks"),
        ("network", {"edges": [[0, -1]]}, r"\$.network.edges\[0\]\[1\]"),
        ("network", {"edges": [[0, 1, 2]]}, r"length 2.* at `\$.network.edges\[0\]`"),
        ("network", {"positions": [[0, 0]]}, "not one position for each node"),
        ("settings", {"method": "auto"}, "its rounds do not match its method"),
        ("settings", {"method": "chebyshev"}, "its rounds do not match its method"),
        ("settings", {"tol": -1}, "tol must be"),
        ("settings", {"speed": 1}, "unexpected keyword argument 'speed'"),
        ("spectrum", {"mu": "1"}, r"\$.spectrum.mu"),
        ("spectrum", {"gap": 1}, "unknown field `gap`"),
        ("spectrum", {"mu": 1e9}, "its parameters are out of range"),
        ("spectrum", {"mu": float("nan")}, "its spectrum has mu = nan"),
        ("spectrum", {"lambda2": float("nan")}, "its spectrum has lambda2 = nan"),
        ("spectrum", {"lambda2": float("inf")}, "its spectrum has lambda2 = inf"),
        ("spectrum", {"lambda2": -1.0}, "its spectrum has lambda2 = -1.0"),
        ("spectrum", {"exact": float("nan")}, r"`bool`, got `float` - at `\$.spectrum.exact`"),
        ("spectrum", {"exact": float("inf")}, r"`bool`, got `float` - at `\$.spectrum.exact`"),
        ("spectrum", {"nu": 0}, "division by zero"),
    ],
)
def test_a_damaged_plan_is_refused_with_its_cause(part, damage, cause):
    record = json.loads(make_plan(generate("path:4"), Settings()).to_json())
    (record[part] if part else record).update(damage)
    with pytest.raises(InputError, match=f"not a valid plan: .*{cause}"):
        Plan.from_json(json.dumps(record))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("{", "line 1"),
        ("[]", "got `array`"),
        ("{}", "missing required field `format`"),
        ('{"format": 1}', "missing required field `network`"),
    ],
)
def test_text_that_is_no_plan_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        Plan.from_json(text)
