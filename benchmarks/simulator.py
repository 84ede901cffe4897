"""The simulator: its cost a tick by size, the gain from Numba, and a network of 100,000 nodes."""

import json
import sys
from dataclasses import replace

from accgossip.methods.plan import Plan
from accgossip.methods.settings import Settings
from accgossip.simulator import kernel
from accgossip.simulator.simulation import simulate_plan
from benchmarks.measuring import Row, inputs_for, median_ratio, output, plan_for, skip

# A child's peak starts from its parent's, so the parent must be a small process and not this one.
_WITH_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def seconds_a_tick(plan: Plan, compiled: bool) -> float:
    ticks = 5_000_000 if compiled else 200_000
    inputs = inputs_for(plan)
    fixed = replace(plan, settings=Settings(ticks=ticks))
    return simulate_plan(fixed, inputs, ["value"], compile=compiled).seconds["consensus"] / ticks


def largest() -> list[Row]:
    command = [sys.executable, "-m", "accgossip", "simulate", "rgg:100000", "--json"]
    *printed, peak_kb = output(sys.executable, "-c", _WITH_PEAK, *command).splitlines()
    result = json.loads("".join(printed))
    if result["status"] != "converged":
        raise RuntimeError(f"rgg:100000 ended as {result['status']}")
    return [
        ("peak GB, rgg:100000 to 1e-12", int(peak_kb) * 1024 / 1e9, "< 4"),
        ("  millions of ticks", result["ticks"] / 1e6, ""),
        ("  seconds for the graph and its spectrum", result["seconds"]["startup"], ""),
        ("  seconds of simulation", result["seconds"]["consensus"], ""),
    ]


def measure() -> list[Row]:
    small, large = (plan_for(f"grid:{side}x{side}") for side in (10, 100))

    def ratio(top: tuple[Plan, bool], bottom: tuple[Plan, bool]) -> float:
        return median_ratio(lambda _: seconds_a_tick(*top), lambda _: seconds_a_tick(*bottom), 5)

    rows = [("cost a tick, 10,000 / 100 nodes, plain", ratio((large, False), (small, False)), "≤ 2")]
    if not kernel.compiled():
        skip("the compiled simulator, since Numba is not installed")
        return rows
    seconds_a_tick(small, True)  # Compile it, or load it from the cache.
    return [
        *rows,
        ("cost a tick, 10,000 / 100 nodes, Numba", ratio((large, True), (small, True)), "≤ 2"),
        ("ticks/s, Numba / plain, 100 nodes", ratio((small, False), (small, True)), "≥ 10"),
        ("ticks/s, Numba / plain, 10,000 nodes", ratio((large, False), (large, True)), "≥ 10"),
        ("  millions of ticks/s, Numba, 10,000 nodes", 1e-6 / seconds_a_tick(large, True), ""),
        *largest(),
    ]
