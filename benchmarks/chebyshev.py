"""Against the strongest peer: synchronous Chebyshev averaging on mpi4py, on a ring of 32, to 1e-12.

The peer is given the exact spectrum, warm connections and the least number of rounds that suffices.
The sweep's seconds include finding out that it has converged.
"""

import json
from itertools import islice

from accgossip.methods.chebyshev import Chebyshev
from benchmarks.measuring import Row, consensus_s, inputs_for, plan_for
from benchmarks.mpi import RING, SHARED_MEMORY, TCP, TOL, medians, under_mpi

REPEATS = 5


def trial(seed: int) -> list[Row]:
    plan = plan_for(RING, seed=seed)
    inputs, method = inputs_for(plan), Chebyshev(plan.network, plan.spectrum.lambda2)
    weights = json.dumps(list(islice(method.weights(), method.rounds(inputs, TOL))))

    def theirs_s(transport: str) -> float:
        return under_mpi("chebyshev_ring.py", transport, inputs, method.step, weights)[0]

    def ours_s(transport: str) -> float:
        return consensus_s(RING, "--seed", seed, "--sampling", "sweep", "--transport", transport)

    tcp_s, their_tcp_s, ipc_s, shared_s = ours_s("tcp"), theirs_s(TCP), ours_s("ipc"), theirs_s(SHARED_MEMORY)
    return [
        ("consensus seconds, Chebyshev on MPI / sweep, both over TCP", their_tcp_s / tcp_s, "≥ 1"),
        ("the same, MPI over shared memory and the sweep over ipc", shared_s / ipc_s, ""),
        ("  ms of consensus, sweep over TCP", 1000 * tcp_s, ""),
        ("  ms of consensus, Chebyshev over TCP", 1000 * their_tcp_s, ""),
        ("  ms of consensus, sweep over ipc", 1000 * ipc_s, ""),
        ("  ms of consensus, Chebyshev over shared memory", 1000 * shared_s, ""),
    ]


def measure() -> list[Row]:
    return medians(trial, REPEATS)
