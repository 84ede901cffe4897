from dataclasses import replace

import pytest

from accgossip.results.tips import tips
from accgossip.simulator.simulation import simulate_plan
from benchmarks.measuring import inputs_for, plan_for


@pytest.mark.parametrize(
    ("topology", "chosen", "seconds", "expected"),
    [
        ("cycle:32", {}, 0.0, ["sweep"]),
        ("barbell:32", {}, 0.0, ["sweep", "tuned"]),
        ("cycle:32", {"sampling": "tuned"}, 0.0, ["sweep"]),
        ("cycle:32", {"sampling": "sweep"}, 9.0, []),
        ("cycle:32", {"method": "acc1"}, 9.0, []),
        ("path:2", {}, 9.0, []),
        ("cycle:4", {}, 0.001, []),
        ("cycle:4", {}, 1.0, ["sweep"]),
    ],
)
def test_a_sampling_is_suggested_where_it_would_repay_its_planning(topology, chosen, seconds, expected):
    plan = plan_for(topology, **chosen)
    result = replace(simulate_plan(plan, inputs_for(plan), ["value"]), seconds={"consensus": seconds})
    assert [line.split()[2] for line in tips(plan, result)] == expected
