"""Seeded scenarios on the fake network, and proof that they can fail. `make soak` plays many more."""

import gc
import sys
import types

import pytest

from accgossip.coordinator.options import RunOptions
from accgossip.methods.settings import Settings
from accgossip.results import recorder
from accgossip.roles.exchange import Exchanger
from accgossip.wire.channel import Channel
from accgossip.wire.messages import Ack, Part, Poll
from tests.faults import soak
from tests.faults.cluster import Cluster
from tests.faults.network import FakeTransport, LinkFaults
from tests.faults.scenario import Scenario

BATCH = 25


def problems(seeds):
    return (problem for _, problem in map(soak.attempt, seeds) if problem)


@pytest.mark.parametrize("first", range(0, 200, BATCH))
def test_no_seed_breaks_an_invariant(first):
    assert list(problems(range(first, first + BATCH))) == []


def test_stale_answers_do_not_make_a_lossy_link_look_silent(monkeypatch):
    assert list(problems([589])) == []
    monkeypatch.setattr("accgossip.roles.exchange._DOUBTFUL_ASKS", 20)
    assert "was silent for 10 s" in next(problems([589]))


def test_a_seed_replays_exactly():
    def history(seed):
        scenario = Scenario(seed)
        result = scenario.play()
        return scenario.story, scenario.cluster.log, scenario.cluster.network.counts, result

    assert history(21) == history(21) != history(22)


def test_applying_a_repeated_y_is_caught(monkeypatch, capsys):
    take = Exchanger.take

    def take_any(self, link, tick, y, now):
        take(self, link, self._tick if link is self._awaited else tick, y, now)

    monkeypatch.setattr(Exchanger, "take", take_any)
    problem = next(problem for problem in problems(range(30)) if "the sum is off" in problem)
    with pytest.raises(AssertionError, match="the sum is off"):
        soak.main(problem.split()[-2:])
    assert "LinkFaults(" in capsys.readouterr().out


def test_delivering_a_repeated_control_message_is_caught(monkeypatch):
    receive = Channel.receive

    def receive_again(self, frame, now):
        repeated = frame.seq < self._reassembly.delivered and not isinstance(frame.message, Ack | Part | Poll)
        return receive(self, frame, now) + [frame.message] * repeated

    monkeypatch.setattr(Channel, "receive", receive_again)
    found = list(problems(range(30)))
    assert any("the sum is off" in problem for problem in found)
    assert not any("AttributeError" in problem for problem in found), "the seeded fault itself is broken"


def footprint(machine):
    """The bytes of all that a machine holds, short of the harness and of code."""
    foreign = (type, types.ModuleType, types.FunctionType, FakeTransport, Cluster)
    seen, todo = {}, [machine]
    while todo:
        thing = todo.pop()
        if id(thing) not in seen and not isinstance(thing, foreign):
            seen[id(thing)] = thing
            todo += gc.get_referents(thing)
    return sum(map(sys.getsizeof, seen.values()))


@pytest.mark.parametrize("window", [1, 16])
def test_no_machine_grows_over_a_run_ten_times_longer(monkeypatch, window):
    # The traces are thinned at these lengths, which a short run must already reach.
    monkeypatch.setattr(recorder, "_TRACE_POINTS", 8)
    monkeypatch.setattr(recorder, "_HISTORY_POINTS", 8)
    faults = LinkFaults(drop=0.02, repeat=0.2, jitter_s=0.01)
    run_options = RunOptions(window=window, rate=20.0 * window)
    cluster = Cluster("cycle:3", Settings(ticks=10**6), run_options, width=2, faults=faults).start()
    machines, network = [cluster.coordinator, cluster.collector, *cluster.agents], cluster.network

    def peaks_up_to(tick, since):
        sizes = []
        for stop in range(since, tick + 1, (tick - since) // 8):
            assert network.run_until(lambda stop=stop: cluster.tick >= stop, 600)
            sizes.append([footprint(machine) for machine in machines])
        return [max(column) for column in zip(*sizes, strict=True)]

    usual = 60 + 10 * window
    for short, long in zip(peaks_up_to(usual, 4), peaks_up_to(10 * usual, usual), strict=True):
        assert long < 1.25 * short
