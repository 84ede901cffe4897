"""Run a plan in one process."""

import time
from collections.abc import Callable, Iterator, Sequence
from itertools import count, cycle, islice
from typing import Any

import numpy as np

from accgossip.arrays import Floats, Ints
from accgossip.methods.plan import Plan
from accgossip.methods.rounds import run_rounds
from accgossip.methods.schedule import Schedule, sample_ticks
from accgossip.methods.timeline import Block
from accgossip.results.recorder import Recorder
from accgossip.results.result import Result, TracePoint
from accgossip.simulator import kernel

_WIDE = 8
"""From this many columns, NumPy on whole rows beats plain Python on each column."""
_SAMPLE_FLOATS = 1 << 22


class _NetworkRegisters:
    """Every node's x and d, laid out as the chosen kernel runs fastest."""

    def __init__(self, inputs: Floats, momentum: float, compiled: Callable[..., None] | None) -> None:
        self._shape, self._momentum, self._compiled = inputs.shape, momentum, compiled
        n, width = inputs.shape
        self._by_row = not compiled and width >= _WIDE
        self._states: list[Any]
        if compiled:
            self._states = [(x.copy(), np.zeros(n), np.zeros(n, dtype=np.int64)) for x in inputs.T]
        elif self._by_row:
            self._states = [(list(inputs), [np.zeros(width)] * n, [0] * n)]
        else:
            self._states = [(x, [0.0] * n, [0] * n) for x in inputs.T.tolist()]

    def advance(self, block: Block, start: int, pairs: Ints, reads: Ints) -> Floats:
        """Apply ticks of one block, and return x at `reads`, shaped (reads, nodes, columns)."""
        n, width = self._shape
        # A memoryview yields plain floats, on which Python computes far faster than on NumPy's.
        view: Callable[[Any], Any] = np.asarray if self._compiled else memoryview
        tables = (*map(view, block[:-1]), block.stationary)
        out = np.empty((len(reads) * n, width))
        run = self._compiled or kernel.run_ticks
        for column, state in enumerate(self._states):
            into = out if self._by_row else view(out[:, column])
            run(state, tables, self._momentum, start, view(pairs.ravel()), view(reads), into)
        return out.reshape(len(reads), n, width)


Samples = Iterator[tuple[list[int], Floats]]
"""Batches of ticks, each with every node's x at those ticks, shaped (ticks, nodes, columns)."""


def _exchange_samples(plan: Plan, table: Floats, compiled: Callable[..., None] | None) -> Samples:
    n, last_tick = plan.network.n, plan.last_tick
    registers = _NetworkRegisters(table, plan.settings.momentum, compiled)
    schedule, timeline = Schedule(plan), plan.timeline()
    # Python overshoots the end by at most a short stride. Compiled code is kept busy, within the cache.
    stride = max(n, min(1 << 15 if compiled else 1024, _SAMPLE_FLOATS // table.shape[1]))
    while True:
        block, base, start, stop = timeline.advance(min(last_tick, timeline.tick + stride))
        ticks = sample_ticks(n, last_tick, start, stop)
        reads = np.array(ticks, dtype=np.int64) - base
        yield ticks, registers.advance(block, start - base, schedule.pairs(start, stop), reads)


def _round_samples(plan: Plan, table: Floats) -> Samples:
    assert plan.rounds
    coefficients = cycle(plan.rounds.coefficients(0, len(plan.rounds)))
    after_each = run_rounds(plan.network, plan.rounds.weighted, coefficients, table)
    ticks, stride = count(0, plan.sample_every), min(16, max(1, 4096 // table.size))
    yield [next(ticks)], table[None]
    while True:
        yield list(islice(ticks, stride)), np.array(list(islice(after_each, stride)))


def simulate_plan(
    plan: Plan,
    inputs: Floats,
    columns: Sequence[str],
    *,
    began_at: float | None = None,
    progress: Callable[[TracePoint], None] | None = None,
    compile: bool | None = None,
) -> Result:
    """Average `inputs`, a row for each node with these `columns`, to the end of `plan` or to Ctrl-C.

    Start-up counts from `began_at`, a `time.monotonic()`. `progress` is given the latest sample now and
    then. Numba, if installed, serves long runs or as `compile` says. The result's status tells how it ended.
    """
    began_at = time.monotonic() if began_at is None else began_at
    table = np.asarray(inputs, dtype=float).reshape(plan.network.n, -1)
    if plan.rounds:
        batches = _round_samples(plan, table)
    else:
        if compile is None:
            fixed = plan.settings.ticks is not None
            expected = plan.last_tick if fixed else min(plan.last_tick, plan.predicted_ticks)
            compile = kernel.worth_compiling(expected * min(table.shape[1], _WIDE))
        batches = _exchange_samples(plan, table, kernel.compiled() if compile else None)
    recorder = Recorder(plan, columns, inputs.ndim == 2)
    started_at = time.monotonic()
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            while not recorder.status:
                recorder.observe(*next(batches), time.monotonic() - started_at)
                if progress and recorder.latest:
                    progress(recorder.latest)
    except KeyboardInterrupt:
        pass
    return recorder.result(
        recorder.status or "interrupted", started_at - began_at, time.monotonic() - started_at
    )
