"""`exchange`, and calls that do not wait."""

import asyncio
import concurrent.futures
import threading

import networkx as nx
import numpy as np
import pytest
from msgspec.structs import replace

from accgossip import InputError, NetworkError, Node
from accgossip.node.training import Part, mix_parts
from accgossip.node.values import pieces
from tests.faults.network import LinkFaults
from tests.node.fake import LOSSY, address
from tests.node.jobs import attempt, loop
from tests.node.mix.test_sockets import together


def test_each_step_gives_the_neighbours_values_of_that_step_under_loss(job, monkeypatch):
    monkeypatch.setattr(pieces, "PIECE_NUMBERS", 2)
    graph = nx.lollipop_graph(3, 2)

    def program(place, node):
        return [node.exchange({"x": np.arange(7, dtype="f4") + place, "k": k}) for k in range(5)]

    for place, steps in enumerate(job(graph, faults=LOSSY).run(program)):
        for k, theirs in enumerate(steps):
            assert list(theirs) == sorted(map(str, graph[place]))
            for name, value in theirs.items():
                assert value["k"] == k and value["x"].dtype == "f4"
                assert value["x"].tolist() == list(range(int(name), int(name) + 7))


def test_one_number_meets_any_other_type_of_one_number(job):
    given = [0.5, np.float32(1.5), 2, 3.5]
    found = job(nx.path_graph(4)).run(lambda k, node: (node.exchange(given[k]), node.last.members))
    assert [each[0] for each in found] == [{"1": 1.5}, {"0": 0.5, "2": 2}, {"1": 1.5, "3": 3.5}, {"2": 2}]
    assert [type(each[0][name]) for each, name in zip(found, "1212", strict=True)] == [
        float,
        np.float32,
        float,
        float,
    ]
    assert found[1][1] == ("0", "1", "2")


@pytest.mark.parametrize(
    ("odd", "words"),
    [
        (lambda node: node.exchange(float("nan")), "on '1', the value is NaN"),
        (lambda node: node.exchange([1.0]), "'1' has shape (1,)"),
        (lambda node: node.mix(1.0), "'1' has called mix"),
        (lambda node: node.exchange(1.0, wait="no"), "on '1', wait must be True or False"),
    ],
)
def test_a_bad_call_is_named_at_both_ends_and_counts_as_a_step(job, odd, words):
    def program(place, node):
        return attempt(odd if place else lambda node: node.exchange(1.0), node), node.exchange(float(place))

    for place, (error, theirs) in enumerate(job(nx.path_graph(2)).run(program)):
        assert isinstance(error, InputError) and words in str(error)
        assert theirs == {str(1 - place): 1 - place}


def test_with_abort_a_neighbour_that_sat_a_step_out_is_named(job):
    nodes = job(nx.path_graph(2))

    def program(place, node):
        first = attempt(node.exchange, 1.0) if place else node.exchange(1.0, wait=False).cancel()
        return first, node.exchange(2.0)

    (_, here), (error, there) = nodes.run(program)
    assert isinstance(error, NetworkError) and "'1' got no value from '0'" in str(error)
    assert (here, there) == ({"1": 2}, {"0": 2})


def test_with_abort_a_link_that_is_down_beside_a_detour_is_named(job):
    nodes = job(nx.cycle_graph(3), failure_timeout=1.0)
    nodes.run(lambda k, node: node.exchange(1.0))
    nodes.network.cut(address(0), address(1))
    nodes.network.run_for(3.0)
    first, second, third = nodes.run(lambda k, node: node.exchange(1.0))
    assert "no value from '1'" in str(first) and "no value from '0'" in str(second)
    assert third == {"0": 1, "1": 1}


def test_a_short_value_of_the_wrong_length_fails_the_call_and_not_the_node(job):
    nodes = job(nx.path_graph(2))
    links = nodes.nodes[1].thread.peer.links
    send = links.send
    links.send = lambda name, m, now: send(name, replace(m, first=b"1") if hasattr(m, "first") else m, now)
    assert "'1' sent a piece of the wrong length" in str(nodes.run(lambda k, node: node.exchange(1.0))[0])


def test_a_value_that_the_callers_type_cannot_hold_is_an_error(job):
    error = job(nx.path_graph(2)).run(lambda k, node: node.exchange([np.float32(1), 1e300][k]))[0]
    assert isinstance(error, InputError) and "the value of '1' is too large for float32" in str(error)


@pytest.mark.parametrize("policy", ["abort", "continue"])
def test_a_dead_neighbour_is_named_or_left_out(job, policy):
    nodes = job(nx.path_graph(3), on_failure=policy)
    nodes.run(lambda k, node: node.exchange(1.0))
    nodes.crash(2)
    middle = nodes.run(lambda k, node: node.exchange(5.0), [0, 1])[1]
    assert middle == {"0": 5} if policy == "continue" else "'2' was silent" in str(middle)


def test_an_exchange_between_two_mixes_costs_no_momentum(job):
    def program(place, node):
        x = float(place)
        for _ in range(4):
            x = node.mix(x)
            node.exchange(x)
        return x

    assert job(nx.cycle_graph(8)).run(program) == job(nx.cycle_graph(8)).run(
        lambda k, n: loop(n, float(k), 4)
    )


@pytest.mark.parametrize(("verb", "expected"), [("mix", 2), ("average", 2), ("exchange", 0)])
def test_a_future_works_on_a_copy_and_holds_the_node(job, verb, expected):
    nodes = job(nx.path_graph(2))

    def program(place, node):
        x = np.full(3, 4.0 * place)
        if place:
            nodes.sleep(1.0)
            return getattr(node, verb)(x)
        future = getattr(node, verb)(x, wait=False)
        x[:] = 1000
        assert not future.done() and "already in a call" in str(attempt(node.mix, x))
        nodes.result(future)
        return node.last.members

    members, theirs = nodes.run(program)
    assert members == ("0", "1")
    np.testing.assert_allclose(theirs["0"] if verb == "exchange" else theirs, expected)


def test_a_cancelled_mix_frees_the_node_and_keeps_the_sum(job):
    nodes = job(nx.path_graph(2))

    def program(place, node):
        if place:
            nodes.sleep(2.0)
            return loop(node, np.array([4.0]), 2)
        x = np.zeros(1)
        future = node.mix(x, wait=False)
        nodes.sleep(1.0)
        x += 10  # The copy, and not this, is what the step has changed.
        assert future.cancel() and future.cancelled() and node.last is None
        return node.mix(x)

    assert [each.item() for each in nodes.run(program)] == [7, 7]


def test_a_cancelled_average_fails_on_all_and_the_next_succeeds(job):
    nodes = job(nx.path_graph(2))

    def program(place, node):
        if place:
            nodes.sleep(2.0)
            assert "'0' has cancelled its call" in str(attempt(node.average, 9.0))
        else:
            assert node.average(9.0, wait=False).cancel()
        return node.average(float(place), method="tree")

    assert nodes.run(program) == [0.5, 0.5]


def test_futures_serve_asyncio_and_concurrent_wait():
    async def steps(place, node):
        theirs = await asyncio.wrap_future(node.exchange(float(place), wait=False))
        return theirs, await asyncio.wrap_future(node.average(float(place), method="tree", wait=False))

    found = together(2, lambda place, node: asyncio.run(steps(place, node)))
    assert found == [({"1": 1}, 0.5), ({"0": 0}, 0.5)]
    with Node("a", "127.0.0.1:0", {"b": "127.0.0.1:1"}) as node:
        future = node.mix(1.0, wait=False)
        assert future.cancel() and concurrent.futures.wait([future], 5).done == {future}
        assert isinstance(node.mix(1.0, timeout=0.05, wait=False).exception(30), NetworkError)
        future = node.mix(1.0, wait=False)
    assert "has closed" in str(future.exception(30)) and node.bytes_sent > 0


def test_a_future_fails_when_the_nodes_thread_does():
    with Node("a", "127.0.0.1:0", {"b": "127.0.0.1:1"}) as node:
        future = node.mix(1.0, wait=False)
        node._runner.call_soon(lambda now: 1 / 0)
        assert "ZeroDivisionError" in str(future.exception(30))


def test_a_callback_that_would_wait_for_its_own_thread_is_refused():
    errors = concurrent.futures.Future()
    with Node("a", "127.0.0.1:0", {"b": "127.0.0.1:1"}) as node:
        future = node.mix(1.0, wait=False)
        future.add_done_callback(lambda _: errors.set_result(attempt(node.mix, 1.0)))
        node.remove_neighbor("b")
        assert "must not wait" in str(errors.result(30))


def test_of_two_threads_that_call_at_once_one_is_refused():
    """The first is held up as it reads its value, which is after any check and before any message."""
    reading, refused = threading.Event(), threading.Event()

    class Slow:
        def __array__(self, *arguments, **options):
            reading.set()
            assert refused.wait(30)
            return np.ones(1)

    with Node("a", "127.0.0.1:0", {}) as node, concurrent.futures.ThreadPoolExecutor(1) as pool:
        first = pool.submit(node.mix, Slow())
        assert reading.wait(30)
        second = attempt(node.average, 1.0)
        refused.set()
        assert isinstance(second, InputError) and first.result() == 1


@pytest.mark.parametrize("name", ["insecure", "accept_new"])
def test_a_flag_must_be_a_bool(name):
    with pytest.raises(InputError, match=f"{name} must be True or False, not 'false'"):
        Node("a", "127.0.0.1:0", {}, **{name: "false"})


def test_a_call_waits_for_a_step_that_an_optimizer_has_left_running():
    def program(place, node):
        future = mix_parts(
            node, [Part(float(place), True)], rounds=1, bits=None, settings="", timeout=60, wait=False
        )
        return node.average(2.0 * place, method="tree"), future.result(60)

    assert together(2, program) == [(1, [0.5])] * 2


@pytest.mark.parametrize("removers", [[0], [1], [0, 1]], ids=str)
@pytest.mark.parametrize("size", [1, 6])
@pytest.mark.parametrize("late_s", [0.0, 0.07, 0.12, 0.17, 0.3])
def test_a_step_counts_at_both_ends_of_a_removed_link_or_at_neither(
    fake, monkeypatch, removers, size, late_s
):
    monkeypatch.setattr(pieces, "PIECE_NUMBERS", 2)
    nodes, got = fake(nx.complete_graph(3), 0, LinkFaults(delay_s=0.1), on_failure="continue"), {}
    nodes.network.run_for(3)

    def step(node):
        nodes.sleep(late_s * (node.name == "1"))
        got[node.name] = [set(node.exchange(np.ones(size))) for _ in range(3)]

    for place in range(3):
        nodes.spawn(place, step)
    for place in removers:
        nodes.spawn(place, lambda node: (nodes.sleep(0.15), node.remove_neighbor(1 - int(node.name))))
    assert nodes.network.run_until(lambda: len(got) == 3, 5)
    assert ["1" in names for names in got["0"]] == ["0" in names for names in got["1"]]
    assert got["0"][-1] == {"2"}
