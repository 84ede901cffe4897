"""The whole product against `bare`, on the same processes and the same edges, up to the same tick."""

import json
import subprocess
import sys
from statistics import median

from accgossip.methods.plan import make_plan
from accgossip.methods.schedule import Schedule
from accgossip.methods.settings import Settings
from accgossip.readers import load_network
from benchmarks.measuring import ROOT, Row, accgossip, with_intel_lab

REPEATS = 9


def speeds(topology: str, seed: int) -> tuple[float, float]:
    """Ticks a second of a run to 1e-12, and of the bare script."""
    result = accgossip("run", topology, "--seed", seed)
    plan = make_plan(load_network(topology, seed=seed, notify=print), Settings(seed=seed))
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
    return rows
