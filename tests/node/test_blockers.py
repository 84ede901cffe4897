"""One cause gives the same words to every verb's error and time-out, and to the notices."""

import networkx as nx
import pytest

from accgossip import GossipError, InputError, NetworkError
from accgossip.node.network.blockers import notices
from tests.node.fake import FakeNodes
from tests.node.overlay.fake import JoinedNodes


def never_started():
    nodes = FakeNodes(nx.path_graph(2), start=False, failure_timeout=2)
    nodes.start(0)
    return nodes


def closed():
    nodes = FakeNodes(nx.path_graph(2), failure_timeout=2)
    nodes.network.run_for(1)
    nodes.nodes[1].close()
    return nodes


def not_listed():
    nodes = never_started()
    nodes.start(1, around={})
    return nodes


def not_joined():
    nodes = JoinedNodes(failure_timeout=2)
    nodes.join(0, through=[1])
    return nodes


def member_failed():
    nodes = JoinedNodes(failure_timeout=2, on_failure="abort").grow(range(2))
    nodes.crash(1)
    return nodes


CAUSES = {
    never_started: ("'0' has never heard from '1'", NetworkError, 20),
    closed: ("'1' has closed", NetworkError, 1.5),
    not_listed: ("'1' does not list '0'", InputError, 1.5),
    not_joined: ("'0' has not joined a network through", NetworkError, 20),
    member_failed: ("'1' failed and did not come back", NetworkError, 2),
}
"""The words, the error, and how long a call with a time-out of 20 s waits."""


@pytest.mark.parametrize("verb", ["average", "mix", "exchange", "catch_up"])
@pytest.mark.parametrize("cause", CAUSES, ids=lambda cause: cause.__name__)
def test_every_verb_names_the_cause_at_the_same_time(cause, verb):
    (words, kind, waits_s), nodes, errors = CAUSES[cause], cause(), []

    def program(node):
        with pytest.raises(GossipError) as raised:
            getattr(node, verb)(1.0, timeout=20)
        errors.append(raised.value)

    try:
        nodes.network.run_for(6)
        assert any(words in notice for notice in notices(nodes.nodes[0].thread.peer.membership))
        began_at = nodes.network.now
        nodes.spawn(0, program)
        assert nodes.network.run_until(lambda: errors, 21)
    finally:
        nodes.stop()
    assert type(errors[0]) is kind and words in str(errors[0])
    assert nodes.network.now - began_at == pytest.approx(waits_s, abs=0.1)
