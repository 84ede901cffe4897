"""Against DISROPT's synchronous Consensus and MPI's all-reduce, on a ring of 32, to 1e-12.

DISROPT has no stopping rule, so it is told the least number of rounds that suffices. It is installed
in .venv-disropt, and needs Open MPI (on Debian: openmpi-bin and libopenmpi-dev).
"""

import json
import shutil
import sys
from statistics import median
from typing import Any

import numpy as np

from benchmarks.measuring import ROOT, Row, accgossip, inputs_for, output, plan_for, skip, timed

N, TOL, REPEATS = 32, 1e-12, 5
REDUCTIONS = 100  # One alone would measure mostly the setting up of connections.
ENVIRONMENT = ROOT / ".venv-disropt"
# All ranks are on this machine, so they use shared memory, which is Open MPI's fastest path.
MPIRUN = f"mpirun -n {N} --oversubscribe --allow-run-as-root --mca btl self,vader --mca oob_tcp_if_include lo"


def error(x: Any, inputs: Any) -> float:
    return float(np.square(x - inputs.mean()).sum() / np.square(inputs - inputs.mean()).sum())


def rounds_needed(inputs: Any) -> int:
    x, rounds = inputs, 0
    while error(x, inputs) > TOL:
        x, rounds = (np.roll(x, 1) + x + np.roll(x, -1)) / 3, rounds + 1
    return rounds


def under_mpi(job: str, rounds: int, inputs: Any) -> tuple[float, float]:
    """The seconds of the averaging, and of the whole command."""
    script = ENVIRONMENT / "bin" / "python", ROOT / "benchmarks" / "disropt_ring.py"
    printed, whole_s = timed(lambda: output(*MPIRUN.split(), *script, job, rounds, *inputs.tolist()))
    report = json.loads(printed)
    if error(np.array(report["values"]), inputs) > 1.001 * TOL:
        raise RuntimeError(f"{job} did not reach the tolerance")
    return report["seconds"], whole_s


def trial(seed: int) -> list[Row]:
    inputs = inputs_for(plan_for(f"cycle:{N}", seed=seed))
    rounds = rounds_needed(inputs)
    result, whole_s = timed(lambda: accgossip("run", f"cycle:{N}", "--seed", seed))
    theirs_s, their_whole_s = under_mpi("consensus", rounds, inputs)
    reduce_s = under_mpi("allreduce", REDUCTIONS, inputs)[0] / REDUCTIONS
    ours_s, fewer = result["seconds"]["consensus"], 2 * N * rounds / result["messages"]
    return [
        ("consensus seconds, DISROPT / accgossip", theirs_s / ours_s, "≥ 20"),
        ("  from the algorithm: messages, DISROPT / accgossip", fewer, ""),
        ("  from the implementation: seconds a message", theirs_s / ours_s / fewer, ""),
        ("whole command, DISROPT / accgossip", their_whole_s / whole_s, "≥ 10"),
        ("consensus seconds, accgossip / MPI all-reduce", ours_s / reduce_s, ""),
        ("  ms of consensus, accgossip", 1000 * ours_s, ""),
        ("  ms of consensus, DISROPT", 1000 * theirs_s, ""),
        ("  ms of one all-reduce", 1000 * reduce_s, ""),
    ]


def measure() -> list[Row]:
    if not shutil.which("mpirun"):
        skip("DISROPT and all-reduce, since there is no mpirun")
        return []
    if not (ENVIRONMENT / "ready").exists():
        output(sys.executable, "-m", "venv", ENVIRONMENT)
        output(ENVIRONMENT / "bin" / "pip", "install", "--quiet", "disropt")
        (ENVIRONMENT / "ready").touch()
    trials = zip(*map(trial, range(REPEATS)), strict=True)
    return [(rows[0][0], median(figure for _, figure, _ in rows), rows[0][2]) for rows in trials]
