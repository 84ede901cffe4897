"""Real nodes under seeded faults and senseless frames. `make soak` plays many more seeds."""

import random

import networkx as nx
import numpy as np
import pytest

from accgossip.node.average import service
from accgossip.wire.codec import decode, encode
from accgossip.wire.messages import KINDS
from tests.node.average import scenario
from tests.wire.test_decoder import bent


@pytest.mark.parametrize("seed", range(40))
def test_every_mean_is_that_of_the_members_that_it_names(seed):
    assert scenario.play(seed).endswith("healed")


def test_the_scenarios_notice_a_call_that_is_not_counted(monkeypatch):
    monkeypatch.setattr(service.AverageService, "refuse", lambda *arguments: None)
    with pytest.raises(AssertionError, match="calls have shifted"):
        for seed in range(100):
            if (played := scenario.Scenario(seed)).on_failure == "abort" and not played.tagged:
                played.play()


@pytest.mark.parametrize("kind", [number for number in KINDS if 40 <= number < 60])
def test_senseless_frames_crash_no_node(fake, kind):
    """Frames are bent in flight, so they bear the session and the turn that get them delivered."""
    for seed in range(6):
        pick, nodes = random.Random(f"{kind} {seed}"), fake(nx.path_graph(3), start=False, failure_timeout=3)
        send, rate = nodes.network.send, pick.choice([0.3, 1.0])

        def bend(source, target, data, pick=pick, send=send, rate=rate):
            *header, message = decode(data)
            if kind == message.KIND and pick.random() < rate:
                send(source, target, encode(*header, bent(message, pick)))
            send(source, target, data)

        nodes.network.send = bend
        for place in range(3):
            nodes.start(place)
        nodes.start(3, around={"0": 0})
        values = np.random.default_rng(seed).standard_normal((3, 2))
        for tag, method in enumerate(["gossip", "tree"]):
            nodes.average(values, tag=tag, method=method, atol=1e-2, timeout=0.6)
        nodes.start(2)
        nodes.average(values, places=[2], tag=1, timeout=0.6)
        nodes.call(1, values[1], timeout=0.6)
        nodes.network.run_for(0.1)
        nodes.nodes[2].close()
        assert nodes.collect([1], within_s=1)
