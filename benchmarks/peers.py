"""Against DISROPT's synchronous Consensus and MPI's all-reduce, on a ring of 32, to 1e-12.

DISROPT has no stopping rule, so it is told the least number of rounds that suffices. Both peers use
shared memory.
"""

from typing import Any

import numpy as np

from benchmarks.measuring import Row, accgossip, consensus_s, inputs_for, plan_for, timed
from benchmarks.mpi import RING, SHARED_MEMORY, TOL, N, error, medians, under_mpi

REPEATS = 1  # DISROPT takes most of a minute to start 32 ranks on two cores.
REDUCTIONS = 100  # One alone would measure mostly the setting up of connections.


def rounds_needed(inputs: Any) -> int:
    x, rounds = inputs, 0
    while error(x, inputs) > TOL:
        x, rounds = (np.roll(x, 1) + x + np.roll(x, -1)) / 3, rounds + 1
    return rounds


def trial(seed: int) -> list[Row]:
    inputs = inputs_for(plan_for(RING, seed=seed))
    rounds = rounds_needed(inputs)
    result, whole_s = timed(lambda: accgossip("run", RING, "--seed", seed))
    sweep_s = consensus_s(RING, "--seed", seed, "--sampling", "sweep")
    theirs_s, their_whole_s = under_mpi("disropt_ring.py", SHARED_MEMORY, inputs, "consensus", rounds)
    reduce_s = under_mpi("disropt_ring.py", SHARED_MEMORY, inputs, "allreduce", REDUCTIONS)[0] / REDUCTIONS
    ours_s, fewer = result["seconds"]["consensus"], 2 * N * rounds / result["messages"]
    return [
        ("consensus seconds, DISROPT / sweep", theirs_s / sweep_s, "≥ 50"),
        ("consensus seconds, DISROPT / default", theirs_s / ours_s, "≥ 20"),
        ("  from the algorithm: messages, DISROPT / default", fewer, ""),
        ("  from the implementation: seconds a message", theirs_s / ours_s / fewer, ""),
        ("whole command, DISROPT / default", their_whole_s / whole_s, "≥ 10"),
        ("consensus seconds, sweep / MPI all-reduce", sweep_s / reduce_s, ""),
        ("consensus seconds, default / MPI all-reduce", ours_s / reduce_s, ""),
        ("  ms of consensus, sweep", 1000 * sweep_s, ""),
        ("  ms of consensus, default", 1000 * ours_s, ""),
        ("  ms of consensus, DISROPT", 1000 * theirs_s, ""),
        ("  ms of one all-reduce", 1000 * reduce_s, ""),
    ]


def measure() -> list[Row]:
    return medians(trial, REPEATS)
