"""Any bytes give a valid frame or a WireError, and no valid frame crashes a machine."""

import contextlib
import math
import random
import types
import typing

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import structs

from accgossip.coordinator.options import RunOptions
from accgossip.methods.settings import Settings
from accgossip.results.files import json_text
from accgossip.results.summary import summary
from accgossip.roles import messages as m
from accgossip.wire.codec import VERSION, WireError, decode, encode
from accgossip.wire.messages import KINDS, Frame
from tests.faults.cluster import COLLECTOR, COORDINATOR, Cluster

ODDITIES = {
    int: [0, 1, 2, 3, 5, -1, -2, 1000, 2**31, 2**63 - 1, -(2**63), 2**64 - 1],
    float: [0.0, -1.0, 0.5, 1e-9, 5e-324, 1.7e308, math.inf, -math.inf, math.nan],
    bool: [False, True],
    str: ["", "0", "1", "[]", "{}", "7", '["a", "b"]', "converged", "refused", "é\0", COORDINATOR, COLLECTOR],
    bytes: [b"", b"x", bytes(8), bytes(16), bytes(56), b"\xff" * 8, b"\xff" * 56, b"\x7f" * 112],
    types.NoneType: [None],
}


def odd_value(kind, pick):
    if isinstance(kind, types.UnionType):
        return odd_value(pick.choice(typing.get_args(kind)), pick)
    if typing.get_origin(kind) is list:
        return [odd_value(*typing.get_args(kind), pick) for _ in range(pick.randrange(4))]
    return pick.choice(ODDITIES[kind])


def odd_message(pick):
    kind = pick.choice([KINDS[number] for number in sorted(KINDS)])
    return kind(*(odd_value(field.type, pick) for field in structs.fields(kind)))


def bent(message, pick):
    """The message with one field made senseless, or else any senseless message."""
    if pick.random() < 0.3 or not structs.fields(message):
        return odd_message(pick)
    field = pick.choice(structs.fields(message))
    value, old = odd_value(field.type, pick), getattr(message, field.name)
    if isinstance(old, bytes) and pick.random() < 0.7:
        value = np.full(len(old) // 8, pick.choice(ODDITIES[float])).tobytes()
    return structs.replace(message, **{field.name: value})


def conforms(value, kind):
    if isinstance(kind, types.UnionType):
        return any(conforms(value, option) for option in typing.get_args(kind))
    if typing.get_origin(kind) is list:
        return type(value) is list and all(conforms(item, *typing.get_args(kind)) for item in value)
    return type(value) is kind


def check_decoding(data):
    with contextlib.suppress(WireError):
        *header, message = decode(data)
        assert all(type(number) is int and number >= 0 for number in header)
        assert all(conforms(getattr(message, f.name), f.type) for f in structs.fields(message))


numbers = st.integers(0, 2**64 - 1)
messages = st.integers().map(lambda seed: odd_message(random.Random(seed)))
frames = st.builds(Frame, numbers, numbers, numbers, numbers, messages)
scalars = st.none() | st.booleans() | st.integers(-5, 40) | st.floats() | st.binary() | st.just("é")
anything = scalars | st.lists(scalars, max_size=3) | st.just({"a": 1})


@given(frames)
def test_a_frame_survives_the_wire(frame):
    assert repr(decode(encode(*frame))) == repr(frame)  # NaN is not equal to itself.


@given(st.binary(max_size=200))
def test_any_bytes(data):
    check_decoding(data)


@given(frames, st.integers(0, 255))
def test_a_frame_with_any_one_byte_changed_or_cut_short(frame, byte):
    data = encode(*frame)
    for place in range(len(data)):
        check_decoding(data[:place] + bytes([byte]) + data[place + 1 :])
        with pytest.raises(WireError):
            decode(data[:place])


@given(frames, anything)
def test_a_frame_with_any_one_field_replaced(frame, value):
    fields = msgpack.unpackb(encode(*frame))
    for place in range(len(fields) + 1):
        check_decoding(msgpack.packb([*fields[:place], value, *fields[place + 1 :]]))


@pytest.mark.parametrize(
    "data",
    [
        b"\x91" * 100_000,
        b"\xdd\xff\xff\xff\xff",
        b"\xc6\xff\xff\xff\xff",
        b"\x91\xa1\xff",
        b"\x91\xd5\xff\x00\x00",
        msgpack.packb([VERSION, max(KINDS) + 1, 0, 0, 0, 0]),
        msgpack.packb([VERSION + 1, 0, 0, 0, 0, 0, 1.0]),
    ],
    ids=["deep", "long list", "long bytes", "not UTF-8", "bad timestamp", "later kind", "later version"],
)
def test_hostile_shapes_are_our_own_error(data):
    with pytest.raises(WireError):
        decode(data)


def test_noise_is_counted_and_changes_nothing():
    clean, noisy = (Cluster("cycle:3").start().run_to_epoch(1, 0.0) for _ in range(2))
    for machine in noisy.network.machines.values():
        for data in (b"\xc1", b"GET / HTTP/1.1", encode(noisy.run + 1, 1, 0, 0, m.Offer(1e9))):
            machine.receive(data, noisy.network.now)
    result = noisy.finish()
    assert (result.values, result.dropped) == (clean.finish().values, 5 * 3)


def run_with_senseless_frames(seed):
    """Frames are bent in flight, so they bear the run, epoch and turn that get them past the door."""
    pick = random.Random(seed)
    run_options = RunOptions(window=pick.choice([None, 4]), on_failure="continue", join_timeout=20.0)
    cluster = Cluster("cycle:3", Settings(tol=1e-3), run_options, width=pick.choice([None, 2]), bring="name")
    send, kinds = (
        cluster.network.send,
        pick.sample([KINDS[number] for number in sorted(KINDS) if number < 40], 3),
    )

    def bend(source, target, data):
        *header, message = decode(data)
        if type(message) in kinds and pick.random() < 0.5:
            send(source, target, encode(*header, bent(message, pick)))
        send(source, target, data)

    cluster.network.send = bend
    with np.errstate(over="ignore", invalid="ignore"):  # As a real agent runs.
        cluster.start().network.run_until(lambda: cluster.network.counts["sent"] > 400, 30.0)
        cluster.interrupt(COLLECTOR)
        for result in cluster.results:
            assert summary(result) and json_text([result.to_dict(), result._detail])


def test_senseless_frames_crash_no_machine():
    for seed in range(120):
        run_with_senseless_frames(seed)
