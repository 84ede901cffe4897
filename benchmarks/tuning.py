"""How many times fewer ticks acc2 needs to reach 1e-12 with tuned sampling than with uniform sampling."""

import sys
from pathlib import Path
from statistics import median

import accgossip

INTEL_LAB = Path(__file__).resolve().parents[2] / "shared" / "data" / "intel-lab" / "links.edgelist"


def saving(graph: str | Path, seeds: int) -> float:
    """The median over seeds. A seed fixes the values and the edges drawn, and for rgg the graph too."""

    def ticks(sampling: str, seed: int) -> int:
        return accgossip.simulate(graph, method="acc2", sampling=sampling, seed=seed).ticks

    return median(ticks("uniform", seed) / ticks("tuned", seed) for seed in range(seeds))


def measure() -> list[tuple[str, float, str]]:
    """Rows of name, ratio and target."""
    rows = [
        ("ticks, uniform / tuned, barbell:32", saving("barbell:32", 21), ">= 6"),
        ("ticks, uniform / tuned, rgg:300", saving("rgg:300", 9), ">= 2"),
    ]
    if INTEL_LAB.is_file():
        rows.append(("ticks, uniform / tuned, Intel lab", saving(INTEL_LAB, 21), ">= 1.5"))
    else:
        print("Skipping the Intel lab network: ../shared/data/intel-lab is absent.", file=sys.stderr)
    return rows


if __name__ == "__main__":
    for name, ratio, target in measure():
        print(f"{name:<40}{ratio:6.2f}  (target {target})")
