import math
import random
import tracemalloc
from collections import Counter
from contextlib import suppress

import pytest

from accgossip.node.average.messages import LedgerState
from accgossip.node.network.messages import Records
from accgossip.node.track.messages import TrackerClosed, TrackerRequest
from accgossip.roles import messages as m
from accgossip.wire.channel import Channel
from accgossip.wire.codec import LONGEST_LIST, WireError, decode, encode
from accgossip.wire.failure import FailureDetector
from accgossip.wire.messages import Ack, Frame, Part, Poll, Status
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.window import LARGEST_WINDOW, RoundTrip
from tests.faults.network import NO_FAULTS, FakeNetwork, LinkFaults
from tests.node.fake import RING, VALUES, FakeNodes


class End(StateMachine):
    def __init__(self, network, address, other, beat):
        super().__init__(10.0, network.now)
        self.channel = Channel(self, network.transport(address), other, (7, 0, 1), network.now, beat)
        self.got = []
        network.add(address, self)

    def _receive(self, frame, now):
        self.got += self.channel.receive(frame, now)

    def _timer(self, now):
        return self.channel.timer(now)


def pair(faults=NO_FAULTS, seed=0, beat=False):
    network = FakeNetwork(seed, faults)
    return network, End(network, "a", "b", beat), End(network, "b", "a", beat)


def send_spaced(network, end, count, gap_s):
    for k in range(count):
        end.channel.send(m.Ready(k), network.now)
        network.run_for(gap_s)


@pytest.mark.parametrize("seed", range(5))
def test_each_message_arrives_once_and_in_order_both_ways(seed):
    network, a, b = pair(LinkFaults(drop=0.3, repeat=0.3, jitter_s=0.2, late=0.1, late_s=3.0), seed)
    sent = [m.Ready(k) for k in range(150)]  # More than a receiver keeps past a gap.
    for message in sent:
        a.channel.send(message, 0.0)
        b.channel.send(message, 0.0)
    assert network.run_until(lambda: a.channel.flushed and b.channel.flushed, 120)
    network.run_for(5.0)
    assert a.got == b.got == sent


def test_nothing_is_resent_on_a_clean_link_and_acknowledgements_are_shared():
    network, a, b = pair()
    send_spaced(network, a, 200, 0.005)
    assert network.run_until(lambda: a.channel.flushed, 1.0)
    assert (len(b.got), a.channel.resent) == (200, 0)
    assert network.counts["sent"] < 240


def arrivals(network, address):
    """Counts, by kind, the frames that reach an address from now on."""
    kinds = Counter()
    network.taps[address] = lambda data: kinds.update([type(decode(data).message)])
    return kinds


def test_the_time_out_adapts_to_a_slow_link():
    network, a, _ = pair(LinkFaults(delay_s=0.35))
    kinds = arrivals(network, "b")
    send_spaced(network, a, 5, 1.0)
    polls, resent = kinds[Poll], a.channel.resent
    send_spaced(network, a, 20, 1.0)
    assert kinds[Poll] == polls > 0 and a.channel.resent == resent


def measured_pair():
    """Two ends on a link of 5 ms, each of which has had a poll answered and a message delivered."""
    network, a, b = pair(LinkFaults(delay_s=0.005))
    for end in (a, b):
        end.channel.poll(0.0)
        send_spaced(network, end, 1, 0.1)
    return network, a, b


def send_and_lose(network, end):
    transport = end.channel._transport
    transport.send = lambda address, data: delattr(transport, "send")
    end.channel.send(m.Ready(0), network.now)


def test_after_one_loss_the_next_costs_a_round_trip_and_polling_ends_with_the_losses():
    network, a, b = measured_pair()
    send_and_lose(network, a)
    assert network.run_until(lambda: a.channel.flushed, 0.5)
    send_and_lose(network, a)
    assert network.run_until(lambda: len(b.got) == 3, 0.016)
    network.run_for(a.detector.timeout_s + 0.1)
    kinds = arrivals(network, "b")
    send_spaced(network, a, 20, 0.01)
    assert kinds == {m.Ready: 20}


def test_a_receiver_reports_a_gap_before_any_time_out():
    network, a, b = measured_pair()
    send_and_lose(network, a)
    a.channel.send(m.Ready(1), network.now)
    assert network.run_until(lambda: len(b.got) == 3, 0.026)


def test_neither_a_busy_receiver_nor_one_that_opens_late_is_taken_for_a_lossy_link():
    network, a, b = pair()
    network.cut("a", "b")
    a.channel.poll(0.0)
    a.channel.send(m.Ready(0), 0.0)
    network.heal()
    send_spaced(network, a, 1, 1.0)
    network.pause("b", 2.0, blocked=True)
    send_spaced(network, a, 3, 1.0)
    kinds = arrivals(network, "b")
    send_spaced(network, a, 20, 0.01)
    assert kinds == {m.Ready: 20} and len(b.got) == 25


def seconds_for_exchanges(loss, seed):
    """100 calls of `Node.exchange` on a ring of 6 with links of 5 ms."""
    nodes, ended_at = FakeNodes(RING, seed, LinkFaults(drop=loss, delay_s=0.005)), []
    nodes.average(VALUES, method="tree")
    began_at = nodes.network.now

    def program(node):
        for _ in range(100):
            node.exchange(1.0)
        ended_at.append(nodes.network.now)

    for place in RING:
        nodes.spawn(place, program)
    assert nodes.network.run_until(lambda: len(ended_at) == len(RING), 60)
    nodes.stop()
    return max(ended_at) - began_at


def test_loss_slows_a_ring_of_nodes_little_because_their_channels_poll(monkeypatch):
    lossless_s = seconds_for_exchanges(0.0, 0)
    assert max(seconds_for_exchanges(0.05, seed) for seed in range(3)) < 4 * lossless_s
    monkeypatch.setattr(Channel, "_expect_losses", lambda channel, now: None)
    assert seconds_for_exchanges(0.05, 0) > 4 * lossless_s


def test_a_segment_that_never_passes_is_not_resent_every_round_trip():
    network, a, _ = measured_pair()
    network.faults = LinkFaults(delay_s=1e-4)
    network.limit("a", "b", 100)
    a.channel.send(m.Window(0, bytes(200)), network.now)
    network.run_for(5.0)
    assert 20 < a.channel.resent < 300


def test_resending_backs_off_on_a_dead_link_and_resumes_when_it_mends():
    network, a, b = pair()
    network.cut("a", "b")
    network.run_for(3.0)
    assert a.channel.unanswered_since == math.inf
    send_spaced(network, a, 1, 20.0)
    assert 15 < a.channel.resent <= 21 and a.channel.unanswered_since == 3.0
    network.heal()
    assert network.run_until(lambda: b.got, 1.1)


@pytest.mark.parametrize(("beat", "heard_at"), [(True, 30.0), (False, 0.0)])
def test_only_a_beating_channel_is_heard_while_idle(beat, heard_at):
    network, a, _ = pair(beat=beat)
    network.run_for(30.5)
    assert a.channel.heard_at == pytest.approx(heard_at, abs=0.1)


def test_a_shorter_heartbeat_takes_effect_at_once():
    network, a, b = pair(beat=True)
    b.channel.beat_every(0.1)
    network.run_for(0.35)
    assert a.channel.heard_at > 0.25 and b.channel.heard_at == 0.0


def long_message(size, seed=0):
    return m.Window(seed, random.Random(seed).randbytes(size))


def carry(network, ends, messages, within_s):
    """Send the messages from each of `ends`. Return the longest silence that any machine met."""
    for end in ends:
        for message in messages:
            end.channel.send(message, network.now)
    silences = [0.0]

    def flushed():
        silences.extend(network.now - end.channel.heard_at for end in network.machines.values())
        return all(end.channel.flushed for end in ends)

    assert network.run_until(flushed, within_s)
    return max(silences)


@pytest.mark.parametrize("both_ways", [False, True])
@pytest.mark.parametrize(
    ("size", "bytes_per_s", "delay_s"),
    [(10**6, 1e6, 0.001), (8 * 10**6, 50e6 / 8, 0.02), (10**6, 3e4, 0.3), (2 * 10**5, 3e3, 0.001)],
)
def test_a_slow_link_carries_a_long_message_once_and_near_its_rate(size, bytes_per_s, delay_s, both_ways):
    network, a, b = pair(LinkFaults(delay_s=delay_s, bytes_per_s=bytes_per_s), beat=True)
    ends, sent = [a, b] if both_ways else [a], [long_message(size)]
    silence_s = carry(
        network, ends, sent, within_s=(1.5 if both_ways else 1.1) * size / bytes_per_s + 12 * delay_s + 0.1
    )
    assert b.got == sent and a.channel.resent == 0
    assert network.counts["bytes"] == a.channel.bytes_sent + b.channel.bytes_sent < 1.1 * size * len(ends)
    assert silence_s < 2.0


def test_a_link_that_slows_down_gets_shorter_parts_and_no_copies():
    network, a, b = pair(beat=True)
    carry(network, [a], [long_message(4 << 20)], 1.0)
    network.faults = LinkFaults(bytes_per_s=2e5)
    carry(network, [a], [long_message(1 << 20)], 6.0)
    assert carry(network, [a], [long_message(1 << 20)], 6.0) < 1.1
    assert (len(b.got), a.channel.resent) == (3, 0)


def test_a_queue_in_the_other_direction_does_not_slow_this_one():
    network, a, b = pair(LinkFaults(bytes_per_s=1e6))
    b.channel.send(long_message(8 * 10**6), 0.0)
    network.run_for(1.0)
    carry(network, [a], [long_message(2 * 10**6)], within_s=3.5)


def test_on_a_fast_link_arrays_go_whole_and_wait_for_no_timer():
    network, a, b = pair(LinkFaults(delay_s=1e-4))
    sent = [long_message(1 << 20)] * 24
    for message in sent[:2]:
        a.channel.send(message, 0.0)
    assert network.run_until(lambda: len(b.got) == 2, 0.005)
    kinds = set()
    network.taps["b"] = lambda data: kinds.add(type(decode(data).message))
    carry(network, [a], sent, within_s=0.005)
    assert kinds == {m.Window, Poll} and len(b.got) == 26


def test_a_receiver_that_was_busy_is_not_taken_for_a_slow_link():
    network, a, _ = pair(LinkFaults(bytes_per_s=1e9))
    sent = [long_message(1 << 20)] * 4
    carry(network, [a], sent, 1.0)
    network.block("b")
    network.at(network.now + 3.0, lambda: network.thaw("b"))
    kinds = set()
    network.taps["b"] = lambda data: kinds.add(type(decode(data).message))
    for _ in range(2):
        carry(network, [a], sent, 3.1)
    assert kinds == {m.Window, Poll}


def test_a_receiver_that_is_busy_gets_no_second_copy():
    network, a, b = pair()
    network.block("b")
    network.at(30.0, lambda: network.thaw("b"))
    carry(network, [a], [long_message(10**6)], within_s=30.1)
    assert (len(b.got), a.channel.resent) == (1, 0)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("faults", "most_bytes", "within_s"),
    [
        (LinkFaults(drop=0.3), 1.75, 10),  # 1.43 is the least possible.
        (LinkFaults(drop=0.2, repeat=0.2, jitter_s=0.05, bytes_per_s=1e6), 1.5, 30),
        (LinkFaults(repeat=0.3, jitter_s=0.05), 1.1, 5),
    ],
)
def test_long_and_short_messages_survive_faults_at_a_modest_cost(faults, most_bytes, within_s, seed):
    network, a, b = pair(faults, seed)
    sent = [long_message(size, k) for k, size in enumerate([10, 300_000, 0, 5000, 70_000] * 8)]
    carry(network, [a, b], sent, within_s)
    assert a.got == b.got == sent
    assert network.counts["bytes"] < most_bytes * 2 * sum(len(each.steps) for each in sent)


def test_the_backlog_counts_what_is_unacknowledged_and_the_caller_may_reuse_its_buffer():
    network, a, b = pair()
    buffer = bytearray(b"x" * 10**6)
    a.channel.send(m.Window(0, memoryview(buffer)), 0.0)
    buffer[:] = bytes(10**6)
    assert a.channel.backlog == pytest.approx(10**6, rel=0.001) and a.channel.bytes_sent < 20_000
    assert network.run_until(lambda: a.channel.backlog == 0, 1.0)
    assert b.got == [m.Window(0, b"x" * 10**6)]


@pytest.mark.parametrize("earlier_bytes", [0, 10**7], ids=["a new link", "a wide window"])
def test_a_message_may_hold_a_list_of_any_length(earlier_bytes):
    network, a, b = pair()
    carry(network, [a], [m.Window(0, bytes(earlier_bytes))], 1.0)
    b.got.clear()
    brief = m.Brief(epoch=1, plan="", columns=["a"] * (LONGEST_LIST + 1), vector=True, addresses=[], lost=[])
    carry(network, [a], [brief], 1.0)
    assert b.got == [brief]


def test_a_record_inside_a_message_counts_as_a_list_only_if_it_holds_one():
    assert Records.HAS_LISTS and LedgerState.HAS_LISTS and not TrackerRequest.HAS_LISTS


def test_short_prompt_messages_overtake_a_long_queue_and_keep_their_own_order():
    network, a, b = pair(LinkFaults(bytes_per_s=1e6, drop=0.05))
    long, short = [m.Window(k, bytes(10**5)) for k in range(20)], [TrackerClosed(name) for name in "xyz"]
    for message in (*long, m.Ready(1), *short):
        a.channel.send(message, 0.0)
    assert network.run_until(lambda: a.channel.flushed, 60)
    assert b.got == [long[0], *short, *long[1:], m.Ready(1)]


def test_a_lost_opening_message_is_resent_to_an_end_that_answers_no_poll():
    network, a, _ = pair()
    network.cut("a", "b")
    a.channel.send(m.Welcome(1.0), 0.0)
    a.channel.send(long_message(10**5), 0.0)
    network.heal()
    network.add("b", deaf := End(network, "b", "nowhere", beat=False))
    assert network.run_until(lambda: deaf.got == [m.Welcome(1.0)], 1.0)


def in_one_part(message):
    data = encode(7, 0, 1, 0, message)
    return Part(0, len(data), data)


@pytest.mark.parametrize(
    ("seq", "message", "cause"),
    [
        (1, Ack(), "more than was sent"),
        (0, m.Offer(1.0), "no place in a channel"),
        (0, Status(1, 0, 0.0, []), "more than was sent"),
        (0, Status(-1, 0, 0.0, []), "malformed Status.* >= 0"),
        (0, Status(0, 0, math.nan, []), "malformed Status.*`float`"),
        (0, Status(0, 0, 0.0, [(1,)]), "malformed Status.*length 2"),
        (0, Part(-1, 5, b"ab"), "outside its message"),
        (0, Part(0, 1, b"ab"), "outside its message"),
        (0, Part(0, 1 << 40, b"ab"), "outside its message"),
        (0, Part(0, 2, b"ab"), "not msgpack"),
        (0, in_one_part(Poll()), "does not travel in parts"),
        (0, in_one_part(m.Offer(1.0)), "does not travel in parts"),
    ],
)
def test_a_frame_that_cannot_belong_is_an_error_and_does_no_harm(seq, message, cause):
    network, a, b = pair()
    with pytest.raises(WireError, match=cause):
        b.channel.receive(decode(encode(7, 0, 1, seq, message)), 0.0)
    carry(network, [a], sent := [long_message(10**5)], 1.0)
    assert b.got == sent


@pytest.mark.parametrize(("count", "size", "most"), [(90, 1 << 20, 1.5 * LARGEST_WINDOW), (3000, 1, 10**5)])
def test_senseless_segments_take_bounded_memory(count, size, most):
    channel = pair()[1].channel
    tracemalloc.start()
    try:
        for k in range(count):
            for seq, message in [(0, Part(k + 9, 1 << 32, bytes(size))), (k + 1, m.Window(0, bytes(size)))]:
                with suppress(WireError):
                    channel.receive(Frame(7, 0, 1, seq, message), 0.0)
        channel.receive(Frame(7, 0, 1, 0, Part(0, 1 << 32, b"a")), 0.0)
        assert tracemalloc.get_traced_memory()[1] < most
    finally:
        tracemalloc.stop()


def test_the_round_trip_follows_rfc_6298():
    round_trip = RoundTrip(first_s=1.0, least_s=0.01)
    assert round_trip.timeout_s == 1.0
    round_trip.measure(0.1)
    assert round_trip.timeout_s == pytest.approx(0.1 + 4 * 0.05)
    round_trip.measure(0.5)
    assert round_trip.timeout_s == pytest.approx(7 / 8 * 0.1 + 0.5 / 8 + 4 * (3 / 4 * 0.05 + 0.4 / 4))


@pytest.mark.parametrize(("took_s", "settles_s"), [(0.3, 0.3), (0.0001, 0.01)])
def test_the_time_out_settles_on_a_steady_round_trip_but_not_below_its_floor(took_s, settles_s):
    round_trip = RoundTrip(first_s=1.0, least_s=0.01)
    for _ in range(100):
        round_trip.measure(took_s)
    assert round_trip.timeout_s == pytest.approx(settles_s)


def test_a_detector_does_not_count_the_time_that_it_slept():
    detector = FailureDetector(10.0)
    detector.woke(late_s=1.0, now=8.0)
    assert detector.deadline(heard_at=2.0) == 12.0
    detector.woke(late_s=30.0, now=40.0)
    assert detector.deadline(heard_at=2.0) == 50.0
