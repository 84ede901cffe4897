"""`mix` and `catch_up` on the fake network."""

import networkx as nx
import numpy as np
import pytest

from accgossip import InputError, NetworkError
from accgossip.node.mix.constants import PLAIN, plan_mixing
from accgossip.node.steps.messages import Piece
from accgossip.node.values import pieces
from accgossip.topologies.generators import generate
from tests.faults.network import LinkFaults
from tests.node.fake import address
from tests.node.jobs import attempt, loop
from tests.node.mix.dense import round_matrix
from tests.node.mix.scenario import play


@pytest.mark.parametrize("seed", range(14))
def test_seeded_faults(seed):
    assert play(seed)


@pytest.mark.parametrize(
    ("topology", "rounds", "momentum"),
    [("cycle:8", 1, True), ("cycle:8", 2, False), ("cycle:9", 3, True), ("barbell:8", 1, True)],
)
def test_steps_with_pushes_match_the_dense_rule(job, monkeypatch, topology, rounds, momentum):
    monkeypatch.setattr(pieces, "PIECE_NUMBERS", 1)
    network = generate(topology)
    plan = plan_mixing(network)
    assert plan.gamma > 1
    matrix = round_matrix(network, plan.colors, *((plan.alpha, plan.gamma) if momentum else PLAIN))
    pushes = np.random.default_rng(0).normal(size=(4, network.n, 6))
    state = np.zeros((2 * network.n, 6))
    for push in pushes:
        state = np.linalg.matrix_power(matrix, rounds) @ (state + np.vstack([push, push * 0]))

    def program(place, node):
        x = 0
        for push in pushes:
            x = node.mix(x + push[place], rounds, momentum)
        return x

    graph = nx.empty_graph(network.n)
    graph.add_edges_from(network.edges.tolist())
    np.testing.assert_allclose(job(graph).run(program), state[: network.n], atol=1e-12)


def test_a_node_waits_only_for_its_neighbours(job):
    nodes = job(nx.path_graph(6))
    for place in range(1, 5):
        nodes.begin(place, lambda k, node: node.mix(float(k), momentum=False))
    ((x, members),) = nodes.run(lambda k, node: (node.mix(0.0, momentum=False), node.last.members), [0])
    assert (x, members) == (0.5, ("0", "1"))


def test_float32_travels_as_float32_and_mixed_precisions_keep_the_sum(job):
    def program(place, node):
        node.mix(np.ones(20_000, "f4"))
        sent = node.last.bytes_sent
        return sent, loop(node, np.full(3, 0.1 + place, "f8" if place else "f4"), 10)

    (sent, first), (_, second), (_, third) = job(nx.path_graph(3)).run(program)
    assert 80_000 < sent < 84_000
    assert (first.dtype, second.dtype) == ("f4", "f8")
    np.testing.assert_allclose([first, second, third], 1.1, rtol=1e-6)


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        ({"x": {"w": [1.0, np.nan]}}, "on '1', the value is NaN at ['w'][1]"),
        ({"x": {"w": np.float32([1, 3e38])}}, "on '1', the value is too large"),
        ({"x": {"w": [1.0]}}, "'1' has shape (1,) at ['w']"),
        ({"rounds": 2}, "'1' has rounds=2"),
        ({"momentum": False}, "'1' has rounds=1, momentum=False"),
        ({"rounds": 0}, "on '1', rounds must be"),
        ({"momentum": 0.9}, "on '1', momentum must be"),
        ({"timeout": -1}, "on '1', timeout must be"),
    ],
)
def test_a_bad_call_is_named_to_the_neighbours_and_the_next_steps_keep_the_sum(job, odd, words):
    def program(place, node):
        x = {"w": np.array([place, 1.0])}
        first = attempt(node.mix, **{"x": x, **(odd if place == 1 else {})})
        assert (node.last is None) == (place < 3)
        return first, loop(node, x if place < 3 else first, 40)["w"]

    firsts, lasts = zip(*job(nx.path_graph(4)).run(program), strict=True)
    assert all(isinstance(first, InputError) and words in str(first) for first in firsts[:3])
    np.testing.assert_allclose(lasts, [[1.5, 1]] * 4, atol=1e-9)


def test_with_continue_a_nan_fails_only_its_own_node(job, caplog):
    nodes = job(nx.path_graph(3), on_failure="continue")
    results = nodes.run(lambda k, node: node.mix([0.0, 2.0, np.nan][k], momentum=False))
    assert results[:2] == [1, 1] and isinstance(results[2], InputError)
    assert "'1' mixed without '2': on '2', the value is NaN" in caplog.text


def test_programs_that_exit_on_an_error_all_name_its_origin(job):
    def program(place, node):
        with node:
            return loop(node, np.nan if place == 0 else 1.0, 20)

    for error in job(nx.path_graph(5)).run(program):
        assert isinstance(error, InputError) and "on '0', the value is NaN" in str(error)


def test_a_call_that_timed_out_still_counts_and_keeps_the_sum(job):
    nodes = job(nx.path_graph(3))

    def program(place, node):
        nodes.sleep(5.0 if place == 2 else 0.0)
        first = attempt(node.mix, 3.0 * place, timeout=2 if place == 1 else 60)
        return first, loop(node, 3.0 if place == 1 else first, 30)

    firsts, lasts = zip(*nodes.run(program), strict=True)
    assert isinstance(firsts[1], NetworkError) and "waited 2 s for '2'" in str(firsts[1])
    assert lasts == pytest.approx([3] * 3, abs=1e-12)


@pytest.mark.parametrize("moment", ["before the start", "while waiting", "after the end"])
def test_an_interrupted_call_still_counts_and_keeps_the_sum(job, moment):
    nodes = job(nx.path_graph(2))
    thread = nodes.nodes[0].thread

    def interrupted(*arguments):
        del thread.take
        vars(thread).pop("call_soon", None)
        nodes.sleep({"while waiting": 1.0, "after the end": 3.0}.get(moment, 0.0))
        raise KeyboardInterrupt

    def program(place, node):
        if place == 1:
            nodes.sleep(2.0)
            return loop(node, 4.0, 2)
        thread.take = interrupted
        if moment == "before the start":
            thread.call_soon = interrupted
        with pytest.raises(KeyboardInterrupt):
            node.mix(0.0)
        return node.mix(0.0)

    assert nodes.run(program) == [2, 2]


def test_abort_names_a_dead_node_everywhere_and_goes_on_once_it_is_back(job):
    nodes = job(nx.path_graph(5))
    nodes.run(lambda k, node: node.mix(1.0))
    nodes.crash(0)
    for error in nodes.run(lambda k, node: loop(node, 1.0, 20), range(1, 5), within_s=30):
        assert isinstance(error, NetworkError) and "'0' was silent" in str(error)
    nodes.start(0)
    nodes.network.run_for(2.0)
    for place in range(1, 5):
        nodes.begin(place, lambda k, node: loop(node, 1.0, 99))
    assert nodes.run(lambda k, node: loop(node, 6.0, 40), [0]) == [pytest.approx(2)]


def test_continue_goes_past_a_dead_node_and_it_catches_up(job):
    nodes = job(nx.cycle_graph(4), on_failure="continue")
    held = nodes.run(lambda k, node: node.mix([k, 1.0]))
    nodes.crash(3)
    held = nodes.run(lambda k, node: (loop(node, held[k], 9), node.last.members), range(3))
    assert held[0][1] == ("0", "1")
    nodes.start(3)
    nodes.network.run_for(1.0)

    def program(place, node):
        x, step = node.catch_up(np.zeros(2, "f4")) if place == 3 else (held[place][0], 10)
        assert step == 10 and x.dtype == ("f4" if place == 3 else "f8")
        return loop(node, x, 1), len(node.last.members)

    for x, members in nodes.run(program):
        assert x.tolist() == [1.5, 1] and members == 3


def test_three_neighbours_in_a_row_catch_up_through_each_other(job):
    nodes = job(nx.path_graph(4), on_failure="continue")
    nodes.run(lambda k, node: loop(node, 7.0, 3))
    for place in (1, 2, 3):
        nodes.start(place)
    nodes.network.run_for(1.0)

    def program(place, node):
        x, step = node.catch_up(0.0) if place else (7.0, 3)
        return node.mix(x), step

    assert nodes.run(program) == [(7, 3)] * 4


@pytest.mark.parametrize("returning", [0, 3])
def test_a_node_catches_up_while_the_others_wait_for_it_in_average(job, returning):
    nodes = job(nx.cycle_graph(4), on_failure="continue")
    nodes.run(lambda k, node: (node.mix(7.0), node.average(0.0), node.mix(7.0)))
    nodes.start(returning)
    nodes.network.run_for(1.0)

    def program(place, node):
        if place == returning:
            x, step = node.catch_up(0.0)
            assert step == 2
        else:
            x = node.average(7.0)
            assert len(node.last.members) == 3
        return node.mix(x), node.average(float(place)), len(node.last.members)

    assert nodes.run(program, within_s=3) == [(7, pytest.approx(1.5), 4)] * 4


@pytest.mark.parametrize("tagged", [False, True])
@pytest.mark.parametrize("order", ["average average mix", "average mix average", "mix average average"])
def test_a_restarted_node_joins_a_loop_of_mix_and_average_in_any_order(job, order, tagged):
    nodes = job(nx.cycle_graph(4), on_failure="continue", faults=LinkFaults(jitter_s=0.01))

    def program(place, node):
        x, first = node.catch_up(float(place))
        for step in range(first, 30):
            nodes.sleep(0.1)
            for k, verb in enumerate(order.split()):
                if verb == "mix":
                    x = node.mix(x)
                else:
                    assert node.average(10.0 * step + k, tag=(step, k) if tagged else None) == 10 * step + k
                    members = node.last.members
        return len(members)

    for place in nodes.graph:
        nodes.begin(place, program)
    nodes.network.run_for(1.5)
    nodes.start(2)
    nodes.begin(2, program)
    assert nodes.collect(within_s=30) == [4] * 4


def test_a_restarted_node_whose_neighbours_are_down_starts_no_job_of_its_own(job):
    nodes = job(nx.path_graph(3), on_failure="continue", failure_timeout=1.0)
    nodes.run(lambda k, node: node.mix(7.0))
    nodes.crash(1)
    nodes.start(2)
    (error,) = nodes.run(lambda k, node: node.catch_up(100.0, timeout=5), [2])
    assert isinstance(error, NetworkError) and "never heard from '1'" in str(error)
    nodes.begin(2, lambda k, node: node.mix(node.catch_up(100.0)[0]))
    nodes.start(1)
    nodes.network.run_for(1.0)
    assert nodes.run(lambda k, node: node.mix(node.catch_up(100.0)[0] if k else 7.0), [0, 1]) == [7, 7]
    assert nodes.collect([2]) == [7]


def test_with_abort_no_average_leaves_out_a_node_that_is_catching_up(job):
    nodes = job(nx.cycle_graph(3))
    nodes.run(lambda k, node: node.mix(7.0))
    nodes.start(2)
    nodes.network.run_for(1.0)
    outcomes = nodes.run(lambda k, node: node.average(1.0, timeout=5) if k < 2 else node.catch_up(0.0, 6))
    assert all(isinstance(each, NetworkError) for each in outcomes)


@pytest.mark.parametrize(("own", "theirs"), [(np.float16(60000), 1e6), (np.float32(1), 1e300)])
def test_a_result_that_its_type_cannot_hold_is_an_error(job, own, theirs):
    error = job(nx.path_graph(2)).run(lambda k, node: node.mix([own, theirs][k]))[0]
    assert isinstance(error, InputError) and f"too large for {own.dtype}" in str(error)


@pytest.mark.parametrize("bits", [None, 4])
def test_a_value_too_large_for_a_neighbours_float32_fails_at_both_ends_and_keeps_the_sum(
    job, monkeypatch, bits
):
    monkeypatch.setattr(pieces, "PIECE_NUMBERS", 1)

    def program(place, node):
        x = node.mix(np.full(8, place, ["f4", "f8"][place]), rounds=2, bits=bits)
        huge = x + np.eye(8, dtype=x.dtype)[3] * [0, 1e40][place]
        error = attempt(node.mix, huge, rounds=2, bits=bits)
        return error, loop(node, x + 2 * place, 2, rounds=2, bits=bits, timeout=5)

    for error, x in job(nx.path_graph(2)).run(program):
        assert isinstance(error, InputError) and "'1' sent a value that is too large for float32" in str(
            error
        )
        np.testing.assert_allclose(x, 1.5, atol=1e-5)


def test_catch_up_in_a_new_job_returns_the_own_value(job):
    assert job(nx.path_graph(3)).run(lambda k, node: node.catch_up(k)) == [(0, 0), (1, 0), (2, 0)]


def test_catch_up_refuses_another_structure(job):
    nodes = job(nx.path_graph(2))
    nodes.begin(0, lambda k, node: node.mix([1.0, 2.0]))
    nodes.network.run_for(1.0)
    (error,) = nodes.run(lambda k, node: node.catch_up([1.0]), [1])
    assert isinstance(error, InputError) and "'0' mixes another structure" in str(error)


def test_a_node_that_joins_late_makes_the_same_number_of_calls(job):
    nodes = job(nx.path_graph(3))
    held = nodes.run(lambda k, node: loop(node, float(k), 25))
    nodes.start(3, around={"2": 2})
    nodes.nodes[2].add_neighbor("3", address(3))

    def program(place, node):
        with node:
            return loop(node, [*held, 9.0][place], 40)

    assert nodes.run(program, range(4)) == pytest.approx([3] * 4)


def test_momentum_starts_anew_when_the_view_changes(job):
    nodes = job(nx.path_graph(4), on_failure="continue")
    nodes.run(lambda k, node: node.mix(float(k)))
    assert nodes.run(lambda k, node: node.mix(1.0)) != [1] * 4
    nodes.nodes[3].close()
    nodes.network.run_for(1.0)
    nodes.run(lambda k, node: node.mix(1.0), range(3))
    assert nodes.run(lambda k, node: node.mix(1.0), range(3)) == [1] * 3


def test_a_piece_of_the_wrong_length_fails_the_call_and_not_the_node(job):
    nodes = job(nx.path_graph(2))
    links = nodes.nodes[1].thread.peer.links
    send = links.send
    links.send = lambda name, m, now: send(name, Piece(m.taken, b"1") if isinstance(m, Piece) else m, now)
    assert "'1' sent a piece of the wrong length" in str(nodes.run(lambda k, node: node.mix(1.0))[0])


def test_more_pieces_are_in_flight_once_a_link_has_proved_long(job, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_NUMBERS", 1)

    def program(place, node):
        return [(node.mix(np.ones(16)), node.last.seconds)[1] for _ in range(7)]

    seconds = job(nx.path_graph(2), faults=LinkFaults(delay_s=0.02)).run(program)[0]
    assert seconds[-1] < 0.05
