"""Any bytes give a valid frame or a WireError, and no valid frame crashes a machine."""

import contextlib
import enum
import math
import random
from typing import Annotated, Literal, NamedTuple

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec import Meta

from accgossip.coordinator.options import RunOptions
from accgossip.limits import MAX_WIDTH
from accgossip.methods.settings import Settings
from accgossip.results.files import json_text
from accgossip.results.summary import summary
from accgossip.roles import messages as m
from accgossip.wire.codec import VERSION, WireError, decode, encode, unpack_record
from accgossip.wire.messages import KINDS, Fields, Frame, Name
from tests.faults.cluster import COLLECTOR, Cluster
from tests.faults.network import LinkFaults
from tests.wire.fuzzing import ALL_KINDS, conforms, declaration, fuzz, odd_message, odd_value, plain


def check_decoding(data):
    with contextlib.suppress(WireError):
        *header, message = decode(data)
        assert all(type(number) is int and number >= 0 for number in header)
        assert conforms(plain(message), declaration(type(message)))


numbers = st.integers(0, 2**64 - 1)
messages = st.builds(odd_message, st.sampled_from(ALL_KINDS), st.integers().map(random.Random))
frames = st.builds(Frame, numbers, numbers, numbers, numbers, messages)
scalars = st.none() | st.booleans() | st.integers(-5, 40) | st.floats() | st.binary() | st.just("é")
anything = scalars | st.lists(scalars, max_size=3) | st.just({"a": 1})


@given(numbers, numbers, numbers, numbers, st.integers().map(random.Random))
def test_a_frame_of_every_kind_survives_the_wire(run, epoch, sender, seq, pick):
    for kind in ALL_KINDS:
        frame = Frame(run, epoch, sender, seq, odd_message(kind, pick))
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


HOSTILE = {
    "deep": (b"\x91" * 100_000, "not msgpack"),
    "long list": (b"\xdd\xff\xff\xff\xff", "not msgpack"),
    "long bytes": (b"\xc6\xff\xff\xff\xff", "not msgpack"),
    "not UTF-8": (b"\x91\xa1\xff", "not msgpack"),
    "bad timestamp": (b"\x91\xd5\xff\x00\x00", "not msgpack"),
    "later kind": (msgpack.packb([VERSION, max(KINDS) + 1, 0, 0, 0, 0]), "unknown kind"),
    "later version": (msgpack.packb([VERSION + 1, 0, 0, 0, 0, 0, 1.0]), f"version {VERSION + 1}"),
    "endless time-out": (encode(0, 0, 0, 0, m.Welcome(math.inf)), "malformed Welcome"),
    "no time-out": (encode(0, 0, 0, 0, m.Welcome(0.0)), "malformed Welcome"),
    "too wide": (encode(0, 0, 0, 0, m.Hello(False, "", None, MAX_WIDTH + 1)), "malformed Hello"),
}


@pytest.mark.parametrize("shape", HOSTILE)
def test_hostile_shapes_are_our_own_error(shape):
    data, cause = HOSTILE[shape]
    with pytest.raises(WireError, match=cause):
        decode(data)


def test_noise_is_counted_and_changes_nothing():
    clean, noisy = (Cluster("cycle:3").start().run_to_epoch(1, 0.0) for _ in range(2))
    for machine in noisy.network.machines.values():
        for data in (b"\xc1", b"GET / HTTP/1.1", encode(noisy.run + 1, 1, 0, 0, m.Offer(1e9))):
            machine.receive(data, noisy.network.now)
    result = noisy.finish()
    assert (result.values, result.dropped) == (clean.finish().values, 5 * 3)


def play_a_run(pick, attach):
    run_options = RunOptions(window=pick.choice([None, 4]), on_failure="continue", join_timeout=20.0)
    width, faults = pick.choice([None, 2, 16]), LinkFaults(drop=pick.choice([0.0, 0.1]))
    cluster = Cluster("cycle:3", Settings(tol=1e-3), run_options, width=width, bring="name", faults=faults)
    attach(cluster.network)
    with np.errstate(over="ignore", invalid="ignore"):  # As a real agent runs.
        if pick.random() < 0.5:  # The others then go through a second epoch.
            cluster.network.at(0.02, lambda: cluster.network.crash(cluster.addresses["0"]))
        cluster.start().network.run_until(lambda: cluster.network.counts["sent"] > 400, 30.0)
        cluster.interrupt(COLLECTOR)
        for result in cluster.results:
            assert summary(result) and json_text([result.to_dict(), result._detail])
    for member in (cluster.collector, *cluster.agents):
        assert not member.ending or member.ending.status != "failed" or member.ending.reason


@pytest.mark.parametrize("kind", ALL_KINDS, ids=lambda kind: f"{kind.KIND} {kind.__name__}")
def test_senseless_frames_crash_no_role(kind, monkeypatch):
    fuzz(kind, play_a_run, 3, monkeypatch)


class Color(enum.IntEnum):
    RED = 4
    BLUE = 9


class Pair(NamedTuple):
    color: Color
    share: Annotated[float, Meta(gt=0, le=0.5)]


class Inner(Fields):
    pairs: Annotated[list[Pair], Meta(min_length=1, max_length=2)]
    word: Literal["a", "b"]


class Outer(Fields):
    inner: Inner | None
    place: tuple[Annotated[int, Meta(gt=7, lt=11)], Name]
    numbers: tuple[float, ...]


def test_odd_values_follow_any_declaration_and_reach_the_ends_of_its_ranges():
    values = [odd_value(declaration(Outer), random.Random(seed)) for seed in range(100)]
    records = [unpack_record(msgpack.packb(value), Outer) for value in values]
    assert all(conforms(plain(record), declaration(Outer)) for record in records)
    pairs = [pair for record in records if record.inner for pair in record.inner.pairs]
    assert {record.place[0] for record in records} == {8, 10}
    assert {pair.color for pair in pairs} == set(Color)
    assert {5e-324, 0.5} <= {pair.share for pair in pairs}
    assert not conforms([None, [7, "x"], []], declaration(Outer))
