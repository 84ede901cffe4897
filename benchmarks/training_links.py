"""Seconds to 95% accuracy for 8 workers in network namespaces, on links of 100 Mbit/s.

`training_race` describes one run, and `training_search` how the settings were chosen. A figure is the median
of three seeds, and is infinite where a method does not get there in 25 seconds. DDP stops for good when
a worker is killed, and no restart is tried.

A worker is killed only on shuffled shards. On sorted ones it would take all images of one digit along.
"""

import math
from collections.abc import Callable
from statistics import median
from typing import Any

from benchmarks import namespaces, training_digits
from benchmarks.measuring import Row, skip
from benchmarks.training_race import KILLED_AT, MEGABITS, WORKERS, Outcome, Race, run
from benchmarks.training_workers import installed

SEEDS = (1, 2, 3)
NAMES = {
    "gossip": "GossipOptimizer",
    "ddp": "DDP",
    "ddp_fp16": "DDP with the fp16 hook",
    "ddp_power_sgd": "DDP with the PowerSGD hook",
    "diloco": "torchft's DiLoCo",
}
_GOSSIP = {"bits": 4, "overlap": False, "momentum": True}
SETTINGS: dict[str, dict[str, dict[str, Any]]] = {
    "sorted": {
        "gossip": _GOSSIP | {"rate": 0.002, "batch": 32, "every": 2, "gradient_tracking": True, "cube": True},
        "ddp": {"rate": 0.002, "batch": 168},
        "ddp_fp16": {"rate": 0.002, "batch": 168},
        "ddp_power_sgd": {"rate": 0.004, "batch": 32, "rank": 16, "feedback": False},
        # None of 19 settings reached 95%, and this came nearest. To save time, 15 of them were tried with
        # the same rule in one process, for 32 exchanges.
        "diloco": {"rate": 0.004, "batch": 32, "every": 8, "outer_rate": 1.0, "outer_momentum": 0.7},
    },
    "shuffled": {
        "gossip": _GOSSIP
        | {"rate": 0.008, "batch": 32, "every": 8, "gradient_tracking": False, "cube": False},
        "ddp": {"rate": 0.002, "batch": 168},
        "ddp_fp16": {"rate": 0.002, "batch": 168},
        "ddp_power_sgd": {"rate": 0.004, "batch": 32, "rank": 16, "feedback": False},
        "diloco": {"rate": 0.002, "batch": 32, "every": 16, "outer_rate": 1.0, "outer_momentum": 0.0},
    },
}


def compare(outcome: Callable[[Race], Outcome], shards: str, kill: bool) -> list[Row]:
    """The methods take turns, so that a drift in the machine meets all."""
    runs: dict[str, list[Outcome]] = {method: [] for method in NAMES}
    for seed in SEEDS:
        for method, settings in SETTINGS[shards].items():
            runs[method].append(outcome(Race(method, settings, shards == "sorted", seed, kill)))
    seconds = {method: sorted(each.seconds for each in runs[method]) for method in runs}
    rows = []
    for method, taken in seconds.items():
        words = f"{shards} shards" + f", one killed at step {KILLED_AT}" * kill
        rows += [(f"seconds to 95%, {words}, {NAMES[method]}", median(taken), "")]
        if method != "gossip":
            target = "≥ 4" if method == "ddp" and not kill else ""
            rows += [("  that / ours", median(taken) / median(seconds["gossip"]), target)]
        if median(taken) == math.inf:
            rows += [
                ("  the best accuracy in percent", 100 * max(each.accuracy for each in runs[method]), "")
            ]
        else:
            rows += [("  seconds, the fastest seed", taken[0], ""), ("  the slowest", taken[-1], "")]
    return rows


def measure() -> list[Row]:
    if not installed("torch", "sklearn", "torchft"):
        return []
    if not namespaces.available():
        skip("training on slow links, which needs root, ip and tc")
        return []
    digits = training_digits.load()
    with namespaces.hosts(WORKERS, MEGABITS) as network:

        def outcome(race: Race) -> Outcome:
            return run(race, digits, *network)

        cases = ("sorted", False), ("shuffled", False), ("shuffled", True)
        return [row for shards, kill in cases for row in compare(outcome, shards, kill)]
