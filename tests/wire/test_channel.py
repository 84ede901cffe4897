import math

import pytest

from accgossip.gossip import messages as m
from accgossip.wire.channel import Channel, RoundTrip
from accgossip.wire.codec import WireError
from accgossip.wire.failure import FailureDetector
from accgossip.wire.messages import Ack, Frame
from accgossip.wire.state_machine import StateMachine
from tests.faults.network import NO_FAULTS, FakeNetwork, LinkFaults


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


def test_resending_adapts_to_a_slow_link():
    network, a, _ = pair(LinkFaults(delay_s=0.35))
    send_spaced(network, a, 5, 1.0)
    learning = a.channel.resent
    send_spaced(network, a, 20, 1.0)
    assert a.channel.resent == learning > 0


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


@pytest.mark.parametrize("frame", [Frame(7, 0, 1, 1, Ack()), Frame(7, 0, 1, 0, m.Offer(1.0))])
def test_a_frame_that_cannot_belong_is_an_error(frame):
    with pytest.raises(WireError):
        pair()[1].channel.receive(frame, 0.0)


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


def test_a_watch_does_not_count_the_time_that_it_slept():
    detector = FailureDetector(10.0)
    detector.woke(late_s=1.0, now=8.0)
    assert detector.deadline(heard_at=2.0) == 12.0
    detector.woke(late_s=30.0, now=40.0)
    assert detector.deadline(heard_at=2.0) == 50.0
