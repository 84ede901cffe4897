"""Turn a window of ticks into each node's own steps.

A step carries every number that its node needs, so an agent knows nothing of the method or of
other nodes' ticks, and the coordinator's traffic grows with the ticks alone.
"""

import struct
from collections.abc import Callable, Iterator

import numpy as np

from accgossip.arrays import Ints
from accgossip.methods.plan import Plan
from accgossip.methods.rounds import Rounds
from accgossip.methods.rule import idle_map
from accgossip.methods.schedule import Schedule

READ = -1
"""In place of a partner: note x as of this tick, and leave the registers as they are."""
SETTLE = -2
"""In place of a partner: a block ends, so apply the idle ticks."""

Step = tuple[int, int, float, float, float, float, float]
"""(tick, partner, s, q, α, β, γ), where s and q cover the idle ticks before this one."""

_LAYOUT = struct.Struct("<qq5d")
_PARTNER = struct.Struct("<8xq40x")
_FIELDS = np.dtype([("tick", "<i8"), ("partner", "<i8"), ("numbers", "<f8", 5)])
STEP_BYTES = _LAYOUT.size
unpack_steps: Callable[[bytes], Iterator[Step]] = _LAYOUT.iter_unpack

RoundStep = tuple[int, float, float]
"""(the tick at which a round ends, sₖ, mₖ). Every node has the same steps, and reads x after each."""

_ROUND_LAYOUT = struct.Struct("<q2d")
ROUND_STEP_BYTES = _ROUND_LAYOUT.size
unpack_round_steps: Callable[[bytes], Iterator[RoundStep]] = _ROUND_LAYOUT.iter_unpack


def round_steps(rounds: Rounds, m: int, start: int, stop: int) -> bytes:
    """The packed steps of the rounds from the tick `start` up to `stop`, on a network of `m` edges."""
    coefficients = rounds.coefficients(start // m, stop // m)
    return b"".join(_ROUND_LAYOUT.pack(start + k * m, *each) for k, each in enumerate(coefficients, 1))


def partners_of(steps: bytes) -> set[int]:
    """The nodes with which one node's packed `steps` exchange."""
    return {partner for (partner,) in set(_PARTNER.iter_unpack(steps))} - {READ, SETTLE}


class Stepper:
    """Goes through the ticks of `plan` from tick 0, a window at a time. Windows may end at any tick."""

    def __init__(self, plan: Plan) -> None:
        self._n = plan.network.n
        self._schedule = Schedule(plan)
        self._timeline = plan.timeline()
        # The tick of the block up to which each node has come.
        self._since = np.zeros(self._n, dtype=np.int64)

    @property
    def tick(self) -> int:
        """Where the last window ended."""
        return self._timeline.tick

    def window(self, stop: int, reads: list[int]) -> list[bytes]:
        """Each node's packed steps from the present tick up to `stop`, reading x at the ticks `reads`."""
        pieces: list[list[bytes]] = []
        pending = np.array(reads, dtype=np.int64)
        while not pieces or self.tick < stop:
            packed, pending = self._piece(stop, pending)
            pieces.append(packed)
        return pieces[0] if len(pieces) == 1 else [b"".join(parts) for parts in zip(*pieces, strict=True)]

    def _piece(self, stop: int, reads: Ints) -> tuple[list[bytes], Ints]:
        n, length = self._n, self._timeline.length
        block, base, start, stop = self._timeline.advance(stop)
        pairs = self._schedule.pairs(start, stop)
        common = reads[reads <= stop] - base
        kinds = np.full(len(common), READ)
        if stop - base == length:
            common, kinds = np.append(common, length), np.append(kinds, SETTLE)

        # The sort is stable, so a read at tick t stays ahead of the exchange at t.
        node = np.concatenate([np.tile(np.arange(n), len(common)), pairs.ravel()])
        tick = np.concatenate([common.repeat(n), np.arange(start - base, stop - base).repeat(2)])
        partner = np.concatenate([kinds.repeat(n), pairs[:, ::-1].ravel()])
        offset = node * (length + 2)
        order = np.argsort(offset + tick, kind="stable")
        node, tick, partner, offset = node[order], tick[order], partner[order], offset[order]

        # A running maximum finds each step's previous exchange; the offsets keep the nodes apart.
        reached = np.maximum.accumulate(offset + np.where(partner >= 0, tick + 1, 0))
        since = np.maximum(np.concatenate([[0], reached])[:-1] - offset, self._since[node])
        np.maximum.at(self._since, node, reached - offset)
        if stop - base == length:
            self._since[:] = 0

        steps = np.empty(len(node), _FIELDS)
        steps["tick"], steps["partner"] = tick + base, partner
        at = np.minimum(tick, length - 1)
        s, q = idle_map(block.decay, block.drift, block.stationary, since, tick)
        steps["numbers"] = np.column_stack([s, q, block.alpha[at], block.beta[at], block.gamma[at]])
        packed = steps.tobytes()
        cuts = (np.searchsorted(node, np.arange(n + 1)) * STEP_BYTES).tolist()
        return [packed[cuts[i] : cuts[i + 1]] for i in range(n)], reads[reads > stop]
