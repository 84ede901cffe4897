"""One of the separate programs on a ring: `ring_member.py PLACE CALLS ADDRESS…`."""

import gc
import json
import sys
import tracemalloc

import numpy as np

import accgossip

place, calls, ring = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3:]
neighbors = {str(k % len(ring)): ring[k % len(ring)] for k in (place - 1, place + 1)}
worst, ticks, held = 0.0, 0, []
with accgossip.Node(str(place), ring[place], neighbors, failure_timeout=60) as node:
    for call in range(calls):
        everyone = np.random.default_rng(call).standard_normal((len(ring), 4))
        mean = node.average(everyone[place], atol=1e-4, timeout=120)
        worst = max(worst, float(np.abs(mean - everyone.mean(axis=0)).max()))
        ticks += node.ticks
        if place < 2 and call == calls // 5:  # The root and one other are enough, and tracing is slow.
            tracemalloc.start()
            gc.freeze()  # So that a collection is quick.
        if tracemalloc.is_tracing():
            gc.collect()  # It also empties Python's lists of spare tuples, which grow for hundreds of calls.
        held.append(tracemalloc.get_traced_memory()[0])
growth = min(held[-calls // 5 :]) - min(held[calls // 4 : calls // 2])
print(json.dumps({"error": worst, "ticks": ticks, "growth": growth}))
