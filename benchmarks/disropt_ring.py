"""Run under mpirun, in DISROPT's own environment: `disropt_ring.py consensus|allreduce ROUNDS VALUE…`."""

import json
import sys
import time

import numpy as np
from mpi4py import MPI

job, rounds, values = sys.argv[1], int(sys.argv[2]), [float(word) for word in sys.argv[3:]]
world = MPI.COMM_WORLD
own = np.array([values[world.rank]])
if job == "consensus":
    from disropt.agents import Agent
    from disropt.algorithms import Consensus
    from disropt.utils.graph_constructor import metropolis_hastings, ring_graph

    ring = ring_graph(world.size)
    around = np.nonzero(ring[world.rank])[0].tolist()
    agent = Agent(around, list(around), in_weights=metropolis_hastings(ring)[world.rank].tolist())
    consensus = Consensus(agent, own)
world.Barrier()
began_at = time.perf_counter()
if job == "consensus":
    consensus.run(rounds)
    mean = consensus.get_result()
else:
    mean = np.empty(1)
    for _ in range(rounds):
        world.Allreduce(own / world.size, mean)
reports = world.gather((time.perf_counter() - began_at, float(mean[0])))
if reports:
    print(json.dumps({"seconds": max(s for s, _ in reports), "values": [x for _, x in reports]}))
