"""How soon a node asks for an overdue y."""

from types import SimpleNamespace

import pytest

from accgossip.methods.plan import make_plan
from accgossip.methods.settings import Settings
from accgossip.methods.steps import Stepper
from accgossip.roles.exchange import Exchanger
from accgossip.roles.messages import Answer, Ask, Offer
from accgossip.topologies.generators import generate
from accgossip.wire.codec import decode
from accgossip.wire.failure import FailureDetector
from accgossip.wire.messages import Frame

TIMEOUT_S = 10.0


@pytest.fixture
def waiting():
    """Node 0 of a pair, with what it has sent. It saw no loss for 100 s, and has just begun to wait."""
    sent = []
    owner = SimpleNamespace(detector=FailureDetector(TIMEOUT_S), wake_by=lambda due: None)
    transport = SimpleNamespace(send=lambda address, data: sent.append(decode(data).message))
    node = Exchanger(owner, transport, (7, 1, 0), {1: "partner"}, 1.0, 0.0, lambda *_: None)
    node.load(9, Stepper(make_plan(generate("path:2"), Settings())).window(9, [])[0], 0.0)
    node.receive(Frame(7, 1, 1, 0, Offer(3.0)), 100.0)
    return node, sent


def test_a_node_that_has_seen_no_loss_asks_once_a_heartbeat(waiting):
    node, sent = waiting
    assert node.timer(100.0) == 100.0 + TIMEOUT_S / 10
    node.timer(101.0)
    assert sent[-1] == Ask(101.0, 0.0)


def test_a_loss_makes_it_ask_within_round_trips_and_say_so(waiting):
    node, sent = waiting
    node.receive(Frame(7, 1, 1, 1, Answer(100.0, 2.0)), 100.001)
    due = node.timer(100.001)
    assert due < 100.01
    node.timer(due)
    assert sent[-1].alert_s == pytest.approx(TIMEOUT_S, abs=0.01)


@pytest.mark.parametrize("alert_s", [5.0, float("inf")])
def test_a_neighbours_alert_is_passed_on_and_fades(waiting, alert_s):
    node, sent = waiting
    node.receive(Frame(7, 1, 1, 5, Ask(0.0, alert_s)), 100.0)
    due = node.timer(100.0)
    assert due < 100.1
    node.timer(due)
    assert 0 < sent[-1].alert_s < min(0.95 * alert_s, TIMEOUT_S)
