"""Who belongs to a network: names, reused addresses, members that leave together, and forgotten ones."""

import pytest

from accgossip import InputError, Node
from accgossip.node.network.inquiries import Introduction
from accgossip.node.network.messages import Refusal
from accgossip.wire.codec import decode
from tests.node.fake import address, assert_all_fail
from tests.node.overlay.test_joining import VALUES, assert_mean_of


@pytest.mark.parametrize("listed", [False, True])
@pytest.mark.parametrize(("ours", "theirs"), [("blue", "red"), ("blue", None), (None, "red")])
def test_a_node_of_another_network_is_told_both_names_and_nothing_else(joined, listed, ours, theirs):
    nodes, heard = joined(network=ours), []
    nodes.names = {0: "secret-0", 1: "secret-1"}
    nodes.network.taps[address(2)] = heard.append
    if listed:
        nodes.start(0, around={"secret-1": 1}, accept_new=True), nodes.start(1, around={"secret-0": 0})
        nodes.start(2, around={"guess": 0}, network=theirs, on_failure="continue")
    else:
        nodes.grow([0, 1]).join(2, network=theirs)
    words = [repr(name) if name else "no name" for name in (ours, theirs)]
    assert_all_fail(nodes.average(VALUES, places=[2], within_s=3), InputError, *words)
    assert_mean_of(nodes, [0, 1], within_s=1)
    assert heard and not any(b"secret" in data for data in heard)
    for message in (decode(data).message for data in heard):
        assert type(message) is (Refusal if listed else Introduction)
        assert listed or (message.incarnation, message.members) == (0, 0)


@pytest.mark.parametrize("name", ["", "\ud800"])
def test_a_networks_name_must_be_text(name):
    with pytest.raises(InputError, match="a network's name must be text"):
        Node("a", None, {}, network=name)
