"""One seed gives a network, settings and faults. `play` runs them and checks every invariant."""

import random

from accgossip.coordinator.options import RunOptions
from accgossip.methods.settings import METHODS, Settings
from tests.faults import invariants
from tests.faults.cluster import COLLECTOR, COORDINATOR, Cluster
from tests.faults.network import LinkFaults

TOPOLOGIES = ("path:2", "path:3", "path:5", "cycle:4", "cycle:6", "star:5", "complete:4", "barbell:6")


def _cluster(seed, pick, faultless):
    method = pick.choice(METHODS)
    length = pick.choice([{"tol": 1e-3}, {"tol": 1e-5}, {"ticks": pick.randrange(150)}, {"max_ticks": 40}])
    timeout_s = pick.choice([1.0, 3.0, 10.0])
    run_options = RunOptions(
        window=pick.choice([None, None, 1, 3, 16]),
        rate=pick.choice([None, None, 100 / timeout_s]),
        on_failure=pick.choice(["abort", "continue", "continue"]),
        failure_timeout=timeout_s,
        join_timeout=5 * timeout_s,
    )
    faults = LinkFaults(
        drop=pick.choice([0.0, 0.02, 0.1, 0.25]),
        repeat=pick.choice([0.0, 0.05, 0.3]),
        jitter_s=pick.choice([0.0, 0.002, 0.02]),
        late=pick.choice([0.0, 0.03]),
        late_s=pick.choice([0.1, 2.0]) * timeout_s,
        burst=3,  # With a short outage on top, still fewer than the ten heartbeats in a time-out.
    )
    settings = Settings(method, seed=seed, **length)
    width = pick.choice([None, None, 1, 3, 16])
    # A fault is aimed at a node, so its agent must be known from the start.
    bring = pick.choice(["value", "value", "name", "nothing" if faultless else "value"])
    cluster = Cluster(pick.choice(TOPOLOGIES), settings, run_options, width=width, bring=bring, faults=faults)
    cluster.planning_s = pick.choice([0.01, 0.5, 1.5]) * timeout_s
    return cluster


class Scenario:
    def __init__(self, seed):
        self._pick = random.Random(seed)
        self._fault_count = self._pick.choice([0, 1, 1, 1, 2, 3, 4])
        self.cluster = _cluster(seed, self._pick, not self._fault_count)
        self.story = []
        """The faults so far, in words."""
        self._network, self._timeout_s = self.cluster.network, self.cluster.run_options.failure_timeout
        self._harmed, self._cut_links = set(), set()
        self._central_role_harmed = self._interrupted_briefly = False
        self._calm_at = 0.0

    def play(self):
        cluster, network, pick = self.cluster, self._network, self._pick
        ledger = invariants.Ledger(cluster)
        cluster.start()
        faults = [
            self._short_outage,
            self._crash,
            self._freeze,
            self._cut_link,
            self._cut_off,
            self._partition,
        ]
        # Faults are spaced in messages, not seconds, so they fall in every phase of a fast run or a slow one.
        span = 10 * len(cluster.names) + 2 * min(cluster.plan.predicted_ticks, cluster.plan.last_tick, 150)
        for _ in range(self._fault_count):
            due = network.counts["sent"] + pick.randrange(span)
            network.run_until(lambda due=due: network.counts["sent"] >= due, 3 * self._timeout_s)
            (self._harm_central_role if pick.random() < 0.1 else pick.choice(faults))()
        network.run_for(max(0.0, self._calm_at - network.now))
        result = cluster.finish(within_s=100 * self._timeout_s + 200)
        ledger.check_sums()
        self._check(result, ledger)
        return result

    def _check(self, result, ledger):
        cluster = self.cluster
        invariants.check_endings(cluster, result)
        if result:
            invariants.check_numbers(cluster, result)
        if self._central_role_harmed:
            assert result or not (cluster.collector.ending and ledger.was_running), "the trace was not saved"
        elif result:
            invariants.check_blame(cluster, result, self._harmed, self._cut_links)
        else:  # Only a run that failed before the collector could join has no result.
            assert self._harmed and cluster.run_options.on_failure == "abort" and not ledger.was_running
        if not (self._central_role_harmed or self._harmed or self._cut_links):
            assert result.status not in invariants.UNFINISHED and (result.epochs, result.lost) == (1, [])
            assert all(agent.value is not None for agent in cluster.agents), "an agent has no value"

    def _tell(self, what):
        self.story.append(f"{self._network.now:9.3f} s  {what}")

    def _undo(self, timeouts, action):
        """Act after up to one of these multiples of the time-out. None is never."""
        if (most := self._pick.choice(timeouts)) is not None:
            when = self._network.now + self._pick.uniform(most / 2, most) * self._timeout_s
            self._network.at(when, action)
            self._calm_at = max(self._calm_at, when)
            self.story[-1] += f", until {when:.3f} s"

    def _victim(self):
        node = self._pick.choice(self.cluster.names)
        self._harmed.add(node)
        return node, self.cluster.addresses[node]

    def _stop_for(self, address, timeouts):
        self._tell(f"freeze {address}")
        self._network.freeze(address)
        self._undo(timeouts, lambda: self._network.thaw(address))

    def _sever(self, source, target, timeouts):
        how = self._pick.choice(["both ways", "both ways", "one way", "refused", "long messages"])
        self._tell(f"cut {source} → {target}: {how}")
        if how == "refused":
            self._network.refuse(source, target)
        elif how == "long messages":  # A y of 16 numbers, and most windows and reports.
            self._network.limit(source, target, 120)
        else:
            self._network.cut(source, target, how == "both ways")
        self._undo(timeouts, lambda: self._network.mend(source, target))

    # The faults

    def _short_outage(self):
        """Too short to be counted as a failure, so it must change nothing."""
        if not self._interrupted_briefly:
            self._interrupted_briefly = True
            one, other = self._pick.sample([COORDINATOR, COLLECTOR, *self.cluster.addresses.values()], 2)
            if self._pick.random() < 0.5:
                self._stop_for(one, [0.3])
            else:
                self._sever(one, other, [0.3])

    def _crash(self):
        node, address = self._victim()
        self._tell(f"crash {address}")
        self._network.crash(address)
        again_at = self._pick.choice([address, None])
        self._undo([None, None, 0.01, 1, 3], lambda: self.cluster.start_agent(node, again_at))

    def _freeze(self):
        self._stop_for(self._victim()[1], [1, 1.5, 4, 20])

    def _cut_link(self):
        link = self._pick.choice(self.cluster.plan.network.edges.tolist())
        names = tuple(self.cluster.names[i] for i in link)
        self._cut_links.add(names)
        self._sever(*(self.cluster.addresses[name] for name in self._pick.sample(names, 2)), [None, 1.5, 4])

    def _cut_off(self):
        ends = self._victim()[1], self._pick.choice([COORDINATOR, COLLECTOR])
        self._sever(*self._pick.sample(ends, 2), [None, 1.5, 4])

    def _partition(self):
        some = {self._victim()[1], self._victim()[1]}
        others = {COORDINATOR, COLLECTOR, *self.cluster.addresses.values()} - some
        self._tell(f"partition {sorted(some)} from the rest")
        self._network.partition(some, others)
        self._undo([None, 1, 1.5, 4], self._network.heal)

    def _harm_central_role(self):
        self._central_role_harmed = True
        address, how = self._pick.choice([COORDINATOR, COLLECTOR]), self._pick.randrange(4)
        if how == 0:
            self._stop_for(address, [1, 1.5, 4])
        elif how == 1:
            self._sever(*self._pick.sample([COORDINATOR, COLLECTOR], 2), [None, 1.5])
        elif how == 2:
            self._tell(f"crash {address}")
            self._network.crash(address)
        elif address in self._network.machines:
            self._tell(f"interrupt {address}")
            self.cluster.interrupt(address)
