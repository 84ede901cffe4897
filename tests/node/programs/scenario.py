"""One seed gives real `Node`s, programs that use every verb, and faults. Then it heals, and demands progress.

Programs either draw their verbs at random, or repeat a fixed pattern under on_failure="continue". `checks`
judges each call. The scenario itself demands that, once the faults have ended:

- no call of a pattern has timed out or been refused, and its final average covers every node;
- an average covers every node, and `mix` pairs every link again;
- the sum of the mixed values is the sum of all that the programs added, unless a process has died. That
  counts what calls that failed, were cancelled or were cut in flight have left for later ones;
- a value that has been averaged is not spread apart again;
- every tracker names the right members, and is on their mean;
- workers that are all replaced, one by one, start a new job.

On a ring, one faulty link may never heal, and all of that must hold without it.
"""

import random
from unittest import mock

import networkx as nx
import numpy as np

from accgossip import InputError
from accgossip.node.steps.messages import Begin, Piece
from accgossip.node.values import pieces
from tests.faults.network import NO_FAULTS, LinkFaults
from tests.node.fake import FakeNodes, address
from tests.node.programs.checks import check_calls
from tests.node.programs.worker import PATIENT_S, WIDTH, Worker, draw_verbs, loop

TIMEOUT_S = 2.0
SMALL_BYTES = 600
LASTING_FAULTS = ("cut", "one_way", "refuse", "small_only")
FAULTS = (*LASTING_FAULTS, "cut_in_a_step", "cut_in_a_step", "isolate", "pause", "pause", "block", "swap")
DEATHS = ("restart", "rolling_restart")
_GRAPHS = [nx.path_graph(2)] * 3 + [nx.path_graph(3), nx.cycle_graph(3)] * 3
_GRAPHS += [nx.cycle_graph(4), nx.star_graph(3), nx.path_graph(5)]
_LOSSY = LinkFaults(drop=0.08, repeat=0.05, jitter_s=0.004, late=0.02, late_s=0.1, burst=2)
_PATTERNS = ["m", "ma", "am", "mab", "mma", "mamb", "amb", "mxa", "xa", "mx"]
_FAULTS_END_S = 5.0


class Scenario:
    """`chosen` replaces what the seed would draw, by the name of its attribute."""

    def __init__(self, seed, **chosen):
        self.pick = pick = random.Random(f"programs {seed}")
        self.story, self.calls, self.workers = [], [], {}
        self.healed = self.died = False

        def draw(name, options):
            value = chosen.pop(name, pick.choice(options))
            setattr(self, name, value)
            self.story.append(f"{name} = {getattr(value, 'edges', getattr(value, '__name__', value))}")
            return value

        graph, looping = draw("graph", _GRAPHS), draw("program", [draw_verbs, loop]) is loop
        draw("on_failure", ["continue"] if looping else ["continue", "continue", "abort"])
        draw("method", ["tree"] * 7 + ["gossip"])
        draw("mixing", [{}, {}, {}, {"rounds": 2}, {"bits": 4}, {"bits": 8}, {"momentum": False}])
        draw("piece_numbers", [WIDTH, WIDTH, WIDTH // 2])
        draw("tracking", [False, False, True])
        draw("link_faults", [NO_FAULTS, NO_FAULTS, _LOSSY])
        kinds = FAULTS + DEATHS * (pick.random() < 0.5)
        draw("faults", [pick.choices(kinds, k=pick.choice([1, 1, 2, 3]))])
        has_detour = self.on_failure == "continue" and not nx.has_bridges(graph)
        draw("lasting", [None] * 6 + list(LASTING_FAULTS) * has_detour)
        draw("replaced", [False] * 9 + [True])
        if looping:
            resuming = draw("resuming", [bool(set(self.faults) & set(DEATHS)) or pick.random() < 0.2])
            uneven = "x" not in draw("pattern", _PATTERNS) and not resuming and pick.random() < 0.5
            draw("more_batches", [[pick.choice([0, 0, 1, 2]) * uneven for _ in graph]])
            self.epochs, self.pace_s = 7, 1.2  # Even a worker that never waits outlasts the faults.
        else:
            self.verbs = ["mix", "mix", "mix", "exchange", "average", "tagged_average"]
            draw("script", [pick.choices(self.verbs, k=pick.randint(1, 5))])
            draw("straying", [0.05, 0.2, 0.6])
        assert not chosen, chosen
        self.nodes = FakeNodes(
            graph, seed, self.link_faults, start=False, on_failure=self.on_failure, failure_timeout=TIMEOUT_S
        )
        self.network, self.working = self.nodes.network, nx.Graph(graph)
        """`working` lacks the link that never heals."""

    def tell(self, text):
        self.story.append(f"{self.network.now:8.3f} {text}")

    def start(self, place, program):
        self.tell(f"start {place}")
        self.died |= place in self.workers
        self.workers[place] = Worker(self, place, self.nodes.start(place))
        self.workers[place].run(program)

    # Faults

    def harm(self, kind, place, other, for_s):
        self.tell(f"FAULT {kind} {place} {other} for {for_s:.3f} s")
        network, here, there = self.network, address(place), address(other)
        match kind:
            case "cut" | "one_way":
                network.cut(here, there, both_ways=kind == "cut")
            case "refuse":
                network.refuse(here, there)
            case "small_only":
                network.limit(here, there, SMALL_BYTES, both_ways=self.pick.random() < 0.3)
            case "cut_in_a_step":
                number = self.pick.randrange(4)
                network.cut_at(here, there, number, for_s, lambda sent: isinstance(sent, Begin | Piece))
            case "isolate":
                network.partition([here], [address(each) for each in self.graph[place]])
                for each in self.graph[place]:
                    network.at(network.now + for_s, lambda each=each: self.mend(place, each))
            case "pause" | "block":
                self.nodes.pause(place, for_s, blocked=kind == "block")
            case "swap":
                network.swap_addresses(here, there, lag_s=for_s)
            case "restart":
                self.start(place, self.program)
            case "rolling_restart":
                for turn, each in enumerate(self.pick.sample(list(self.graph), len(self.graph))):
                    when = network.now + for_s * turn / len(self.graph)
                    network.at(when, lambda each=each: self.start(each, self.program))
        if kind in LASTING_FAULTS and for_s < np.inf:
            network.at(network.now + for_s, lambda: self.mend(place, other))

    def mend(self, place, other):
        if not self.healed:
            self.network.mend(address(place), address(other))

    def play_faults(self):
        pick, network, places = self.pick, self.network, list(self.graph)
        for place in places:
            network.at(
                pick.choice([0, 0, 0, 0.8]) * pick.random(), lambda k=place: self.start(k, self.program)
            )
        ends_at = 0.0
        for kind in self.faults:
            place, for_s = pick.choice(places), TIMEOUT_S * pick.choice([0.1, 0.6, 1.2, 1.2, 1.6])
            at = pick.uniform(0.8, _FAULTS_END_S - for_s)
            arguments = kind, place, pick.choice(list(self.graph[place])), for_s
            network.at(at, lambda arguments=arguments: self.harm(*arguments))
            ends_at = max(ends_at, at + for_s + TIMEOUT_S * (kind == "cut_in_a_step"))
        network.run_for(min(ends_at, _FAULTS_END_S) + 0.01)
        network.heal()
        self.healed = True
        self.tell("HEALED")
        if self.lasting:
            network.run_for(TIMEOUT_S * ("cut_in_a_step" in self.faults) * 1.6)  # Its own mend is still due.
            place, other = pick.sample(pick.choice(list(self.graph.edges)), 2)
            self.harm(self.lasting, place, other, np.inf)
            self.working.remove_edge(place, other)

    # What must hold afterwards

    def finish(self, what, within_s):
        done = self.network.run_until(lambda: not any(each.busy for each in self.workers.values()), within_s)
        assert done, f"{what} did not end"

    def everywhere(self, program, what):
        """The outcome of `program(worker)` on each worker."""
        self.tell(what.upper())
        outcomes = {}
        for worker in self.workers.values():
            worker.run(lambda worker: outcomes.update({worker.place: program(worker)}))
        self.finish(what, 2 * PATIENT_S)
        return outcomes

    def check_whole(self, calls, what):
        for call in calls:
            assert call.info and len(call.info.members) == len(self.graph), (
                f"{what} on {call.worker.place} gave {call.error or call.info.members}"
            )

    def check_loops(self):
        living = set(self.workers.values())
        finals = [call for call in self.calls if call.quantity == "final" and call.worker in living]
        self.check_whole(finals, "the final average")
        for call in self.calls:
            refused = isinstance(call.error, InputError) and "the address that" not in str(call.error)
            assert not refused, f"a correct program was refused: {call.error}"

    def wait_for_links(self):
        def all_up():
            peers = {place: worker.node.thread.peer for place, worker in self.workers.items()}
            return all(
                peer.membership.view and {str(each) for each in self.working[place]} <= heard(peer)
                for place, peer in peers.items()
            )

        def heard(peer):  # A session that has been silent since the faults may still time out.
            return {name for name, link in peer.links.up.items() if link.channel.heard_at > began_at}

        began_at = self.network.now
        self.network.run_for(TIMEOUT_S / 4)
        for _ in range(30):
            if all_up():
                return
            self.network.run_for(TIMEOUT_S / 10)
        raise AssertionError("a link did not come back within three time-outs")

    def check_mixing(self):
        def insist(worker):
            for _ in range(2 * len(self.graph)):  # Calls that were out of step fail on latecomers too.
                if "out of step" not in str((call := worker.average(tag="healed")).error):
                    break
            return call

        averages = self.everywhere(insist, "an average after healing")
        self.check_whole(averages.values(), "an average after healing")
        # The first step may meet what a cancelled call has left, or the link that never heals.
        self.everywhere(lambda worker: worker.mix(), "a first mix after healing")
        if self.lasting:  # A step that it has cut is settled in the next view.
            self.everywhere(lambda worker: worker.mix(), "a second mix after healing")
            self.wait_for_links()
        mixes = self.everywhere(lambda worker: worker.mix(), "a mix that takes in all that is owed")
        for place, call in mixes.items():
            paired = call.info and set(map(int, call.info.members)) >= set(self.working[place])
            assert paired, f"a mix after healing on {place} gave {call.error or call.info.members}"
        if not self.died:
            lost = sum(worker.x - worker.added for worker in self.workers.values())
            assert np.abs(lost).max() < 1e-9, f"the sum of mix has changed by {np.abs(lost).max():.3g}"

        def mix_the_mean(worker):
            worker.assign(mean := worker.node.average(worker.x, tag="model", method="tree"))
            return np.abs(worker.mix(push=False).result - mean).max()

        # With few bits, this also shows that the two ends of each link still hold the same reference.
        moved = max(self.everywhere(mix_the_mean, "a mix of the mean").values())
        assert moved < 1e-8, f"mix spread an averaged value apart by {moved:.3g}"

    def check_trackers(self):
        tracking = {place: worker for place, worker in self.workers.items() if worker.tracker}

        def problem():
            for place, worker in tracking.items():
                members = set(map(int, worker.tracker.members))
                least, most = (
                    nx.node_connected_component(graph.subgraph(tracking), place)
                    for graph in (self.working, self.graph)
                )
                if not least <= members <= most:
                    return f"the tracker on {place} names {members}, and not {least}"
                mean = np.mean([tracking[each].reading for each in members], axis=0)
                if (error := np.abs(worker.tracker.estimate - mean).max()) > 1e-4:
                    return f"the tracker on {place} is {error:.3g} from the mean of its members"
            return None

        deadline = self.network.now + 20 * TIMEOUT_S
        while found := problem():
            assert self.network.now < deadline, found
            self.network.run_for(0.6)

    def check_replacement(self):
        for place in self.graph:
            self.start(place, Worker.catch_up)
            self.network.run_for(self.pick.choice([0.1, 0.6]))
        self.finish("catch_up after all were replaced", 2 * PATIENT_S)
        for call in self.calls[-len(self.graph) :]:
            assert not call.error and call.result[1] == 0, f"no new job began: {call.error or call.result[1]}"

    def play(self):
        try:
            with mock.patch.object(pieces, "PIECE_NUMBERS", self.piece_numbers):
                self.play_faults()
                self.finish("the programs", 4 * PATIENT_S)
                check_calls(self.calls, self.graph)
                if self.program is loop:
                    self.check_loops()
                checked = len(self.calls)
                self.wait_for_links()
                self.check_mixing()
                self.check_trackers()
                kept = not self.died
                if self.replaced:
                    self.check_replacement()
                check_calls(self.calls, self.graph, checked)
        finally:
            self.nodes.stop()
        return f"{self.program.__name__}, {self.on_failure}" + ", with the sum checked" * kept


def play(seed):
    """Raises AssertionError if something does not hold, and else says what kind of run it was."""
    return Scenario(seed).play()


def replay(seed):
    scenario = Scenario(seed)
    try:
        return scenario.play()
    finally:
        print(*scenario.story, sep="\n")
