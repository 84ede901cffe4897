"""The samplings polynomial and auto: the bound holds, one check is enough, and the faster plan is taken."""

import networkx as nx
import numpy as np
import pytest

from accgossip import InputError, NetworkError, Node
from accgossip.methods.polynomial import NoRounds
from accgossip.methods.rule import RoundRegisters
from accgossip.node.average import messages as m
from accgossip.node.average import plans
from accgossip.wire.codec import decode
from tests.faults.network import LinkFaults
from tests.node import fake as fakes
from tests.node.fake import address, assert_all_fail, error_of, exact_mean

GRAPHS = {
    "two": nx.path_graph(2),
    "ring": nx.cycle_graph(8),
    "path": nx.path_graph(12),
    "star": nx.star_graph(9),
    "grid": nx.grid_2d_graph(3, 4),
    "lollipop": nx.lollipop_graph(5, 5),
    "tree": nx.random_labeled_tree(14, seed=1),
    "small world": nx.connected_watts_strogatz_graph(12, 4, 0.3, seed=2),
}
CASES = [  # dtype, size, offset, spread, atol, and the powers of ten that the weights span
    (np.float64, 1, 0.0, 1.0, None, 0),
    (np.float64, 3, 0.0, 1.0, 1e-13, 1),
    (np.float64, 3, 1.7e9, 1e-3, 2e-7, 6),
    (np.float64, 3, 0.0, 1e12, None, 100),
    (np.float64, 3, 5.0, 1.0, 0.1, 0),
    (np.float32, 3, 1e3, 1.0, None, 1),
    (np.float32, 1024, 0.0, 1.0, 1e-2, 1),
    (np.float16, 3, 0.0, 1.0, None, 0),
    (np.int64, 3, 1e6, 1e3, None, 0),
]


def listen(nodes, kind):
    """A list that gains each message of this kind that the root sends, once for all its children."""
    links = nodes.nodes[0].thread.peer.links
    heard, send = [], links.send

    def sending(name, message, now):
        if type(message) is kind and not any(message is each for each in heard):
            heard.append(message)
        send(name, message, now)

    links.send = sending
    return heard


def assert_within_bounds(nodes, arrays, weights=None, atol=None):
    """Exact arithmetic is slow, so it covers only the first numbers of a long value."""
    results = nodes.average(arrays, weights, atol=atol)
    exact = exact_mean([np.ravel(array)[:16] for array in arrays], weights)
    for result, node in zip(results, nodes.nodes.values(), strict=True):
        assert error_of(np.ravel(result)[:16], exact) <= node.last.error_bound <= (atol or np.inf)


@pytest.mark.parametrize("graph", GRAPHS)
def test_rounds_meet_their_bound_at_the_first_check(fake, graph):
    nodes, random = fake(GRAPHS[graph], sampling="polynomial"), np.random.default_rng(0)
    n, starts, verdicts = len(nodes.graph), listen(nodes, m.Start), listen(nodes, m.Verdict)
    for dtype, size, offset, spread, atol, powers in CASES:
        arrays = list((offset + spread * random.standard_normal((n, size))).astype(dtype))
        assert_within_bounds(nodes, arrays, list(10.0 ** (powers * random.random(n))), atol)
    needing_no_gossip = [start for start in starts if start.tick == 0]
    assert len(verdicts) + len(needing_no_gossip) == len(CASES)
    assert all(
        start.rounds and start.tick % nodes.graph.number_of_edges() == 0 for start in starts if start.tick
    )


def test_a_ring_takes_as_many_rounds_as_its_diameter(fake):
    nodes = fake(GRAPHS["ring"], sampling="polynomial")
    assert_within_bounds(nodes, list(np.arange(8.0) ** 2))
    assert {node.ticks for node in nodes.nodes.values()} == {4 * 8}


def test_a_loose_atol_takes_the_rounds_for_float32(fake):
    nodes = fake(GRAPHS["ring"], sampling="polynomial")
    arrays, starts = list(np.random.default_rng(0).standard_normal((8, 1024))), listen(nodes, m.Start)
    sent = []
    for atol in (1e-2, 1e-9):
        assert_within_bounds(nodes, arrays, atol=atol)
        sent.append(nodes.nodes[4].last.bytes_sent)
    assert [start.single for start in starts] == [True, False] and sent[0] < 0.7 * sent[1]


@pytest.mark.parametrize("weights", [None, [0, 1.0, 1e-30, 3.0]])
@pytest.mark.parametrize(
    ("dtype", "offset", "atol", "centred"),
    [(np.float32, 0, None, False), (np.float64, 9, 1e-2, False), (np.float64, 1e9, None, True)],
)
def test_a_long_value_is_centred_only_where_its_size_demands(fake, dtype, offset, atol, centred, weights):
    """One number has the offset, and must cost the others nothing."""
    nodes = fake(nx.cycle_graph(4), sampling="polynomial")
    arrays, starts = np.random.default_rng(0).standard_normal((4, 1 << 15), dtype), listen(nodes, m.Start)
    arrays[:, 0] += offset
    given, results = arrays.copy(), nodes.average(arrays, weights, atol=atol)
    exact = np.average(arrays.astype(np.longdouble), 0, weights)
    for result, node in zip(results, nodes.nodes.values(), strict=True):
        errors = np.abs(result - exact)
        assert errors.max() <= node.last.error_bound
        assert (errors <= np.maximum(atol or 1e-9, 4 * np.spacing(np.abs(result)))).all()
    assert bool(starts[-1].centre) == centred and (arrays == given).all()
    if dtype is np.float32 and not weights:  # Two rounds on two links, the first in float32; then x and gain.
        assert nodes.nodes[2].last.bytes_sent < 1.05 * (2 * 4 + 2 * 8 + 16) * (1 << 15)


@pytest.fixture
def short_pieces(monkeypatch):
    """A few numbers then take the paths of long values, and exact arithmetic can check all of them."""
    for name in ("gossip._UNCENTRED_PIECE", "certificate.LONG_PIECE", "rule.LONG_PIECE"):
        monkeypatch.setattr(f"accgossip.node.average.{name}", 4)
    monkeypatch.setattr("accgossip.node.average.request.AVERAGED_AT_ONCE", 6)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_holds_for_mixed_types_offsets_and_weights(fake, short_pieces, seed):
    random = np.random.default_rng(seed)
    nodes = fake(nx.random_labeled_tree(5, seed=seed), sampling=["polynomial", "auto"][seed % 2])
    for scale in (1e-30, 1e-6, 1.0, 1e9, 1e30):
        offsets = random.choice([0.0, 1e3, 1e7], 11) * random.integers(2)
        arrays = [
            (scale * (offsets + random.uniform(-1, 1, 11))).astype(f"f{k}") for k in random.choice([4, 8], 5)
        ]
        weights = list(10.0 ** (random.choice([0, 2, 100]) * random.random(5)))
        assert_within_bounds(nodes, arrays, weights, scale * 1e-2 if not offsets.any() else None)


def before_message(nodes, count, action):
    """Act as the count-th message of an average is sent. The list that it returns then gains an entry."""
    send, numbers, done = nodes.network.send, iter(range(10**9)), []

    def sending(source, target, data):
        if type(decode(data).message).__module__ == m.__name__ and next(numbers) == count:
            done.append(nodes.network.at(nodes.network.now, action))
        send(source, target, data)

    nodes.network.send = sending
    return done


@pytest.mark.parametrize("count", range(2, 70, 7))
@pytest.mark.parametrize("fault", ["cut", "crash"])
def test_a_fault_between_two_rounds_gives_the_mean_of_the_members_named(fake, short_pieces, fault, count):
    nodes = fake(nx.cycle_graph(5), sampling="polynomial", on_failure="continue", failure_timeout=1)
    arrays = list(np.random.default_rng(count).standard_normal((5, 11), np.float32))
    nodes.average(arrays)
    harm = {"cut": lambda: nodes.network.cut(address(0), address(1)), "crash": lambda: nodes.crash(4)}
    done = before_message(nodes, count, harm[fault])
    for place in nodes.graph:
        nodes.call(place, arrays[place])
    for place, result in enumerate(nodes.collect(range(4))):
        last = nodes.nodes[place].last
        assert error_of(result, exact_mean([arrays[int(name)] for name in last.members])) <= last.error_bound
        assert len(last.members) >= 5 - (fault == "crash")
    assert done


@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize("count", range(1, 31, 3))
def test_a_call_that_is_cancelled_at_any_point_counts_once(fake, place, count):
    nodes, arrays = fake(nx.cycle_graph(4), sampling="polynomial"), np.arange(8.0).reshape(4, 2)
    nodes.average(arrays)
    done = before_message(nodes, count, lambda: futures[place].cancel())
    futures = [node.average(arrays[k], wait=False) for k, node in nodes.nodes.items()]
    arrays += 100  # Each call has its own copy.
    assert nodes.network.run_until(lambda: done and all(future.done() for future in futures), 5)
    for future in (each for each in futures if not each.cancelled()):
        assert isinstance(future.exception(), NetworkError) or future.result() == pytest.approx([3, 4])
    assert_within_bounds(nodes, list(arrays))


def leak(nodes, monkeypatch, amounts):
    nodes.average([float(place) for place in nodes.nodes])  # So that the plan is checked without the leak.
    update = RoundRegisters.update

    def leaky(self, *arguments):
        update(self, *arguments)
        self._moved += next(amounts, 0.0)

    monkeypatch.setattr(RoundRegisters, "update", leaky)


@pytest.mark.parametrize("size", [(), (2,)])
def test_mass_that_rounds_have_leaked_is_found_and_taken_back(fake, monkeypatch, size):
    nodes = fake(GRAPHS["ring"], sampling="polynomial")
    leak(nodes, monkeypatch, iter([1e-3] * 8))
    verdicts = listen(nodes, m.Verdict)
    assert_within_bounds(nodes, list(np.random.default_rng(0).standard_normal((8, *size))), atol=1e-9)
    assert len(verdicts) > 1


def test_rounds_that_keep_leaking_end_with_an_error(fake, monkeypatch):
    nodes = fake(GRAPHS["two"], sampling="polynomial")
    leak(nodes, monkeypatch, iter([1e-3] * 10_000))
    assert_all_fail(nodes.average([1.0, 2.0]), InputError, "cannot be reached")


@pytest.mark.parametrize("precisions", [{"float32"}, {"float32", "float64"}])
def test_where_no_rounds_fit_it_falls_back(fake, monkeypatch, precisions):
    def plan(builder, settings, precision="float64", real=plans.PlanBuilder.plan):
        if settings.asked.in_rounds and precision in precisions:
            raise NoRounds("too weakly connected")
        return real(builder, settings, precision)

    monkeypatch.setattr(plans.PlanBuilder, "plan", plan)
    monkeypatch.setattr(fakes, "_PARAMETERS", {})
    nodes = fake(nx.path_graph(4), sampling="polynomial")
    starts = listen(nodes, m.Start)
    assert_within_bounds(nodes, list(np.random.default_rng(0).standard_normal((4, 1024))), atol=1e-2)
    assert (starts[0].rounds, starts[0].single) == ("float64" not in precisions, "float64" in precisions)


def test_auto_weighs_the_slowest_link_against_the_size_of_the_value(fake):
    """On a dense graph, a sweep sends fewer bytes, and rounds have the shorter chain."""

    def takes_rounds(size, *far_delays_s):
        """In the last of several calls, before each of which a far link has measured another delay."""
        nodes = fake(nx.gnp_random_graph(12, 0.7, seed=3), faults=LinkFaults(delay_s=1e-6))
        starts = listen(nodes, m.Start)
        nodes.network.run_for(1)
        far = next(link for link in nodes.nodes[11].thread.peer.links.up.values() if link.name != "0")
        far.channel.least_round_trip_s = 2 * far_delays_s[0]
        for delay_s in far_delays_s:
            far.channel._round_trips_s.extend([2 * delay_s] * 8)
            nodes.average(list(np.random.default_rng(0).standard_normal((12, size))), atol=1e-6)
        return starts[-1].rounds

    assert takes_rounds(1, 1e-6) and takes_rounds(20_000, 0.02)
    assert not takes_rounds(20_000, 1e-6, 0.02), "a queue behind the first call was taken for delay"


def test_two_nodes_meet_exactly_in_the_middle(fake):
    assert fake(GRAPHS["two"]).average([1.0, 3.0]) == [2.0, 2.0]


def test_the_bits_of_rounds_do_not_depend_on_the_delay(fake):
    """Rounds in float32 send fewer bytes, and those in float64 may be fewer."""
    arrays = list(np.random.default_rng(0).standard_normal((14, 1024)))
    near, far = (
        fake(GRAPHS["tree"], faults=LinkFaults(delay_s=delay_s), sampling="polynomial").average(
            arrays, atol=2e-3
        )
        for delay_s in (1e-6, 0.1)
    )
    np.testing.assert_array_equal(near, far)


def test_the_first_members_sampling_is_used(fake):
    for first, others in (("polynomial", "uniform"), ("uniform", "polynomial")):
        nodes = fake(nx.path_graph(3), start=False)
        for place in nodes.graph:
            nodes.start(place, sampling=others if place else first)
        starts = listen(nodes, m.Start)
        assert_within_bounds(nodes, [1.0, 2.0, 6.0])
        assert starts[0].rounds == (first == "polynomial")


def test_an_unknown_sampling_is_refused():
    with pytest.raises(InputError, match="sampling must be one of auto, polynomial, uniform, tuned, sweep"):
        Node("a", "127.0.0.1:0", {}, sampling="chebyshev")
