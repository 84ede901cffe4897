"""A soak of real processes, which are killed, frozen and restarted while they call every verb.

python -m tests.node.service.soak 20
python -m tests.node.service.soak 1 --first 4711

A seed fixes the faults and their times, but not how the system schedules the processes.
"""

import argparse
import random
import signal
import sys
import time

import numpy as np
import psutil

from tests.node.service.cluster import EVERY_VERB, START_S, Cluster
from tests.node.service.member import left_behind, resources

TIMEOUT_S = 1.0
FAULTS = ("kill", "restart", "restart", "freeze", "freeze", "crash_loop", "close", "frozen_newcomer")
_SETTLING_CALLS = 12


class Schedule:
    def __init__(self, seed, size=None, faults=None):
        self.pick = pick = random.Random(f"processes {seed}")
        self.size, self.faults = size or pick.randint(3, 6), faults or pick.choices(FAULTS, k=5)
        self.cluster = Cluster(TIMEOUT_S, pause_s=0.005, **EVERY_VERB)
        self.story = [f"{self.size} processes"]

    def _wait(self, *timeouts):
        time.sleep(TIMEOUT_S * self.pick.choice(timeouts) * self.pick.uniform(0.8, 1.2))

    def _harm(self, kind, place):
        cluster = self.cluster
        if place not in cluster.running:
            kind = "start"
        elif kind in ("kill", "close") and (place < 2 or len(cluster.running) < 3):
            kind = "restart"  # The others join through the first two.
        self.story.append(f"{kind} {place}")
        match kind:
            case "start":
                cluster.wait_for_node(cluster.start(place))
            case "kill" | "close":
                getattr(cluster, kind)(place)
            case "freeze":
                cluster.signal(place, signal.SIGSTOP)
                self._wait(0.3, 1.4, 2.5)
                cluster.signal(place, signal.SIGCONT)
            case "frozen_newcomer":
                self._freeze_newcomer()
            case "restart" | "crash_loop":
                for _ in range(1 if kind == "restart" else 3):
                    self._wait(0.01, 0.1, 0.3)
                    cluster.kill(place)
                    self._wait(0.0, 0.0, 0.5)
                    cluster.wait_for_node(cluster.start(place))

    def _freeze_newcomer(self):
        """It only connects outwards, and stops as soon as it has joined. The others must drop it."""
        cluster = self.cluster
        life = cluster.start(self.size, wait_for=2, listens=False, opening=["freeze"], pause_s=0.0)
        del cluster.running[self.size]
        status = psutil.Process(life.process.pid).status
        cluster.wait_until(lambda: status() == psutil.STATUS_STOPPED, "a newcomer did not join", START_S)
        cluster.heal(time.monotonic())
        life.kill()

    def _settle(self):
        """Let what broken links have left be mixed in, and return when that was."""
        running = self.cluster.running.values()
        goals = {life: len(life.calls) + _SETTLING_CALLS for life in running}
        self.cluster.wait_until(
            lambda: all(len(life.calls) >= goals[life] for life in running), "a stall", 30
        )
        return time.monotonic()

    def _trackers_agree(self):
        running = self.cluster.running
        names, mean = set(map(str, running)), np.mean([life.number for life in running.values()])
        found = [life.tracked for life in running.values()]
        return all(found) and all(members == names and abs(x - mean) < 1e-6 for members, x in found)

    def play(self):
        """Raises AssertionError if something does not hold, and else returns the time-outs to heal."""
        before, children = resources(), set(psutil.Process().children(recursive=True))
        with self.cluster as cluster:
            cluster.form(self.size)
            for kind in self.faults:
                self._wait(0.05, 0.3, 1.0)
                self._harm(kind, self.pick.randrange(self.size))
            timeouts = cluster.heal(time.monotonic())
            cluster.wait_until(self._trackers_agree, "a tracker is not on the mean of all", 30)
            calm_from, calm_until = self._settle(), self._settle()
            cluster.close(*cluster.running)
        cluster.check(lambda call: calm_from < call.began_at and call.ended_at < calm_until)
        late = [call for call in cluster.calls.values() if calm_from < call.ended_at < calm_until]
        assert not (errors := [call.error for call in late if call.error]), f"after healing: {errors[0]}"
        assert not (left := set(psutil.Process().children(recursive=True)) - children), f"still run: {left}"
        assert not (more := left_behind(before)), f"the soak left behind: {more}"
        return timeouts


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Kill, freeze and restart real nodes.")
    parser.add_argument("count", type=int, nargs="?", default=20, help="how many seeds to play")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    given, failed = parser.parse_args(arguments), 0
    for seed in range(given.first, given.first + given.count):
        schedule = Schedule(seed)
        try:
            outcome = f"healed in {schedule.play():.2f} time-outs, {len(schedule.cluster.calls):,} calls"
        except AssertionError as error:
            outcome, failed = f"FAILED: {error}", failed + 1
        print(f"seed {seed}: {', '.join(schedule.story)}: {outcome}", flush=True)
    print(f"processes: {failed} of {given.count} seeds failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
