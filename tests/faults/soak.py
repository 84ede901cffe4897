"""Play many seeded scenarios on every core, or replay one.

python -m tests.faults.soak 10000
python -m tests.faults.soak 500 --only programs --first 10000
python -m tests.faults.soak --only average --replay 4711
python -m tests.faults.soak 100 --only service --kind crash_loop
"""

import argparse
import functools
import importlib
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.faults.scenario import Scenario
from tests.node.service.faults import KINDS

SUITES = ("run", "average", "mix", "track", "programs", "overlay", "service")
"""A measured run, and then the embedded node's scenarios, each in tests/node/SUITE/scenario.py."""


def _module(suite):
    return importlib.import_module(f"tests.node.{suite}.scenario")


def _play(suite, seed, kind):
    if kind:
        return _module(suite).play(seed, kind)
    if suite != "run":
        return _module(suite).play(seed)
    result = Scenario(seed).play()
    if result is None:
        return "ended with no result"
    return result.status + (", in a later epoch" if result.epochs > 1 else "")


def attempt(seed, suite="run", kind=None):
    """How the scenario ended, and what was wrong with it, if anything."""
    try:
        return _play(suite, seed, kind), None
    except Exception as error:
        headline = str(error).partition("\n")[0]
        advice = f"python -m tests.faults.soak --only {suite} --replay {seed}"
        advice += f" --kind {kind}" if kind else ""
        return "broke an invariant", f"seed {seed}: {type(error).__name__}: {headline}\n  replay: {advice}"


def soak(suite, seeds, kind=None):
    """Print what became of the seeds, and return how many failed."""
    outcomes, problems = Counter(), 0
    play = functools.partial(attempt, suite=suite, kind=kind)
    with ProcessPoolExecutor() as pool:
        for outcome, problem in pool.map(play, seeds, chunksize=20):
            outcomes[outcome] += 1
            if problem:
                problems += 1
                print(problem, flush=True)
            if outcomes.total() % 1000 == 0:
                print(f"{suite}: {outcomes.total():,} seeds played", file=sys.stderr)
    for outcome, count in outcomes.most_common(12):
        print(f"{count:7,}  {outcome}")
    print(f"{suite}: {problems:,} of {len(seeds):,} seeds failed", flush=True)
    return problems


def replay(suite, seed, kind=None):
    if kind:
        print(_module(suite).replay(seed, kind))
        return 0
    if suite != "run":
        module = _module(suite)
        print(getattr(module, "replay", module.play)(seed) or "")
        return 0
    scenario = Scenario(seed)
    cluster = scenario.cluster
    print(cluster.plan.network.edges.tolist(), cluster.plan.settings, cluster.run_options, sep="\n")
    print(cluster.network.faults)
    try:
        scenario.play()
    finally:
        endings = (member.ending for member in (cluster.collector, *cluster.agents))
        print(*scenario.story, *cluster.log, *cluster.results, *endings, sep="\n", flush=True)
    return 0


def main(arguments=None):
    parser = argparse.ArgumentParser(description="Run the protocol under seeded faults.")
    parser.add_argument("count", type=int, nargs="?", default=1000, help="how many seeds to play")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--replay", type=int, metavar="SEED", help="play one seed, and tell what happened")
    parser.add_argument("--only", choices=SUITES, help="one kind of scenario; a replay's default is run")
    parser.add_argument("--kind", choices=KINDS, help="one kind of fault, with --only service")
    given = parser.parse_args(arguments)
    if given.kind and given.only != "service":
        parser.error("--kind needs --only service")
    if given.replay is not None:
        return replay(given.only or "run", given.replay, given.kind)
    seeds = range(given.first, given.first + given.count)
    suites = [given.only] if given.only else SUITES
    return int(sum(soak(suite, seeds, given.kind) for suite in suites) > 0)


if __name__ == "__main__":
    sys.exit(main())
