"""Programs that use every verb, under seeded faults. `make soak` plays many more seeds."""

import networkx as nx
import pytest
from msgspec.structs import replace

from accgossip.node.calls.position import Positions
from accgossip.node.calls.state import CallState
from accgossip.node.mix.accounts import Accounts
from accgossip.node.mix.calls import MixPartsCall
from accgossip.node.mix.catch_up import CatchUpCall
from accgossip.node.mix.service import Mixer
from accgossip.node.network import sessions
from accgossip.node.network.liveness import Liveness
from accgossip.node.network.membership import Membership
from accgossip.node.steps.service import Steps
from accgossip.node.track.service import TrackService
from accgossip.wire.sender import Sender
from tests.faults.network import NO_FAULTS, FakeTransport
from tests.node.programs.scenario import Scenario, play
from tests.node.programs.worker import draw_verbs, loop


@pytest.mark.parametrize("seed", [*range(20), 1353, 6980, 9051, 9851])  # The last four have found faults.
def test_every_result_is_right_and_the_programs_go_on_after_the_faults(seed):
    play(seed)


def test_a_seed_replays_exactly():
    first, second = Scenario(3), Scenario(3)
    assert (first.play(), first.story) == (second.play(), second.story)


def nothing(*arguments):
    return None


def give_the_number_as_the_count(self, *arguments, step_taken=CallState.step_taken):
    number, progress = step_taken(self, *arguments)
    return number, replace(progress, made=number)


def all_connected_nodes(self, tracker):
    return self.peer.membership.names


PAIR, PATH, TRIANGLE = nx.path_graph(2), nx.path_graph(3), nx.cycle_graph(3)
PLAIN = {
    "graph": PAIR,
    "on_failure": "continue",
    "method": "tree",
    "mixing": {},
    "piece_numbers": 80,
    "tracking": False,
    "link_faults": NO_FAULTS,
    "faults": ["pause"],
    "lasting": None,
    "replaced": False,
}
LOOP = {**PLAIN, "program": loop, "pattern": "m", "resuming": False}
DRAWN = {**PLAIN, "program": draw_verbs, "script": ["mix"], "straying": 0.6}

WITHOUT = {
    "dropping a link that passes only short messages": (
        (Sender, "stuck_bytes", property(lambda sender: 0, nothing), False),
        {**LOOP, "graph": TRIANGLE, "lasting": "small_only"},
        "a deadlock",
    ),
    "dropping a link that works in one direction": (
        (Liveness, "on_receipt", nothing),
        {**LOOP, "graph": TRIANGLE, "lasting": "refuse", "tracking": True},
        "a deadlock|the tracker",
    ),
    "looking up a name again": (
        (FakeTransport, "look_up_again", nothing),
        {**LOOP, "faults": ["swap"]},
        "a deadlock|the final average|did not come back",
    ),
    "an id for each direction of a session": (
        (sessions, "digest", lambda *nonces: sum(nonces) % 2**62),
        {**LOOP, "faults": ["swap"], "pattern": "mx"},
        "a deadlock|exchanged|sum",
    ),
    "settling a step that was cut": (
        (Accounts, "ask", nothing),
        {**LOOP, "faults": ["cut_in_a_step"]},
        "the sum of mix",
    ),
    "carrying the change of a cancelled mix": (
        (MixPartsCall, "_carry_change", nothing),
        DRAWN,
        "the sum of mix",
    ),
    "dropping momentum after an average": (
        (Mixer, "averaged", nothing),
        {**LOOP, "graph": nx.path_graph(5)},
        "spread an averaged value apart",
    ),
    "letting a step go on without a node that averages": (
        (Steps, "_decline_steps", nothing),
        LOOP,
        "a deadlock",
    ),
    "aligning steps in an average": (
        (CallState, "step_promised", nothing),
        {**DRAWN, "graph": PATH},
        "a deadlock|a mix after healing",
    ),
    "comparing the places of averages": (
        (Positions, "apart", False),
        {**LOOP, "pattern": "mab"},
        "a correct program was refused: .* another line",
    ),
    "keeping a late starter's value": (
        (CatchUpCall, "_ask", CatchUpCall._fetch),
        {**DRAWN, "straying": 0.05},
        "catch_up dropped a value",
    ),
    "counting a program's steps apart from their numbers": (
        (CallState, "step_taken", give_the_number_as_the_count),
        {**DRAWN, "script": ["mix", "average"], "straying": 0.2, "faults": ["restart"] * 3},
        "catch_up gave a step that no neighbour has made",
    ),
    "starting a new job": (
        (Membership, "all_catching_up", property(lambda membership: False, nothing), False),
        {**LOOP, "replaced": True},
        "a deadlock.* to mix",
    ),
    "a tracker's own members": (
        (TrackService, "members", all_connected_nodes),
        {**DRAWN, "graph": PATH, "tracking": True},
        "the tracker on . names",
    ),
}
"""For each safeguard: what removes it, the kind of scenario that needs it, and how that then fails."""


@pytest.mark.parametrize("safeguard", WITHOUT)
def test_the_scenarios_fail_without(safeguard, monkeypatch):
    patch, chosen, words = WITHOUT[safeguard]
    with monkeypatch.context() as patched, pytest.raises(AssertionError, match=words):
        patched.setattr(*patch)
        for seed in range(100):
            Scenario(seed, **chosen).play()
    Scenario(seed, **chosen).play()
