"""Against the strongest peer: synchronous Chebyshev averaging on mpi4py, on a ring of 32, to 1e-12.

The peer is given the exact spectrum, warm connections and the least number of rounds that suffices.
Its clock covers those rounds alone. Ours also covers the coordinator's broadcast, the agents' reports and
the collector's verdict.
"""

import json

from accgossip.simulator.simulation import simulate_plan
from benchmarks.measuring import Row, consensus_s, inputs_for, plan_for
from benchmarks.mpi import RING, SHARED_MEMORY, TCP, medians, under_mpi

REPEATS = 5


def trial(seed: int) -> list[Row]:
    plan = plan_for(RING, method="chebyshev", seed=seed)
    inputs = inputs_for(plan)
    coefficients = json.dumps(plan.rounds.coefficients(0, simulate_plan(plan, inputs, ["value"]).rounds))

    def theirs_s(transport: str) -> float:
        return under_mpi("chebyshev_ring.py", transport, inputs, coefficients)[0]

    def ours_s(transport: str) -> float:
        return consensus_s(RING, "--seed", seed, "--method", "auto", "--transport", transport)

    tcp_s, their_tcp_s, ipc_s, shared_s = ours_s("tcp"), theirs_s(TCP), ours_s("ipc"), theirs_s(SHARED_MEMORY)
    return [
        ("consensus seconds, Chebyshev on MPI / auto, both over TCP", their_tcp_s / tcp_s, "≥ 2"),
        ("the same, MPI over shared memory and auto over ipc", shared_s / ipc_s, "≥ 1.2"),
        ("  ms of consensus, auto over TCP", 1000 * tcp_s, ""),
        ("  ms of consensus, Chebyshev over TCP", 1000 * their_tcp_s, ""),
        ("  ms of consensus, auto over ipc", 1000 * ipc_s, ""),
        ("  ms of consensus, Chebyshev over shared memory", 1000 * shared_s, ""),
    ]


def measure() -> list[Row]:
    return medians(trial, REPEATS)
