"""Rounds to 1e-12, Chebyshev's over the fitted polynomial's, as medians over Gaussian values."""

from statistics import median

from accgossip.methods.plan import make_plan
from accgossip.methods.settings import ROUND_METHODS, Settings
from accgossip.readers import load_network
from benchmarks.measuring import Row
from benchmarks.sweep_ticks import SEEDS, networks, seeded, ticks

TARGETS = {"cycle:32": "≥ 4", "Intel lab": "≥ 2", "Geant2012": ""}


def measure() -> list[Row]:
    counts, rows = {}, []
    for name, network in [("cycle:32", load_network("cycle:32", seed=0, notify=print)), *networks()]:
        plans = [make_plan(network, Settings(method)) for method in ROUND_METHODS]
        counts[name] = [median(ticks(seeded(plan, k)) for k in range(SEEDS)) / network.m for plan in plans]
    gains = {name: chebyshev / polynomial for name, (chebyshev, polynomial) in counts.items()}
    for name in filter(counts.__contains__, TARGETS):
        rows.append((f"rounds, Chebyshev / polynomial, {name}", gains[name], TARGETS[name]))
        rows.append((f"  rounds of the polynomial, {name}", counts[name][1], ""))
    del gains["cycle:32"]
    worst = min(gains, key=gains.__getitem__)
    return [
        *rows,
        (f"the same, the worst of {len(gains)} networks: {worst}", gains[worst], "≥ 1"),
        (f"the same, the median of {len(gains)} networks", median(gains.values()), ""),
    ]
