"""No message that decodes stops a node's thread, and a call that it spoils ends with a GossipError."""

import networkx as nx
import numpy as np
import pytest

from tests.node.jobs import Job, attempt
from tests.node.overlay.fake import JoinedNodes
from tests.wire.fuzzing import ALL_KINDS, fuzz

TIMEOUT_S = 0.6
PLACES = range(3)


def use_every_verb(place, node):
    x = np.array([place, 1.0])
    tracker = attempt(node.track, x)
    attempt(node.wait_for, len(PLACES), TIMEOUT_S)
    attempt(node.catch_up, x, TIMEOUT_S)
    for tag, method in enumerate(["gossip", "tree"]):
        attempt(node.average, x + 1e6 * tag, tag=tag, method=method, atol=1e-2, timeout=TIMEOUT_S)
    attempt(node.exchange, float(place), TIMEOUT_S)
    attempt(node.exchange, np.zeros(2 + (place == 0)), TIMEOUT_S)  # The nodes must tell each other why not.
    attempt(node.mix, np.nan if place == 0 else 1.0, timeout=TIMEOUT_S)
    for bits in (None, 8):
        attempt(node.mix, x, timeout=TIMEOUT_S, bits=bits)
    attempt(lambda: (tracker.estimate, tracker.members, tracker.close()))


def come_back(place, node):
    attempt(node.average, [place, 1.0], tag=1, timeout=TIMEOUT_S)
    attempt(node.catch_up, np.zeros(2), TIMEOUT_S)
    attempt(node.mix, np.zeros(2), timeout=TIMEOUT_S)


def go_on(place, node):
    for _ in range(2):
        attempt(node.mix, np.array([place, 1.0]), timeout=TIMEOUT_S)
    attempt(node.average, 1.0, timeout=TIMEOUT_S)  # One node never makes this call.


def play(nodes, start):
    """`run` raises whatever a node or a program raises, short of a GossipError, and if a call hangs."""
    try:
        for place in PLACES:
            start(place)
        nodes.run(use_every_verb, PLACES, within_s=12 * TIMEOUT_S)
        start(2)
        nodes.begin(2, come_back)
        nodes.run(go_on, [0, 1], within_s=4 * TIMEOUT_S)
        nodes.collect([2], within_s=4 * TIMEOUT_S)
        assert not any(nodes.nodes[place].thread.ending for place in PLACES)
        nodes.nodes[2].close()
        nodes.network.run_for(0.1)
    finally:
        nodes.stop()


def play_listed(pick, attach):
    on_failure = pick.choice(["abort", "continue"])
    nodes = Job(nx.path_graph(PLACES), start=False, failure_timeout=3, on_failure=on_failure)
    attach(nodes.network)
    nodes.start(3, around={"0": 0})  # Node 0 refuses it.
    play(nodes, nodes.start)


def play_joined(pick, attach):
    nodes = JoinedNodes()
    attach(nodes.network)
    play(nodes, nodes.join)


@pytest.mark.parametrize("scenario", [play_listed, play_joined], ids=["listed", "joined"])
@pytest.mark.parametrize("kind", ALL_KINDS, ids=lambda kind: f"{kind.KIND} {kind.__name__}")
def test_senseless_frames_stop_no_node(kind, scenario, monkeypatch):
    fuzz(kind, scenario, 1, monkeypatch)
