"""Run under mpirun: `chebyshev_ring.py ROUNDS VALUE…`. ROUNDS lists each step and momentum, as JSON."""

import json
import sys
import time
from array import array

from mpi4py import MPI

rounds = json.loads(sys.argv[1])
ring = MPI.COMM_WORLD.Create_cart([MPI.COMM_WORLD.size], periods=[True])
x = before = float(sys.argv[2 + ring.rank])
own, around = array("d", [0.0]), array("d", [0.0, 0.0])
sent, received = [own, MPI.DOUBLE], [around, MPI.DOUBLE]
for _ in range(10):  # Open MPI connects on first use, which is not to be timed.
    ring.Neighbor_allgather(sent, received)
    ring.Barrier()
began_at = time.perf_counter()
for step, momentum in rounds:
    own[0] = x
    ring.Neighbor_allgather(sent, received)
    x, before = x - step * (2 * x - around[0] - around[1]) + momentum * (x - before), x
took_s = time.perf_counter() - began_at
if reports := ring.gather((took_s, x)):
    print(json.dumps({"seconds": max(s for s, _ in reports), "values": [x for _, x in reports]}))
