"""How well `inspect --link-delay` predicts the seconds of a real run over emulated 5 ms links."""

import json
import subprocess
import sys
from statistics import median
from typing import Any

from benchmarks.tuning import INTEL_LAB

DELAY_MS = 5
SEEDS = 5


def ask(command: str, topology: str, seed: int) -> Any:
    flags = [topology, f"--link-delay={DELAY_MS}", f"--seed={seed}", "--json"]
    arguments = [sys.executable, "-m", "accgossip", command, *flags]
    return json.loads(subprocess.run(arguments, stdout=subprocess.PIPE, check=True, timeout=300).stdout)


def accuracy(topology: str) -> float:
    """Predicted over measured seconds of acc2, as the median over seeds."""
    return median(
        ask("inspect", topology, seed)["predicted_seconds"]
        / ask("run", topology, seed)["seconds"]["consensus"]
        for seed in range(SEEDS)
    )


def measure() -> list[tuple[str, float, str]]:
    """Rows of name, ratio and target."""
    networks = {"cycle:32": "cycle:32"}
    if INTEL_LAB.is_file():
        networks["Intel lab"] = str(INTEL_LAB)
    else:
        print("Skipping the Intel lab network: ../shared/data/intel-lab is absent.", file=sys.stderr)
    return [
        (f"seconds, predicted / measured, {name}", accuracy(topology), "0.75 to 1.25")
        for name, topology in networks.items()
    ]


if __name__ == "__main__":
    for name, ratio, target in measure():
        print(f"{name:<44}{ratio:6.2f}  (target {target})")
