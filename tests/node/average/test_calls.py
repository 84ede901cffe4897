"""Which calls belong together: failures, retries, tags, and results that reach only some nodes."""

import random
import tracemalloc
from collections import namedtuple

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from accgossip import GossipError, InputError, NetworkError, OutOfStepError
from accgossip.node.average import messages as m
from accgossip.node.average.request import AVERAGED_AT_ONCE
from accgossip.wire.codec import decode
from tests.node.fake import LOSSY, RING, VALUES, address, assert_all_fail

MEAN = pytest.approx([4.0] * 6, abs=1e-9)
PATH = nx.path_graph(3)


@pytest.mark.parametrize("seed", range(12))
def test_lossy_links_change_no_bit_and_closing_strands_no_one(fake, seed):
    chance = random.Random(seed)
    graph = nx.connected_watts_strogatz_graph(chance.randint(4, 7), 2, 0.5, seed=seed)
    calls = np.random.default_rng(seed).standard_normal((2, len(graph), *chance.choice([(), (2,)])))
    calm = fake(graph)
    expected = [calm.average(list(arrays), atol=1e-5) for arrays in calls]
    nodes = fake(graph, seed, LOSSY, start=False)

    def live(place):
        def program(node):
            nodes.sleep(chance.uniform(0, 5))
            with node:
                nodes.outcomes[place] += [node.average(arrays[place], atol=1e-5) for arrays in calls]

        nodes.start(place)
        nodes.spawn(place, program)

    for place in nodes.graph:
        nodes.network.at(chance.uniform(0, 5), lambda place=place: live(place))
    for results in expected:
        np.testing.assert_array_equal(nodes.collect(within_s=100), results)
    assert nodes.network.counts["dropped"]
    assert nodes.network.run_until(lambda: not nodes.network.machines, within_s=21)


@pytest.mark.parametrize("tag", [None, 7])
@pytest.mark.parametrize(
    ("bad", "words"),
    [
        ({"array": np.nan}, ["NaN"]),
        ({"array": np.inf}, ["inf"]),
        ({"array": "warm"}, ["on '3'"]),
        ({"array": [4.0, 4.0]}, ["shapes differ", "(2,)", "()"]),
        ({"array": {"a": 4.0}}, ["differ in form", "'3'"]),
        ({"array": 4.0, "weight": -1}, ["weight"]),
        ({"array": 4.0, "atol": 1e-20}, ["atol", "float64"]),
        ({"array": np.float32(4), "atol": 1e-9}, ["atol", "float32"]),
        ({"array": 4.0, "method": "tree"}, ["methods differ"]),
    ],
)
def test_one_bad_call_fails_everywhere_and_the_next_succeeds(fake, bad, words, tag):
    nodes = fake(RING, faults=LOSSY)
    for place, value in enumerate(VALUES):
        nodes.call(place, tag=tag, **(bad if place == 3 else {"array": value}))
    assert_all_fail(nodes.collect(within_s=20), InputError, *words)
    assert nodes.nodes[0].last is None
    assert nodes.average(VALUES, tag=tag) == MEAN


@pytest.mark.parametrize("mishap", [OSError, MemoryError, KeyboardInterrupt])
def test_a_call_that_raises_anything_before_it_starts_still_counts(fake, mishap):
    class Unreadable:
        def __array__(self, *arguments, **options):
            raise mishap

    def program(node):
        with pytest.raises(mishap):
            node.average(Unreadable())
        nodes.outcomes[2].append(node.average(200.0))

    nodes = fake(PATH)
    nodes.spawn(2, program)
    assert_all_fail(nodes.average([100.0] * 2, places=[0, 1]), (InputError, NetworkError), "'2'")
    assert nodes.average([200.0] * 2, places=[0, 1]) + nodes.collect([2]) == [200.0] * 3


def test_a_node_that_errs_and_closes_first_still_tells_those_that_start_later(fake):
    nodes = fake(PATH, start=False)
    nodes.start(0)
    assert_all_fail(nodes.average([np.nan], places=[0]), InputError)
    nodes.nodes[0].close()
    nodes.network.run_for(5)
    for place in (1, 2):
        nodes.start(place)
    assert_all_fail(nodes.average(VALUES, places=[1, 2], within_s=3), InputError, "NaN")


@pytest.mark.parametrize("missed", [1, 40])
def test_a_late_caller_is_named_and_never_joins_another_call(fake, missed):
    nodes, others = fake(RING), range(5)
    for _ in range(missed):
        outcomes = nodes.average([100.0] * 5, places=others, timeout=1.0, within_s=1.1)
        assert_all_fail(outcomes, NetworkError, "'5' has not made this call")
    for place in others:
        nodes.call(place, VALUES[place])
    nodes.network.run_for(3)
    for _ in range(missed):
        assert_all_fail(nodes.average({5: 100.0}, places=[5], within_s=0), NetworkError)
    nodes.call(5, VALUES[5])
    assert nodes.collect() == MEAN


def test_a_late_starter_never_joins_another_call(fake):
    nodes = fake(nx.path_graph(2), start=False)
    nodes.start(0)
    assert_all_fail(nodes.average([100.0], places=[0], timeout=1), NetworkError)
    nodes.call(0, 200.0)
    nodes.start(1)
    assert_all_fail(nodes.average({1: 100.0}, places=[1]), NetworkError, "timeout")
    nodes.call(1, 200.0)
    assert nodes.collect() == [200.0, 200.0]


@pytest.mark.parametrize("odd", ["round 2", (1, "b"), None])
def test_tags_that_differ_raise_on_all_and_name_both(fake, odd):
    nodes = fake(RING)
    for place in range(4):
        nodes.call(place, 1.0, tag=odd if place == 3 else 1)
    outcomes = nodes.collect(range(4)) + nodes.average(VALUES, places=[4, 5], tag=1)  # Two come late.
    assert_all_fail(outcomes, OutOfStepError, "tag 1", "no tag" if odd is None else repr(odd))
    assert all(error.tags["3"] == odd and 1 in error.tags.values() for error in outcomes)
    assert nodes.average(VALUES, tag=2.0) == MEAN
    assert nodes.average(VALUES) == MEAN


@pytest.mark.parametrize("late", [0, 1, 2])
def test_a_late_tagged_call_that_meets_the_next_step_does_not_shift_the_count(fake, late):
    def program(node):
        place, means = int(node.name), []
        nodes.sleep(3.0 if place == late else 0.0)
        for value, options in [(0.0, {"tag": 1, "timeout": 2}), (100.0, {}), (200.0, {}), (300.0, {})]:
            try:
                means.append(node.average(value, **options))
            except GossipError:
                means.append(None)
        nodes.outcomes[place].append(means)

    nodes = fake(PATH)
    for place in PATH:
        nodes.spawn(place, program)
    assert nodes.collect() == [[None, None, 200.0, 300.0]] * 3


@pytest.mark.parametrize("odd", [0, 2])
def test_a_tag_that_one_node_forgot_does_not_shift_the_count(fake, odd):
    nodes = fake(PATH)
    for place in PATH:
        nodes.call(place, 100.0, tag=None if place == odd else 1)
    assert_all_fail(nodes.collect(), OutOfStepError)
    assert nodes.average([200.0] * 3) == [200.0] * 3


def test_the_error_bound_of_a_table_covers_its_coarsest_column(fake):
    tables = [pd.DataFrame({"heat": np.float32([1000 + 0.1 * k * k]), "count": [k * k]}) for k in PATH]
    exact = sum(table.astype(float) for table in tables) / 3
    nodes = fake(PATH)
    for place, mean in enumerate(nodes.average(tables)):
        error = (mean - exact).abs().max()
        assert 1e-9 < error["heat"] <= nodes.nodes[place].last.error_bound and error["count"] <= 1e-9
    assert_all_fail(nodes.average(tables, atol=1e-9), InputError, "float32")


def test_named_tuples_are_matched_by_field_and_give_an_array_in_their_own_order(fake):
    first, second = namedtuple("Air", "heat damp"), namedtuple("Air", "damp heat")
    nodes = fake(nx.path_graph(2))
    assert [mean.tolist() for mean in nodes.average([first(20, 80), second(80, 20)])] == [[20, 80], [80, 20]]
    rows = nodes.average([{"air": [first(20, 80)]}, {"air": [second(80, 20)]}])
    assert [(row["air"][0].heat, row["air"][0].damp) for row in rows] == [(20, 80)] * 2
    assert_all_fail(
        nodes.average([first(20, 80), namedtuple("Air", "heat wind")(20, 80)]), InputError, "damp"
    )


def test_a_tag_lets_callers_retry_as_often_as_they_like(fake):
    nodes = fake(PATH)
    for _ in range(3):
        assert_all_fail(nodes.average([1.0], places=[0], tag=5, timeout=0.5), NetworkError)
    nodes.network.run_for(1)
    assert nodes.average([1.0, 2.0, 3.0], tag=np.int64(5)) == pytest.approx([2.0] * 3)
    assert nodes.average([3.0, 4.0, 5.0]) == pytest.approx([4.0] * 3)


def lose_the_end(nodes, source, target, kind):
    """Cut a link just before it carries its first message of this kind."""
    send = nodes.network.send

    def sending(sender, receiver, data):
        if (sender, receiver) == (address(source), address(target)) and type(decode(data).message) is kind:
            nodes.network.cut(sender, receiver)
            nodes.network.send = send
        send(sender, receiver, data)

    nodes.network.send = sending


def test_a_repeated_tag_gets_that_steps_result_while_the_others_wait_at_the_next(fake):
    nodes = fake(PATH)
    lose_the_end(nodes, 0, 1, m.Mean)
    first, *others = nodes.average([90.0, 100.0, 110.0], tag=1, method="tree")
    assert first == 100.0
    assert_all_fail(others, NetworkError, "silent")
    nodes.network.heal()
    nodes.call(0, 200.0, tag=2)
    for place in (2, 1):  # The far one first: its neighbour passes the result on without a call.
        assert nodes.average({place: -1.0}, places=[place], tag=1) == [100.0]
        assert nodes.nodes[place].last.members == ("0", "1", "2")
    assert nodes.average([200.0] * 3, places=[1, 2], tag=2) + nodes.collect([0]) == [200.0] * 3


def test_without_a_tag_the_call_after_a_lost_result_is_the_next_step(fake):
    nodes = fake(PATH)
    lose_the_end(nodes, 0, 1, m.Mean)
    assert nodes.average([100.0] * 3, method="tree")[0] == 100.0
    nodes.network.heal()
    assert nodes.average([190.0, 200.0, 210.0]) == pytest.approx([200.0] * 3)


def test_a_node_that_missed_the_end_of_a_call_gets_the_result_another_way(fake):
    nodes = fake(RING)
    lose_the_end(nodes, 0, 1, m.Verdict)
    assert nodes.average(VALUES) == MEAN
    assert nodes.average(VALUES) == MEAN


def test_a_restarted_node_that_repeats_a_tag_gets_a_long_result_whole(fake):
    nodes, arrays = fake(PATH), np.random.default_rng(0).standard_normal((3, AVERAGED_AT_ONCE + 9))
    before = nodes.average(arrays, tag="last", method="tree")[0]
    nodes.start(2)
    np.testing.assert_array_equal(nodes.average(arrays * 0, places=[2], tag="last")[0], before)


@pytest.mark.parametrize(
    ("again", "words"),
    [({"array": [1.0, 2.0]}, "another form"), ({"array": 1.0, "atol": 1e-12}, "to within")],
)
def test_a_repeated_tag_never_breaks_the_promise_of_the_new_call(fake, again, words):
    nodes = fake(RING, sampling="sweep")  # Rounds would end far within this atol.
    nodes.average(VALUES, tag=1, atol=1e-2)
    nodes.call(0, tag=1, **again)
    assert_all_fail(nodes.collect([0]), InputError, words)


@pytest.mark.parametrize("method", ["gossip", "tree"])
def test_a_repeated_tag_never_gives_numbers_a_bound_that_was_proven_for_others(fake, method):
    nodes, small, large = fake(PATH), np.array([1.0]), np.array([1e6 / 3])
    nodes.average([{"a": np.float32(k * small), "b": k * k * large} for k in PATH], tag=1, method=method)
    nodes.call(0, {"a": small, "b": np.float32(large)}, tag=1, method=method)
    assert_all_fail(nodes.collect([0]), InputError, "another form or type")


def test_a_step_whose_result_nobody_holds_is_averaged_anew(fake):
    nodes = fake(nx.path_graph(2))
    nodes.average([1.0, 3.0], tag=1)
    for place in (0, 1):
        nodes.start(place)
        nodes.network.run_for(1)
    assert nodes.average([5.0, 7.0], tag=1) == [6.0, 6.0]


def test_a_node_whose_result_is_gone_still_learns_that_it_is_out_of_step(fake):
    nodes = fake(PATH, on_failure="continue", failure_timeout=1.0)
    nodes.network.partition([address(2)], [address(0), address(1)])
    assert nodes.average([0.0, 0.0, 5.0], places=[2], tag=2) == [5.0]
    nodes.network.heal()
    nodes.network.run_for(1)
    nodes.crash(2)
    nodes.call(0, 1.0, tag=3)
    nodes.call(1, 1.0, tag=2)
    assert_all_fail(nodes.collect([0, 1], within_s=5), OutOfStepError)


def test_failed_calls_hold_no_arrays(fake):
    nodes, array = fake(PATH), np.ones(2 * AVERAGED_AT_ONCE)
    nodes.average(VALUES)
    tracemalloc.start()
    try:
        for _ in range(12):
            assert_all_fail(nodes.average([array] * 3, places=[1, 2], timeout=0.3), NetworkError)
        held = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
    assert held < 3 * array.nbytes
