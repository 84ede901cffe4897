"""A killed member is dropped at once, and nothing that only looks like one is."""

import numpy as np
import pytest

from tests.node.fake import address
from tests.node.overlay.fake import TIMEOUT_S

VALUES = [float(k * k) for k in range(12)]


def assert_mean_of(nodes, places, callers=None, within_s=2 * TIMEOUT_S):
    callers = callers or places
    means = nodes.average(VALUES, places=callers, method="tree", within_s=within_s)
    assert means == pytest.approx([np.mean([VALUES[k] for k in places])] * len(callers), abs=1e-9)


def restart_proxy(nodes, pairs, for_s=0.6 * TIMEOUT_S):
    """The connections from the first to the second place of each pair close, and are refused for a while."""
    for source, target in pairs:
        nodes.network.refuse(address(source), address(target))
    nodes.network.at(nodes.network.now + for_s, nodes.network.heal)


@pytest.mark.parametrize("count", [3, 12])
@pytest.mark.parametrize("listens", [True, False])
def test_the_survivors_average_within_a_quarter_of_a_time_out(joined, count, listens):
    nodes = joined().grow(range(count - 1)).grow([count - 1], listens=listens)
    nodes.network.run_for(1)
    nodes.crash(count - 1)
    assert_mean_of(nodes, range(count - 1), within_s=TIMEOUT_S / 4)
    assert any("its other neighbours closed" in what for k in range(count - 1) for what in failures(nodes, k))


def test_two_that_are_killed_together_do_not_keep_the_next_in_the_view(joined):
    nodes = joined().grow(range(5))
    nodes.crash(3), nodes.crash(4)
    nodes.join(5)
    nodes.network.run_for(TIMEOUT_S / 2)
    assert "5" in nodes.membership(0).links.up
    nodes.crash(5)
    nodes.network.run_for(TIMEOUT_S / 4)
    assert set(nodes.membership(0).links.up) == set("1234")


def failures(nodes, place):
    return [what for _, what in nodes.membership(place).departures.failures]


def test_a_member_that_restarts_at_its_address_is_back_within_half_a_time_out(joined):
    nodes = joined().grow(range(4))
    nodes.join(3)
    assert nodes.settle(within_s=TIMEOUT_S / 2)


@pytest.mark.parametrize(
    ("count", "outward", "pairs"),
    [
        (2, [1], [(1, 0)]),
        (3, [2], [(2, 0)]),
        (3, [1, 2], [(2, 0)]),
        (4, [], [(k, 3) for k in range(3)]),
        (4, [], [(k, 0) for k in range(1, 4)]),
        (4, [2, 3], [(k, j) for k in (2, 3) for j in (0, 1)]),
        (5, [], [pair for k in (3, 4) for j in range(3) for pair in ((k, j), (j, k))]),
    ],
    ids=[
        "a pair",
        "one link",
        "the only link",
        "before the last",
        "before the first",
        "two callers",
        "a site",
    ],
)
def test_a_proxy_that_restarts_costs_no_member(joined, count, outward, pairs):
    nodes = joined()
    for place in range(count):
        nodes.grow([place], listens=place not in outward)
    nodes.network.run_for(1)
    restart_proxy(nodes, pairs)
    assert_mean_of(nodes, range(count))
    assert not any(failures(nodes, place) for place in range(count))


@pytest.mark.parametrize("seed", range(4))
def test_nor_does_one_before_a_member_that_is_not_calling(joined, seed):
    nodes = joined(seed).grow(range(6))
    nodes.network.run_for(1 + seed / 10)
    restart_proxy(nodes, [(k, 5) for k in range(5)])
    nodes.network.at(nodes.network.now + 0.7 * TIMEOUT_S, lambda: nodes.call(5, VALUES[5], method="tree"))
    assert_mean_of(nodes, range(6), callers=range(5))


def test_a_link_moves_to_the_connection_that_still_stands(joined):
    nodes = joined()
    nodes.join(0, through=[1]), nodes.join(1, through=[0])
    assert nodes.settle()
    assert [link.path for k in (0, 1) for link in nodes.membership(k).links.up.values()] == [
        address(1),
        address(0),
    ]
    nodes.network.refuse(address(0), address(1))
    assert_mean_of(nodes, [0, 1], within_s=TIMEOUT_S / 4)


@pytest.mark.parametrize("fault", ["outage", "freeze"])
def test_nor_does_a_short_silence(joined, fault):
    nodes = joined().grow(range(4))
    if fault == "outage":
        nodes.partition([3])
        nodes.network.at(nodes.network.now + 0.7 * TIMEOUT_S, nodes.network.heal)
    else:
        nodes.pause(3, 0.7 * TIMEOUT_S)
    assert_mean_of(nodes, range(4))


def test_a_connection_that_an_outage_has_closed_is_no_sign_of_a_kill(joined):
    nodes = joined().grow(range(3)).grow([3], listens=False)
    now, network = nodes.network.now, nodes.network
    nodes.partition([3])
    closed = [(3, k) for k in range(3)]
    network.at(now + 0.3 * TIMEOUT_S, lambda: (network.heal(), restart_proxy(nodes, closed, 0.4 * TIMEOUT_S)))
    assert_mean_of(nodes, range(4))


def test_one_member_with_abort_makes_all_wait_the_time_out(joined):
    nodes = joined().grow(range(3)).grow([3], listens=False, on_failure="abort")
    nodes.grow([4], listens=False).crash(4)
    nodes.network.run_for(0.8 * TIMEOUT_S)
    assert not any(failures(nodes, place) for place in range(4))
