"""The choice of links, and the memory of departed members, as functions of the records."""

import random

import networkx as nx
import numpy as np
import pytest
from msgspec.structs import replace

from accgossip.node.network import rings
from accgossip.node.network.departures import MOST_REMEMBERED, Departures
from accgossip.node.network.messages import Records
from accgossip.node.network.view import JoinStage, Record
from accgossip.wire.codec import WireError, pack_record, unpack_record


def record(k, listens=True, up=(), stage=JoinStage.MEMBER):
    where = f"tcp://host-{k}:1" if listens else ""
    return Record(incarnation=k, name=f"node-{k}", up=tuple(up), stage=stage, address=where)


def graph_of(records, failed=()):
    return nx.Graph(rings.wanted_links(records, set(failed)))


@pytest.mark.parametrize("size", [2, 3, 7, 16, 64, 256, 1024])
def test_a_few_links_each_connect_the_members_well(size):
    graph = graph_of(map(record, range(size)))
    assert len(graph) == size and max(degree for _, degree in graph.degree) <= 6
    assert np.linalg.eigvalsh(nx.laplacian_matrix(graph).toarray())[1] > 1


def test_the_links_do_not_depend_on_the_order_of_the_records():
    records = [record(k, listens=k % 3 > 0) for k in range(40)]
    assert rings.wanted_links(records, ()) == rings.wanted_links(reversed(records), ())


def test_a_join_changes_three_links_on_each_ring():
    before = rings.wanted_links(map(record, range(100)), ())
    for new in range(100, 120):
        assert len(before ^ rings.wanted_links(map(record, [*range(100), new]), ())) <= 9


@pytest.mark.parametrize(("listening", "outward", "most"), [(32, 32, 8), (64, 5, 8), (2, 30, 31), (1, 9, 9)])
def test_members_that_do_not_listen_are_spread_over_those_that_do(listening, outward, most):
    graph = graph_of(record(k, k < listening) for k in range(listening + outward))
    for k in range(listening, listening + outward):
        assert len(graph[k]) == min(2, listening) and max(graph[k]) < listening
    assert max(degree for _, degree in graph.degree) <= most


@pytest.mark.parametrize("listens", [True, False])
def test_a_failed_pair_is_replaced(listens):
    records = [record(0, listens), *map(record, range(1, 50))]
    before = graph_of(records)
    after = graph_of(records, [rings.pair(0, other) for other in before[0]])
    assert not set(after[0]) & set(before[0]) and len(after[0]) >= len(before[0]) - 1


@pytest.mark.parametrize("seed", range(20))
def test_dropping_every_spare_link_at_once_splits_nothing(seed):
    graph = nx.connected_watts_strogatz_graph(20, 4, 0.5, seed=seed)
    present = {rings.pair(*edge) for edge in graph.edges}
    wanted = set(random.Random(seed).sample(sorted(present), seed)) | {(0, 99)}
    kept = nx.Graph(present - rings.spare_links(present, wanted))
    assert len(kept) == 20 and nx.is_connected(kept)
    assert {rings.pair(*edge) for edge in kept.edges} - wanted <= {rings.pair(*e) for e in nx.bridges(kept)}


@pytest.mark.parametrize("change", [{"failed": ["1"]}, {"stage": None}, {"stage": 9}, {"up": [True]}])
def test_a_malformed_record_is_refused(change):
    assert unpack_record(pack_record(record(1)), Record) == record(1)
    with pytest.raises(WireError, match="a malformed Record"):
        unpack_record(pack_record(replace(record(1), **change)), Record)


def test_a_record_with_no_usable_address_is_refused(joined):
    membership = joined().grow(range(2)).membership(0)
    with pytest.raises(WireError, match="no usable address"):
        membership.receive("1", Records([replace(record(7), address="nowhere")], []), 0.0)


def test_the_far_side_of_a_partition_outlasts_any_number_of_later_departures():
    departures, own = Departures(0), {0: record(0)}

    def come_and_go(places, stage, now):
        records = own | {k: record(k, stage=stage) for k in places}
        departures.follow(records, records, True, now)
        departures.follow(records, own, True, now)

    come_and_go(range(1, 6), JoinStage.MEMBER, 0.0)
    for k in range(100, 1100):
        come_and_go([k], JoinStage.CLOSED if k % 2 else JoinStage.MEMBER, float(k))
    come_and_go(range(2000, 2200), JoinStage.MEMBER, 2000.0)
    assert len(departures.remembered) == MOST_REMEMBERED and len(departures.failures) <= 16
    assert {f"node-{k}" for k in range(1, 6)} <= departures.remembered.keys()
