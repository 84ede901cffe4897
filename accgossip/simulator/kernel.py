"""The simulator's inner loop, which runs as plain Python or compiled by Numba."""

import functools
from collections.abc import Callable
from typing import Any

from accgossip.methods import rule
from accgossip.methods.rule import catch_up, exchange, idle_map, offer

_LOADING_TICKS = 200_000
"""Ticks that plain Python does in the time that Numba takes to load."""
_ticks_asked = 0


def run_ticks(state: Any, block: Any, momentum: float, start: int, ends: Any, reads: Any, out: Any) -> None:
    """Apply the ticks of one block from `start`, whose nodes are in `ends`, two to a tick.

    Every node's x at each tick of `reads` goes to `out`, one tick after another. Ticks count from
    the start of the block, and `since` holds the tick up to which each node has come.
    """
    x, d, since = state
    alphas, betas, gammas, decay, drift, stationary = block
    n, stop = len(x), start + len(ends) // 2
    t = start
    for row in range(len(reads) + 1):
        until = reads[row] if row < len(reads) else stop
        while t < until:
            i, j = ends[2 * (t - start)], ends[2 * (t - start) + 1]
            alpha, beta, gamma = alphas[t], betas[t], gammas[t]
            s, q = idle_map(decay, drift, stationary, since[i], t)
            xi, di = catch_up(x[i], d[i], s, q)
            s, q = idle_map(decay, drift, stationary, since[j], t)
            xj, dj = catch_up(x[j], d[j], s, q)
            yi, yj = offer(xi, di, alpha), offer(xj, dj, alpha)
            x[i], d[i] = exchange(yi, yj, di, alpha, beta, gamma, momentum)
            x[j], d[j] = exchange(yj, yi, dj, alpha, beta, gamma, momentum)
            t += 1
            since[i] = since[j] = t
        if row < len(reads):
            for i in range(n):
                s, q = idle_map(decay, drift, stationary, since[i], t)
                out[row * n + i] = catch_up(x[i], d[i], s, q)[0]
    if stop == len(alphas):
        for i in range(n):
            s, q = idle_map(decay, drift, stationary, since[i], stop)
            x[i], d[i] = catch_up(x[i], d[i], s, q)
            since[i] = 0


def worth_compiling(ticks: int) -> bool:
    """Loading is paid once a process, so many short runs make it worth while as one long run does."""
    global _ticks_asked
    _ticks_asked += ticks
    return _ticks_asked > _LOADING_TICKS


@functools.cache
def compiled() -> Callable[..., None] | None:
    """`run_ticks` compiled, or None without the `fast` extra."""
    try:
        import numba
        from numba.extending import register_jitable
    except ImportError:
        return None
    for function in (rule.idle_map, rule.catch_up, rule.offer, rule.exchange):
        register_jitable(error_model="numpy", forceinline=True)(function)
    # No fastmath: the results must be those of the agents, bit for bit.
    try:
        kernel: Callable[..., None] = numba.njit(run_ticks, cache=True)
    except RuntimeError:  # No folder for the cache can be written.
        kernel = numba.njit(run_ticks)
    return kernel
