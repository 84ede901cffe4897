"""One seed gives nodes that join through addresses, their programs and their faults.

The programs average, mix or track. An averaged value carries a serial number in a component of its own, so a
mean shows whose calls are in it. When the faults have ended, all must form one network with few links each,
get the answer of the whole network, and then keep their links as they are.
"""

import contextlib
import random

import numpy as np

from accgossip import GossipError, NetworkError
from tests.faults.network import NO_FAULTS, LinkFaults
from tests.node.fake import address
from tests.node.overlay.fake import JoinedNodes

TIMEOUT_S = 2.0
PLACES = 14
HARMS = ("crash", "close", "restart", "pause", "partition", "cut", "refuse", "limit", "join", "join")
VERBS = ("tree", "gossip", "tree", "mix", "track")


def had_company(node):
    membership = node.thread.peer.membership
    return len(membership.reached) > 1 or membership.departures.remembered


class Scenario:
    def __init__(self, seed):
        self.chance = chance = random.Random(f"overlay {seed}")
        lossy = LinkFaults(drop=0.05, repeat=0.1, jitter_s=0.004, late=0.02, late_s=0.2, burst=2)
        faults = chance.choice([NO_FAULTS, NO_FAULTS, lossy, LinkFaults(delay_s=0.02)])
        self.nodes = JoinedNodes(seed, faults, failure_timeout=TIMEOUT_S)
        self.network = self.nodes.network
        # Most listen. Some do not, and some listen behind a NAT, where nobody can reach them.
        self.kinds = ["open", *chance.choices(["open", "outward", "hidden"], [6, 1, 1], k=PLACES - 1)]
        self.values, self.latest, self.story = [], {}, [f"{faults}, {self.kinds}"]
        self.cuts_stay = chance.random() < 0.3
        self.verb = VERBS[seed % len(VERBS)]

    def tell(self, text):
        self.story.append(f"{self.network.now:8.3f} {text}")

    def reachable(self):
        """A node that is still saying its goodbyes leads to no network."""
        staying = (place for place, node in self.nodes.running().items() if not node.thread.peer._closing)
        return [place for place in staying if self.kinds[place] == "open"]

    def start(self, place):
        others = [each for each in self.reachable() if each != place]
        through = self.chance.sample(others, min(len(others), self.chance.choice([1, 2]))) or [place]
        self.tell(f"start {place} through {through}")
        self.nodes.join(place, through, listens=self.kinds[place] != "outward")
        if self.kinds[place] == "hidden":
            self.network.hidden.add(address(place))
        program = {"mix": self.mix, "track": self.track}.get(self.verb, self.average)
        self.nodes.spawn(place, lambda node: program(place, node, through))

    def mix(self, place, node, through):
        """The network's answer is that all are making steps, and agree."""
        x = float(place)
        while not node.thread.ending:
            self.nodes.sleep(TIMEOUT_S / 10)
            try:
                x = node.mix(x, momentum=False, timeout=5 * TIMEOUT_S)
            except GossipError as error:
                self.tell(f"{place}: {error!r}")
                continue
            assert -PLACES < x < 2 * PLACES, "mixing diverges"
            assert len(node.last.members) > 1 or place in through or had_company(node), "it never joined"
            self.latest[place] = self.network.now, x

    def track(self, place, node, through):
        with contextlib.suppress(NetworkError):  # The node has been closed.
            tracker = node.track(float(place), interval=TIMEOUT_S / 20)
            while True:
                self.latest[place] = self.network.now, tracker.estimate, len(tracker.members)
                self.nodes.sleep(TIMEOUT_S)

    def average(self, place, node, through):
        chance = self.chance
        while not node.thread.ending:
            self.nodes.sleep(TIMEOUT_S * chance.choice([0.2, 1.0]))
            value = np.zeros(2 * PLACES + 1)
            value[[place, PLACES + place, -1]] = 1, len(self.values), chance.gauss(0, 10)
            self.values.append(value)
            try:
                mean = node.average(value, atol=1e-6, timeout=5 * TIMEOUT_S, method=self.verb)
            except GossipError as error:
                self.tell(f"{place}: {error!r}")
                continue
            places = [int(name) for name in node.last.members]
            self.tell(f"{place}: a mean of {sorted(places)}")
            used = [self.values[round(mean[PLACES + k] / mean[k])] for k in places]
            assert any(each is value for each in used), "the caller's own value is not in the mean"
            assert np.abs(mean - np.mean(used, axis=0)).max() <= 1e-6, "the mean is wrong"
            assert len(places) > 1 or place in through or had_company(node), "it never joined"
            self.latest[place] = self.network.now, len(places)

    def harm(self):
        chance, nodes, network = self.chance, self.nodes, self.network
        running = sorted(nodes.running())
        place, kind = chance.choice(running), chance.choice(HARMS)
        some = chance.sample(running, chance.randint(1, max(1, len(running) // 2)))
        for_s = TIMEOUT_S * chance.choice([0.3, 1.3, 2.5, 14])
        self.tell(f"{kind}: {place} or {some}, for {for_s} s")
        # The survivors can find each other only through one that listens, and that they know of.
        spared = min(self.reachable())
        if kind in ("crash", "close", "restart") and nodes.settle(within_s=6 * TIMEOUT_S):
            for each in sorted(set(some if kind != "restart" else [place]) - {spared}):
                if kind == "restart":
                    self.start(each)
                else:
                    nodes.crash(each) if kind == "crash" else nodes.nodes[each].close()
            network.run_for(0.1)
        elif kind == "pause":
            nodes.pause(place, for_s, chance.random() < 0.3)
            network.run_for(for_s + 0.01)
        elif kind == "partition":
            nodes.partition(some)
            network.run_for(for_s)
            network.heal()
        elif kind in ("cut", "refuse", "limit") and (linked := sorted(nodes.links()[str(place)])):
            ends = address(place), address(chance.choice(linked))
            if len(self.reachable()) > 4 and nodes.agree():
                getattr(network, kind)(*ends, *([300] if kind == "limit" else []))
        elif kind == "join":
            for new in range(len(nodes.nodes), min(PLACES, len(nodes.nodes) + chance.randint(1, 4))):
                self.start(new)

    def play(self):
        nodes, network, chance = self.nodes, self.network, self.chance
        try:
            for place in range(chance.randint(2, PLACES - 4)):
                self.start(place)
                network.run_for(chance.choice([0.0, 0.0, 0.5]) * chance.random())
            for _ in range(chance.randint(1, 4)):
                network.run_for(TIMEOUT_S * chance.random())
                self.harm()
            if not self.cuts_stay:
                network.heal()
            network.run_for(2 * TIMEOUT_S)
            self.tell("the faults have ended")
            self.check_that_it_heals()
            for node in nodes.running().values():
                node.close()
            assert network.run_until(lambda: not network.machines, 7 * TIMEOUT_S), "a node did not close"
        finally:
            nodes.stop()
        return f"overlay, {self.verb}{', with links that stay broken' * self.cuts_stay}: healed"

    def check_that_it_heals(self):
        nodes, since = self.nodes, self.network.now
        running = nodes.running()

        def all_have_the_answer():
            if not all(self.latest.get(k, [0])[0] > since for k in running):
                return False
            found = np.array([self.latest[k][1:] for k in running])
            if self.verb == "mix":
                return np.ptp(found) < 1e-3
            wanted = [np.mean(list(running)), len(running)] if self.verb == "track" else len(running)
            return np.abs(found - wanted).max() < 1e-6

        for _ in range(15):
            self.network.run_for(TIMEOUT_S)
            if all_have_the_answer():
                break
        assert all_have_the_answer(), "the network did not heal"
        views = []
        while len(views) < 3 or not views[-1] or len(set(views[-3:])) > 1:
            assert len(views) < 25, "the links keep changing"
            self.network.run_for(TIMEOUT_S)
            views.append(nodes.agree() and nodes.membership(min(running)).view.id)
        if not self.cuts_stay and all(self.kinds[place] == "open" for place in running):
            assert max(degree for _, degree in nodes.links().degree) <= 8, "a node has too many links"


def play(seed):
    return Scenario(seed).play()


def replay(seed):
    scenario = Scenario(seed)
    try:
        scenario.play()
    finally:
        print(*scenario.story, sep="\n")
