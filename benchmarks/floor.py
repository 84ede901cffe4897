"""The whole product against `bare`, on the same processes and the same edges, up to the same tick."""

import json
import subprocess
import sys
from statistics import median

from accgossip.methods.schedule import Schedule
from benchmarks.measuring import ROOT, Row, accgossip, plan_for, with_intel_lab

REPEATS = 5
LONG_TOPOLOGY, LONG_TICKS = "cycle:64", 40_000


def speeds(topology: str, seed: int, *flags: object) -> tuple[float, float]:
    """Ticks a second of a run, and of the bare script."""
    result = accgossip("run", topology, "--seed", seed, *flags)
    plan = plan_for(topology, seed=seed)
    pairs = json.dumps(Schedule(plan).pairs(0, result["ticks"]).tolist())
    script = [sys.executable, "-m", "benchmarks.bare"]
    bare_s = float(subprocess.check_output(script, input=pairs, text=True, timeout=300, cwd=ROOT))
    return result["ticks"] / result["seconds"]["consensus"], result["ticks"] / bare_s


def measure() -> list[Row]:
    rows = []
    for name, topology in with_intel_lab("cycle:64").items():
        pairs = [speeds(topology, seed) for seed in range(REPEATS)]
        rows.append((f"ticks/s, product / bare ZeroMQ, {name}", median(a / b for a, b in pairs), "≥ 0.75"))
        rows.append((f"  ticks/s of the product, {name}", median(a for a, _ in pairs), ""))
    product, bare = speeds(LONG_TOPOLOGY, 0, "--ticks", LONG_TICKS)
    return [
        *rows,
        (f"  product / bare, one run of {LONG_TICKS:,} ticks, {LONG_TOPOLOGY}", product / bare, ""),
    ]
