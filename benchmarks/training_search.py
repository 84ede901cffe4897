"""The search that chose the settings in `training_links`. It is no part of `make bench`.

    python -m benchmarks.training_search sorted ddp gossip

Every method gets the same search, on a seed that `training_links` does not use. It starts from the present
settings, moves one of them to the next value in its grid, keeps the move if the run is then shorter, and
ends when no move helps or after 16 runs. It ranks by an estimate of the seconds, so it also works on a busy
machine.
"""

import itertools
import sys
from collections.abc import Callable
from typing import Any

from benchmarks import namespaces, training_digits
from benchmarks.training_links import SETTINGS
from benchmarks.training_race import LONGEST_S, WORKERS, Outcome, Race, run

Settings = dict[str, Any]

MOST_TRIALS = 16
_EITHER = (False, True)
_COMMON = {"rate": (0.0005, 0.001, 0.002, 0.004, 0.008, 0.016, 0.032), "batch": (8, 16, 32, 64, 168)}
"""A batch of 168 is a whole shard."""
_EVERY = (1, 2, 4, 8, 16, 32)
GRIDS = {
    "gossip": _COMMON
    | {"every": _EVERY, "bits": (4, 8, 16), "gradient_tracking": _EITHER}
    | {"overlap": _EITHER, "momentum": _EITHER, "cube": _EITHER},
    "ddp": _COMMON,
    "ddp_fp16": _COMMON,
    "ddp_power_sgd": _COMMON | {"rank": (1, 2, 4, 8, 16, 32), "feedback": _EITHER},
    "diloco": _COMMON
    | {"every": _EVERY, "outer_rate": (0.4, 0.7, 1.0, 1.5), "outer_momentum": (0.0, 0.5, 0.7, 0.9)},
}


def search(method: str, settings: Settings, trial: Callable[[Settings, float], Outcome]) -> Settings:
    """`trial` gives up after the seconds that it is given. Among such runs, the more accurate is better."""
    best, tried, before = trial(settings, LONGEST_S), [settings], None
    while settings != before:
        before = settings
        for (name, values), side in itertools.product(GRIDS[method].items(), (1, -1)):
            while 0 <= (k := values.index(settings[name]) + side) < len(values):
                moved = settings | {name: values[k]}
                if moved in tried or len(tried) == MOST_TRIALS:
                    break
                tried.append(moved)
                outcome = trial(moved, min(best.seconds, LONGEST_S))
                if (outcome.seconds, -outcome.accuracy) < (best.seconds, -best.accuracy):
                    best, settings = outcome, moved
    return settings


def main(shards: str, *methods: str) -> None:
    def trial(settings: Settings, longest_s: float) -> Outcome:
        race = Race(method, settings, shards == "sorted", seed=0, longest_s=longest_s, estimate=True)
        outcome = run(race, digits, *network)
        print(" ", settings, outcome, flush=True)
        return outcome

    digits = training_digits.load()
    with namespaces.hosts(WORKERS, megabits=10_000) as network:
        for method in methods:
            print(method, search(method, SETTINGS[shards][method], trial), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
