"""No frame that decodes can stop a node that tracks, and an impossible one changes nothing."""

import math
import random

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from accgossip.node.track.messages import Growth, TrackerOpened, TrackerReply, TrackerRequest
from accgossip.node.track.rule import as_value
from accgossip.node.track.service import TrackService
from accgossip.node.track.state import TrackerState
from accgossip.wire.codec import WireError, decode, encode
from tests.node.track.fake import TrackingNodes
from tests.wire.fuzzing import bent, odd_message
from tests.wire.test_decoder import check_decoding


@given(st.sampled_from(TrackService.MESSAGES), st.randoms(use_true_random=False), st.integers(0, 255))
def test_a_message_survives_the_wire_and_a_changed_byte_is_noticed_or_harmless(kind, pick, byte):
    message = odd_message(kind, pick)
    data = bytes(encode(1, 2, 3, 4, message))
    assert repr(decode(data).message) == repr(message)
    place = pick.randrange(len(data))
    check_decoding(data[:place] + bytes([byte]) + data[place + 1 :])


@given(st.integers(0, 3), st.binary(max_size=56))
def test_any_bytes_give_finite_values_or_a_wire_error(size, data):
    try:
        values = TrackerState("", 1, as_value(np.zeros(size)), None, None, None)._unpack(data, 2)
    except WireError:
        assert len(data) != 16 * size or not np.isfinite(np.frombuffer(data)).all()
    else:
        assert np.ravel(values).tobytes() == data and np.isfinite(values).all()


def run_with(change, inputs, seconds):
    """Two nodes, each of whose tracking messages follows the copy of it that `change` gives, if any."""
    nodes = TrackingNodes(nx.path_graph(2))
    for node in nodes.nodes.values():
        links = node.thread.peer.links

        def send(name, message, now, real=links.send):
            if isinstance(message, TrackService.MESSAGES) and (other := change(message)):
                real(name, other, now)
            real(name, message, now)

        links.send = send
    nodes.open_all(inputs)
    nodes.network.run_for(seconds)
    return nodes


@pytest.mark.parametrize("width", [1, 2, 128])
def test_senseless_messages_stop_no_node(width):
    for seed in range(25):
        pick = random.Random(seed)

        def change(message, pick=pick):
            return bent(message, pick) if pick.random() < 0.3 else None

        nodes = run_with(change, [np.ones(width), np.zeros(width)], 0.6)
        assert len(nodes.network.machines) == 2
        nodes.stop()


def numbers(*values):
    return np.array(values, dtype="<f8").tobytes()


def assert_dropped_and_harmless(nodes):
    assert sum(node.thread.peer.dropped for node in nodes.nodes.values()) > 0
    assert nodes.errors() < 1e-12
    nodes.stop()


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (TrackerOpened, {"interval_s": 0.0}),
        (TrackerOpened, {"interval_s": math.nan}),
        (TrackerRequest, {"share": 5.0}),
        (TrackerRequest, {"period_s": math.inf}),
        (TrackerRequest, {"growth": Growth(0.0, 0, plain_s=math.inf)}),
        (TrackerRequest, {"growth": Growth(math.nan, 0, 0.0)}),
        (TrackerRequest, {"growth": Growth(0.0, 2**64 - 1, 0.0)}),
        (TrackerReply, {"eta": -1.0}),
        (TrackerReply, {"gap": math.nan}),
    ],
)
def test_a_frame_that_is_out_of_range_is_dropped_and_counted(kind, fields):
    nodes = TrackingNodes(nx.path_graph(2))

    def send(source, target, data, real=nodes.network.send):
        *header, message = decode(data)
        if type(message) is kind:
            real(source, target, encode(*header, structs.replace(message, **fields)))
        real(source, target, data)

    nodes.network.send = send
    nodes.open_all([1.0, 3.0])
    nodes.network.run_for(1.0)
    assert_dropped_and_harmless(nodes)


@pytest.mark.parametrize(
    ("kind", "fields"),
    [
        (TrackerRequest, {"period_s": 0.0}),
        (TrackerRequest, {"values": numbers(0, 0, math.nan, 0)}),
        (TrackerRequest, {"values": numbers(0.5, 0, 0, 0)}),
        (TrackerRequest, {"values": numbers(0, 0, 0)}),
        (TrackerReply, {"values": numbers(-2, 0, 0, 0, 0, 0)}),
        (TrackerReply, {}),  # The second reply to one request.
    ],
)
def test_an_impossible_message_is_dropped_and_counted(kind, fields):
    nodes = run_with(lambda sent: type(sent) is kind and structs.replace(sent, **fields), [1.0, 3.0], 1.0)
    assert_dropped_and_harmless(nodes)
