"""The coefficients of every tick, with the tables that make idle ticks cost nothing.

An idle tick is a linear map of a node's registers: x += a·d and d *= q. A node applies a whole
stretch of them when it is next drawn, from two table look-ups (`rule.idle_map`). Ticks come in
blocks, and every node catches up at the end of each. That bounds the tables, and keeps acc1's
running product from underflowing. The length of a block depends on n alone, so the rounding is the
same at any window.
"""

from collections.abc import Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np

from accgossip.arrays import Floats
from accgossip.methods.coefficients import option1


class Block(NamedTuple):
    """α, β and γ for each tick of a block, and its idle tables, which are one entry longer.

    Where the coefficients are `stationary`, s idle ticks give x += drift[s]·d and d *= decay[s].
    Otherwise decay[k] is the product of q before tick k, and drift[k] is what x would gain per unit
    of d by idling from k to the end of the block.
    """

    alpha: Floats
    beta: Floats
    gamma: Floats
    decay: Floats
    drift: Floats
    stationary: bool


def block_length(n: int) -> int:
    """The ticks in a block on `n` nodes: a multiple of n, so that a block ends where values are read."""
    return n * min(64, max(4, (1 << 20) // n))


def _running_product(q: Floats) -> Floats:
    return np.concatenate([[1.0], np.cumprod(q)])


def constant_blocks(
    n: int, alpha: float, beta: float, gamma: float, momentum: float = 0.0
) -> Iterator[Block]:
    """The blocks of a method whose coefficients never change."""
    length = block_length(n)
    decay = _running_product(np.full(length, beta * (1.0 - alpha)))
    decay[decay < 1e-100] = 0.0  # Negligible, and subnormal numbers are slow.
    drift = np.concatenate([[0.0], np.cumsum((alpha + momentum) * decay[:-1])])
    block = Block(np.full(length, alpha), np.full(length, beta), np.full(length, gamma), decay, drift, True)
    return repeat(block)


def option1_blocks(n: int, m: int, lam: float) -> Iterator[Block]:
    """The blocks of Option 1, whose γ grows towards a limit."""
    length, gamma_before = block_length(n), 0.0
    while True:
        alpha, beta, gamma = option1(m, lam, gamma_before, length)
        q = beta * (1.0 - alpha)
        if gamma_before == 0.0:
            q[0] = 1.0  # α₀ = 1 would zero the whole product. Every d is still 0 there, so any q will do.
        decay = _running_product(q)
        to_come = np.concatenate([np.cumsum((alpha * decay[:-1])[::-1])[::-1], [0.0]])
        block = Block(alpha, beta, gamma, decay, to_come / decay, False)
        yield block
        while gamma[-1] == gamma_before:  # γ has reached its limit, so every later block is this one.
            yield block
        gamma_before = float(gamma[-1])


class Timeline:
    """Walks through the ticks in pieces that each lie within one block. `Plan.timeline` makes one."""

    def __init__(self, n: int, blocks: Iterator[Block]) -> None:
        self.length = block_length(n)
        self.tick = 0
        self._blocks = blocks
        self._block = next(self._blocks)
        self._base = 0

    def advance(self, stop: int) -> tuple[Block, int, int, int]:
        """Go on to `stop` or the end of the block: its tables, its first tick, and the piece's two ends."""
        if self.tick == self._base + self.length:
            self._block, self._base = next(self._blocks), self.tick
        start, self.tick = self.tick, min(stop, self._base + self.length)
        return self._block, self._base, start, self.tick
