"""A service under seeded faults, simulated and in real processes. `make soak` plays many more seeds."""

import pytest

from tests.node.service import scenario, soak

SEEDS = {
    "restart": 1,
    "restart_in_training": 3,
    "restart_and_go_on": 3,
    "restart_under_abort": 1,
    "restart_of_the_first": 0,
    "crash_loop": 2,
    "freeze": 0,
    "freeze_between_lines": 0,
    "frozen_newcomer": 0,
    "newcomers_give_up": 0,
    "scale_down": 1,
    "reused_address": 0,
    "reused_address_while_alone": 0,
    "balancer": 0,
    "changed_name": 0,
    "vanished_name": 0,
}
"""For each kind of fault, a seed in which a node that lacks the safeguard goes wrong, where one is known."""


@pytest.mark.parametrize(("kind", "seed"), SEEDS.items())
def test_a_service_heals_within_four_time_outs_and_no_mean_is_spoiled(kind, seed):
    played = scenario.Scenario(seed, kind)
    played.play()
    assert played.healing_timeouts <= 4


def test_real_processes_get_right_results_and_leave_nothing_behind(no_orphans):
    schedule = soak.Schedule(0, size=2, faults=["freeze", "restart"])
    schedule.play()
    cluster = schedule.cluster
    returned = {call.verb: call for call in cluster.calls.values() if call.result is not None}
    assert set(returned) == {"catch_up", "mix", "exchange", "average"}

    returned["average"].result[-1] += 0.01
    with pytest.raises(AssertionError, match="a mean is wrong"):
        cluster.check()
