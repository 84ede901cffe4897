"""Play many seeded scenarios on every core, or replay one.

python -m tests.faults.soak 10000
python -m tests.faults.soak --replay 4711
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from tests.faults.scenario import Scenario


def attempt(seed):
    """How the run ended, and what was wrong with it, if anything."""
    try:
        result = Scenario(seed).play()
    except Exception as error:
        headline = str(error).partition("\n")[0]
        advice = f"python -m tests.faults.soak --replay {seed}"
        return "broke an invariant", f"seed {seed}: {type(error).__name__}: {headline}\n  replay: {advice}"
    if result is None:
        return "ended with no result", None
    return result.status + (", in a later epoch" if result.epochs > 1 else ""), None


def soak(seeds):
    outcomes, problems = Counter(), 0
    with ProcessPoolExecutor() as pool:
        for outcome, problem in pool.map(attempt, seeds, chunksize=20):
            outcomes[outcome] += 1
            if problem:
                problems += 1
                print(problem, flush=True)
            if outcomes.total() % 1000 == 0:
                print(f"{outcomes.total():,} seeds played", file=sys.stderr)
    for outcome, count in outcomes.most_common():
        print(f"{count:7,}  {outcome}")
    print(f"{problems:,} of {len(seeds):,} seeds failed")
    return 1 if problems else 0


def replay(seed):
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
    given = parser.parse_args(arguments)
    if given.replay is not None:
        return replay(given.replay)
    return soak(range(given.first, given.first + given.count))


if __name__ == "__main__":
    sys.exit(main())
