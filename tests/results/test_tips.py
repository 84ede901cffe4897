from dataclasses import replace

import pytest

import accgossip
from accgossip.results.summary import tip


@pytest.mark.parametrize(
    ("topology", "chosen", "seconds", "slow_links", "expected"),
    [
        ("cycle:32", {}, 0.0, False, True),
        ("cycle:32", {"sampling": "tuned"}, 0.0, False, True),
        ("cycle:32", {"sampling": "sweep"}, 9.0, False, False),
        ("cycle:32", {"sampling": "sweep"}, 9.0, True, True),
        ("cycle:32", {"method": "acc1"}, 9.0, True, False),
        ("cycle:32", {"method": "auto"}, 9.0, True, False),
        ("path:2", {}, 9.0, False, False),
        ("cycle:4", {}, 0.001, False, False),
        ("cycle:4", {}, 1.0, False, True),
    ],
)
def test_auto_is_suggested_where_it_would_repay_its_planning(topology, chosen, seconds, slow_links, expected):
    result = replace(accgossip.simulate(topology, **chosen), seconds={"consensus": seconds})
    assert ("--method auto" in (tip(result, slow_links) or "")) == expected
