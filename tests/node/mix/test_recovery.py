"""Links that break in the middle of a step, and workers that are out of step."""

import networkx as nx
import numpy as np
import pytest

from accgossip import InputError
from accgossip.node.mix.accounts import Accounts
from accgossip.node.steps.messages import MixBegin, Piece
from accgossip.node.training import fetch, offer, stop_mixing, view_id
from accgossip.node.values import pieces
from tests.node.fake import address
from tests.node.jobs import attempt, loop

GOING_ON = {"on_failure": "continue", "failure_timeout": 1.0}


def sum_after_a_cut(job, source, number, for_s, bits=None):
    """On a ring of 7, which has momentum, one link is cut after that many messages from `source`."""
    nodes, inputs = job(nx.cycle_graph(7), **GOING_ON), np.random.default_rng(0).normal(size=(7, 3))
    held = nodes.run(lambda k, node: loop(node, inputs[k], 2, bits=bits))
    counted = lambda message: isinstance(message, MixBegin | Piece)  # noqa: E731
    nodes.network.cut_at(address(source), address(1 - source), number, for_s, counted)
    held = nodes.run(lambda k, node: loop(node, held[k], 2, rounds=2, bits=bits))
    nodes.network.run_for(4.0)
    return np.abs(sum(nodes.run(lambda k, node: node.mix(held[k], bits=bits))) - inputs.sum(axis=0)).max()


@pytest.mark.parametrize(("for_s", "bits"), [(2.5, None), (np.inf, 4)])
@pytest.mark.parametrize(("source", "number"), [(0, 1), (0, 2), (1, 3), (0, 5), (1, 6), (0, 9)])
def test_the_sum_is_kept_whether_the_link_returns_or_not(job, monkeypatch, source, number, for_s, bits):
    monkeypatch.setattr(pieces, "PIECE_NUMBERS", 1)
    assert sum_after_a_cut(job, source, number, for_s, bits) < 1e-12


def test_without_the_accounts_such_a_cut_changes_the_sum(job, monkeypatch):
    monkeypatch.setattr(Accounts, "ask", lambda *arguments: None)
    monkeypatch.setattr(pieces, "PIECE_NUMBERS", 1)
    assert min(sum_after_a_cut(job, 0, number, 2.5) for number in (2, 5)) > 1e-3


@pytest.mark.parametrize("way", ["as it is", "and pushed", "within a larger value", "in halves"])
def test_a_value_that_has_been_averaged_is_not_spread_apart_again(job, way):
    def program(place, node):
        x = loop(node, np.full(2, float(place)), 2)
        if way == "within a larger value":
            x = node.average({"x": x, "epoch": 1})["x"]
        elif way == "in halves":
            x = np.array([node.average(each, method="tree") for each in x])
        else:
            x = node.average(x) + (way == "and pushed") * 1e-4 * place
        return node.mix(x)

    np.testing.assert_allclose(job(nx.cycle_graph(8)).run(program), 3.5, atol=1e-3)


def test_averaging_a_loss_of_the_same_form_costs_no_momentum(job):
    def program(place, node, losses):
        x = float(place)
        for _ in range(5):
            x = node.mix(x + 0.01 * place)
            if losses:
                node.average(x * x, method="tree")
        return x

    with_losses = job(nx.cycle_graph(8)).run(lambda k, node: program(k, node, True))
    assert with_losses == job(nx.cycle_graph(8)).run(lambda k, node: program(k, node, False))


def test_with_continue_unequal_numbers_of_steps_end_in_one_average_and_then_pair_up_again(job):
    def program(place, node):
        mean = node.average(loop(node, float(place), 3 + place % 3), method="tree")
        for _ in range(4):
            node.mix(1.0)
            members = node.last.members
            node.average(1.0, method="tree")
        return mean, len(members)

    assert job(nx.cycle_graph(4), **GOING_ON).run(program, within_s=5) == [(pytest.approx(1.5), 3)] * 4


def test_a_node_that_skips_a_step_to_get_in_phase_and_then_averages_holds_nobody_up(job):
    def program(place, node):
        if place:
            node.mix(1.0)
            node.exchange(1.0, timeout=5)
        else:
            nodes.sleep(0.5)
            node.exchange(1.0)
        return node.average(float(place), method="tree", timeout=5)

    nodes = job(nx.path_graph(2), start=False, **GOING_ON)
    nodes.start(1)
    nodes.begin(1, lambda place, node: node.mix(1.0))
    nodes.collect([1])
    nodes.start(0)
    nodes.network.run_for(1.0)
    assert nodes.run(program) == [0.5, 0.5]


def test_with_abort_the_error_names_both_calls(job):
    for error in job(nx.path_graph(2)).run(lambda k, n: n.mix(1.0) if k else n.average(1.0), within_s=5):
        assert isinstance(error, InputError) and "'0' has called average, but '1' has called mix" in str(
            error
        )


@pytest.mark.parametrize("fault", ["paused", "cut off"])
@pytest.mark.parametrize("pattern", ["m", "m a", "a m", "m a b", "m m a", "m a m b", "m x a", "m x"])
def test_a_loop_recovers_from_a_pause_and_never_averages_one_quantity_with_another(job, pattern, fault):
    nodes = job(nx.cycle_graph(3), **GOING_ON)

    def program(place, node):
        x, whole = float(place), set()
        for _ in range(50):
            nodes.sleep(0.02 if fault == "cut off" and place == 1 else 0.1)
            for verb in pattern.split():
                if verb == "m":
                    x = node.mix(x)
                elif verb == "x":
                    assert set(node.exchange(7.0).values()) <= {7}
                elif verb == "a":
                    assert node.average(100.0, method="tree") == 100
                else:
                    assert node.average(200.0, method="tree") == 200
                if len(node.last.members) == 3 and nodes.network.now > healed_at:
                    whole.add(verb)
        return node.average(x, method="tree"), len(node.last.members), whole

    healed_at = nodes.network.now + (3.6 if fault == "paused" else 2.6)
    for place in nodes.graph:
        nodes.begin(place, program)
    nodes.network.run_for(0.55)
    if fault == "paused":
        nodes.pause(1, 3.0)
    else:
        nodes.network.partition([address(1)], [address(0), address(2)])
        nodes.network.at(healed_at - 0.8, nodes.network.heal)
    for outcome in nodes.collect(within_s=40):
        assert outcome[:2] == (pytest.approx(1.0), 3), outcome
        assert fault == "cut off" or outcome[2] == set(pattern.split())


def test_a_restarted_worker_that_runs_ahead_alone_waits_in_its_final_average(job):
    nodes = job(nx.path_graph(2), **GOING_ON)

    def program(place, node, restarted=False):
        for step in range(node.catch_up(0.0)[1], 12):
            nodes.sleep(0 if restarted else 0.5)
            node.mix(0.0)
            if restarted and step < 11:
                nodes.network.cut(address(0), address(1))
            node.average(100.0, method="tree")
        nodes.network.heal()
        nodes.sleep(1.0)
        return node.average(float(place), method="tree")

    for place in nodes.graph:
        nodes.begin(place, program)
    nodes.network.run_for(2.2)
    nodes.start(1)
    nodes.begin(1, lambda place, node: program(place, node, restarted=True))
    assert nodes.collect() == [0.5, 0.5]


def test_a_node_that_has_stopped_mixing_holds_nobody_up_even_with_abort(job):
    nodes = job(nx.path_graph(3))

    def program(place, node):
        x, before = loop(node, float(place), 2 + 3 * place), view_id(node)
        stop_mixing(node)
        return node.average(x), view_id(node) != before

    assert nodes.run(program, within_s=5) == [(pytest.approx(1), True)] * 3


def test_a_late_starter_in_a_new_job_keeps_its_own_value(job):
    nodes = job(nx.path_graph(2))

    def program(place, node):
        nodes.sleep(2.0 * place)
        x, step = node.catch_up(10.0 * place)
        return step, node.mix(x)

    assert nodes.run(program) == [(0, 5), (0, 5)]


def test_catch_up_keeps_the_own_value_where_only_the_step_numbers_of_an_earlier_job_are_left(job):
    nodes = job(nx.path_graph(2), **GOING_ON)
    nodes.run(lambda k, node: loop(node, 1.0, 3))
    nodes.start(0)
    nodes.network.run_for(0.5)
    nodes.run(lambda k, node: node.average(0.0))
    nodes.start(1)
    nodes.network.run_for(0.5)
    nodes.begin(0, lambda k, node: node.mix(0.0))
    nodes.network.run_for(0.1)
    assert nodes.run(lambda k, node: (node.catch_up(10.0), node.mix(10.0)), [1]) == [((10, 0), 5)]


def test_a_jump_leaves_alone_the_count_that_catch_up_gave(job):
    nodes = job(nx.path_graph(2), **GOING_ON)
    nodes.run(lambda k, node: node.catch_up(1.0))
    nodes.network.cut(address(0), address(1))
    nodes.run(lambda k, node: loop(node, 1.0, 5), [1])
    nodes.network.heal()
    nodes.network.run_for(2.0)
    nodes.run(lambda k, node: node.mix(1.0))
    nodes.start(1)
    nodes.network.run_for(0.5)
    nodes.begin(0, lambda k, node: node.mix(7.0))
    assert nodes.run(lambda k, node: node.catch_up(0.0), [1]) == [(7, 1)]


def test_catch_up_gives_the_neighbours_own_count_and_not_that_of_a_node_that_ran_ahead(job):
    nodes = job(nx.path_graph(3), **GOING_ON)
    nodes.run(lambda k, node: loop(node, 1.0, 5))
    nodes.network.cut(address(0), address(1))
    nodes.run(lambda k, node: loop(node, 1.0, 500 if k == 0 else 5))
    nodes.network.heal()
    nodes.network.run_for(2.0)
    nodes.run(lambda k, node: loop(node, 1.0, 5))
    nodes.start(2)
    nodes.network.run_for(1.0)
    nodes.begin(1, lambda k, node: node.mix(1.0))
    assert nodes.run(lambda k, node: node.catch_up(0.0), [2]) == [(1, 15)]


def test_idle_workers_that_are_replaced_one_by_one_start_a_new_job(job):
    nodes = job(nx.cycle_graph(3), **GOING_ON)
    nodes.run(lambda k, node: node.mix(9.0))

    def program(place, node):
        x, step = node.catch_up(float(place))
        return step, node.average(x), len(node.last.members)

    for place in nodes.graph:
        nodes.start(place)
        nodes.begin(place, program)
        nodes.network.run_for(2.0)
    assert nodes.collect(within_s=5) == [(0, pytest.approx(1), 3)] * 3


def test_a_worker_that_joins_can_fetch_what_a_neighbour_offers(job, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_NUMBERS", 2)
    nodes = job(nx.path_graph(2))
    offer(nodes.nodes[0], "frozen", lambda: np.arange(41.0))
    nodes.run(lambda k, node: node.mix(3.0))
    nodes.start(1)
    nodes.network.run_for(1.0)
    nodes.begin(0, lambda k, node: node.mix(3.0))

    def program(place, node):
        node.catch_up(0.0)
        return attempt(fetch, node, "other", np.zeros(41), 5), fetch(node, "frozen", np.zeros(41), 5)

    ((error, frozen),) = nodes.run(program, [1])
    assert "offers another structure as 'other'" in str(error) and frozen.tolist() == list(range(41))


def test_steps_after_the_next_average_wait_for_a_node_that_had_stopped(job):
    nodes = job(nx.path_graph(2))

    def program(place, node):
        stop_mixing(node)
        node.average(0.0)
        nodes.sleep(1.0 * place)
        return node.mix(float(place))

    assert nodes.run(program) == [0.5, 0.5]
