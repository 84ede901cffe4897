"""How many times fewer ticks acc2 needs to reach 1e-12 with tuned sampling than with uniform sampling."""

import accgossip
from benchmarks.measuring import Row, median_ratio, with_intel_lab

SEEDS = 21
TARGETS = {"barbell:32": "≥ 6", "rgg:300": "≥ 2", "Intel lab": "≥ 1.5"}


def saving(topology: str) -> float:
    """A seed fixes the values and the edges drawn, and for rgg the graph too."""
    return median_ratio(
        lambda seed: accgossip.simulate(topology, seed=seed).ticks,
        lambda seed: accgossip.simulate(topology, seed=seed, sampling="tuned").ticks,
        SEEDS,
    )


def measure() -> list[Row]:
    return [
        (f"ticks, uniform / tuned, {name}", saving(topology), TARGETS[name])
        for name, topology in with_intel_lab("barbell:32", "rgg:300").items()
    ]
