"""The model of docs/scale.md, which uses no eigensolver, against the simulator."""

import math

from accgossip.methods.schedule import Schedule, sample_ticks
from accgossip.methods.settings import DEFAULT_TOL
from accgossip.methods.steps import Stepper
from accgossip.simulator.simulation import simulate_plan
from benchmarks.measuring import Row, inputs_for, plan_for, timed

FOLDS = -math.log(DEFAULT_TOL)
CHAIN = 3.0
"""Links in the longest chain, for each exchange of an average node, where every node has degree 4."""
TOPOLOGIES = ("torus:32x32", "torus:100x100", "torus:200x200", "regular:1000,4", "regular:100000,4")


def model_ticks(topology: str, n: int) -> float:
    """On both families m = 2n and ν is close to n."""
    lambda2 = 4 * math.pi**2 / n if topology.startswith("torus") else 4 - 2 * math.sqrt(3)
    return FOLDS / 1.8 * math.sqrt(2 * (2 * n) * n / lambda2)


def measure() -> list[Row]:
    rows = []
    for topology in TOPOLOGIES:
        plan = plan_for(topology)
        n, inputs = plan.network.n, inputs_for(plan)
        ticks = simulate_plan(plan, inputs, ["value"]).ticks
        traced = min(ticks, 50 * n)
        chain = Schedule(plan).longest_chain(traced) / (CHAIN * 2 * traced / n)
        rows.append((f"ticks, simulated / model, {topology}", ticks / model_ticks(topology, n), "about 1"))
        rows.append((f"longest chain, traced / model, {topology}", chain, "about 1"))
    stop = 10 * n
    _, took_s = timed(lambda: Stepper(plan).window(stop, sample_ticks(n, plan.last_tick, 0, stop)))
    return [*rows, ("  millions of ticks/s turned into steps, without sending them", stop / took_s / 1e6, "")]
