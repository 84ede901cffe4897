"""The verdict of `track`: no status of "converged" unless every live node holds the true mean."""

import math

import numpy as np
import pytest

from accgossip.jobs.track.collector import MOST_EVENTS, MOST_SAMPLES, default_atol
from tests.jobs.track.scripted import TICK_S, Scripted

NAN = math.nan


def test_it_ends_after_the_last_row_on_the_mean_of_the_latest_readings():
    run = Scripted([[1, 2, 3], [NAN, 8, NAN], [0, NAN, NAN], [NAN, NAN, 4]])
    assert run.play([4.0, 4.0, 4.0], 2.9 - TICK_S) == ""
    assert run.play([4.0, 4.0, 4.0], 1) == "converged"
    result = run.result()
    assert (result.true_average, result.values, result.lost) == (4.0, dict.fromkeys("abc", 4.0), [])
    assert list(dict.fromkeys(sample.true_average for sample in result.trace)) == [2, 4, 11 / 3]
    assert result.rows_played == 4


def test_a_node_is_not_in_the_mean_before_its_first_reading():
    run = Scripted([[1, 3, NAN], [NAN, NAN, 8]])
    run.play([2.0, 2.0, NAN], 0.5)
    assert "'c'" in run.playback.late_notice()
    result = run.result()
    assert (result.true_average, result.error, result.values["c"], result.lost) == (2.0, 0.0, None, [])


@pytest.mark.parametrize(
    "estimates", [[2.5] * 3, [2.0, 2.0, 2.0 + 1e-8], [2.0, 2.0, NAN], [2.0, math.inf, 2.0]]
)
def test_estimates_that_stay_off_the_mean_end_as_unsettled(estimates):
    run = Scripted([[1, 2, 3]])
    assert run.play(estimates, 60) == "unsettled"
    assert "has not halved" in run.result().reason


def test_a_node_that_has_not_taken_its_last_reading_is_waited_for():
    assert Scripted([[1, 2, 3], [3, 2, 1]]).play([2.0] * 3, 3, row=0) == ""


def test_a_node_that_stops_on_the_mean_does_not_count_as_settled():
    run = Scripted([[1, 2, 3], [1, 2, 3]])
    run.play([2.0] * 3, 0.5)
    assert run.play([2.0, 2.0, None], 3) == ""
    assert run.play([1.5, 1.5, None], 1) == "converged"
    result = run.result()
    assert (result.true_average, result.lost, list(result.values)) == (1.5, ["c"], ["a", "b"])


def test_a_node_that_returns_is_in_the_mean_again():
    run = Scripted([[1, 2, 6]] * 6)
    run.play([0.0, 0.0, None], 3)
    assert run.collector.latest.sample.true_average == 1.5
    assert run.play([3.0] * 3, 5) == "converged"
    assert [(event.kind, event.node) for event in run.events] == [("lost", "c"), ("returned", "c")]
    assert run.result().lost == []


def test_a_last_report_does_not_bring_back_a_node_that_has_exited():
    run = Scripted([[1, 2, 6]])
    run.collector.exited(2, "was killed by signal 9")
    assert run.play([1.5, 1.5, 1.5], 1) == "converged"
    assert [event.text for event in run.events] == ["is lost: it was killed by signal 9"]


def test_parts_that_settle_on_their_own_means_are_not_converged():
    run = Scripted([[1, 2, 6]])
    run.collector.exited(1, "was killed by signal 9")
    assert run.play([1.0, None, 6.0], 1) == "partitioned"
    result = run.result()
    assert result.parts == [{"nodes": ["a"], "true_average": 1}, {"nodes": ["c"], "true_average": 6}]
    assert (result.true_average, result.error) == (3.5, 2.5)


def test_the_loss_of_every_node_is_a_failure():
    run = Scripted([[1, 2, 6]])
    assert run.play([None] * 3, 5) == "failed"
    assert (run.result().true_average, run.result().lost) == (None, ["a", "b", "c"])


def test_a_pause_of_the_observer_loses_no_node_and_uses_up_no_settling_time():
    run = Scripted([[1, 2, 3]], settle_timeout=5)
    run.play([0.0] * 3, 0.5)
    run.seconds += 1000
    assert (run.play([None] * 3, 0.5), run.events) == ("", [])
    assert run.play([0.0] * 3, 5) == "unsettled"


def test_it_waits_while_the_error_keeps_falling():
    run = Scripted([[1, 2, 3]])
    statuses = [run.play([2 + 3.0**-k] * 3, 5) for k in range(20)]
    assert statuses == [""] * 19 + ["converged"]


def test_a_node_that_keeps_going_and_coming_cannot_prolong_the_wait():
    run = Scripted([[1, 2, 3]])
    for _ in range(20):
        run.play([0.0, 0.0, None], 2.5)
        run.play([0.0] * 3, 0.25)
    assert run.collector.status == "unsettled"


def test_samples_and_events_are_bounded_and_the_last_sample_is_kept():
    run = Scripted([[1, 2, 3]] * 2, step=1e6, failure_timeout=0.2)
    for _ in range(MOST_EVENTS // 2 + 50):
        run.play([0.0, 0.0, None], 3 * TICK_S)
        run.play([0.0] * 3, TICK_S)
    result = run.result()
    assert MOST_SAMPLES / 2 <= len(result.trace) == len(result.estimates["a"]) <= MOST_SAMPLES
    assert result.trace[-1].seconds == run.seconds > MOST_SAMPLES * TICK_S
    assert (len(result.events), result.events_omitted) == (MOST_EVENTS, 100)


def test_the_mean_is_exact_where_readings_cancel():
    run = Scripted([[1e17, 3, -1e17]])
    run.play([0.0] * 3, TICK_S)
    assert run.result().true_average == 1.0


@pytest.mark.parametrize(
    ("table", "least", "most"),
    [
        ([[15, 20, 25]], 1e-9, 1e-9),
        ([[1e-12, 2e-12, 3e-12]], 1e-21, 3e-21),
        ([[1e9, 1e9 + 1, 1e9 + 2]], 1e-6, 1e-5),
        ([[1e200, 0, 0], [1, 2, 3]], 1e-9, 1e-9),
        ([[5, 6, 7], [0, 0, 0]], 1e-9, 1e-9),
        ([[0, 0, 0]], 5e-324, 1e-320),
    ],
)
def test_the_default_tolerance_follows_the_size_of_the_readings(table, least, most):
    assert least <= default_atol(np.array(table, dtype=float)) <= most
