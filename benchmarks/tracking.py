"""Tracking, on an event simulation of the real tracker logic: momentum's gain, loss, age and size.

Messages take 0.25 to 0.75 ms, and a link exchanges every 50 ms. All inputs are synthetic.
"""

import gc
import math
import random
import sys
import time
import types
from statistics import median
from unittest import mock

from accgossip.node.track import state as state_module
from accgossip.node.track.pacing import DEFAULT_INTERVAL_S as INTERVAL_S
from benchmarks.measuring import Row, median_ratio
from benchmarks.tracking_simulation import Simulation

RING = "cycle:32"
SEEDS = 3
SLOW_PERIOD_S = 20.0
CHANGES_PER_S = 4000


def to_settle(seed: int, momentum: bool = True, loss: float = 0.0, delay_s: float = 0.0005) -> float:
    """Exchanges after one input of a quiet network goes from 0 to 1, until the squared error is 1e-12."""
    simulation = Simulation(RING, momentum=momentum, seed=seed, loss=loss, delay_s=delay_s)
    simulation.go_quiet()
    simulation.states[1].input = 1.0
    return simulation.settle(1e-12)


def waking(seed: int, loss: float) -> float:
    """Seconds to settle the same change, from a quiet network over one whose links never go quiet."""
    seconds = []
    for still_exchanges in (state_module.STILL_EXCHANGES, math.inf):
        with mock.patch.object(state_module, "STILL_EXCHANGES", still_exchanges):
            simulation = Simulation(RING, seed=seed, loss=loss)
            simulation.run_for(1.0)
            simulation.states[1].input = 1.0
            simulation.settle(1e-12)
            seconds.append(simulation.now - 1.0)
    return seconds[0] / seconds[1]


def squared_lag(momentum: bool, noise: bool = False) -> float:
    """The squared error while a sine wave travels round the ring, or while all inputs jump at random."""
    simulation, pick, total = Simulation(RING, momentum=momentum), random.Random(0), 0.0
    warm_s, measured_s = (2.0, 3.0) if noise else (SLOW_PERIOD_S / 4, SLOW_PERIOD_S)
    while simulation.now < warm_s + measured_s:
        for node, state in enumerate(simulation.states):
            phase = simulation.now / SLOW_PERIOD_S + node / simulation.network.n
            state.input = pick.gauss(0, 1) if noise else math.sin(2 * math.pi * phase)
        simulation.run_for(INTERVAL_S)
        if simulation.now > warm_s:
            total += simulation.squared_error()
    return total


def held_bytes(simulation: Simulation) -> int:
    """The size of every object that the trackers reach, other than code."""
    seen: set[int] = set()
    total, pending = 0, list[object](simulation.states)
    while pending:
        held = pending.pop()
        if id(held) not in seen and not (callable(held) or isinstance(held, types.ModuleType)):
            seen.add(id(held))
            total += sys.getsizeof(held)
            pending += gc.get_referents(held)
    return total


def ageing() -> tuple[float, float]:
    """Memory and the largest flow after 100,000 changes over those after 10,000.

    Each change gives a random node a new Gaussian input. The largest flow swings from moment to moment, so
    each figure is its mean over the 5,000 changes before.
    """
    simulation, pick = Simulation("grid:6x6"), random.Random(0)
    memory, flows = [], []
    for change in range(1, 100_001):
        pick.choice(simulation.states).input = pick.gauss(0, 1)
        simulation.run_for(1 / CHANGES_PER_S)
        if change % 100 == 0:
            flows.append(max(map(abs, simulation.flows())))
        if change in (10_000, 100_000):
            memory.append(held_bytes(simulation))
    early, late = sum(flows[50:100]) / 50, sum(flows[-50:]) / 50
    return memory[1] / memory[0], late / early


def cost_per_node(topology: str, seconds: float) -> tuple[float, float]:
    """A node's CPU seconds and bytes in each simulated second, with those of its channels.

    The time is too short for the trackers to settle and go quiet.
    """
    simulation = Simulation(topology, math.sin)
    simulation.run_for(2 * INTERVAL_S)
    sent, began = simulation.bytes_sent, time.process_time()
    simulation.run_for(seconds)
    node_seconds = simulation.network.n * seconds
    return (time.process_time() - began) / node_seconds, (simulation.bytes_sent - sent) / node_seconds


def measure() -> list[Row]:
    usual = [to_settle(seed) for seed in range(SEEDS)]
    gain = median_ratio(lambda seed: to_settle(seed, momentum=False), usual.__getitem__, SEEDS)
    lossy = median_ratio(lambda seed: to_settle(seed, loss=0.2), usual.__getitem__, SEEDS)
    late = median_ratio(lambda seed: to_settle(seed, delay_s=INTERVAL_S / 2), usual.__getitem__, SEEDS)
    memory, flow = ageing()
    costs = [(cost_per_node("torus:25x40", 0.2), cost_per_node("torus:10x10", 2.0)) for _ in range(3)]
    work, traffic = (median(large[k] / small[k] for large, small in costs) for k in (0, 1))
    return [
        (f"exchanges to settle a change, plain / momentum, {RING}", gain, "≥ 3"),
        ("squared error behind a slow sine, plain / momentum", squared_lag(False) / squared_lag(True), "≥ 8"),
        (
            "squared error under noise, plain / momentum",
            squared_lag(False, True) / squared_lag(True, True),
            "",
        ),
        ("exchanges to settle, 20% loss / none", lossy, "≤ 2.5"),
        ("exchanges to settle, 25 ms delay / 0.5 ms", late, ""),
        (
            "seconds to settle, from quiet / never quiet",
            median(waking(seed, 0) for seed in range(9)),
            "≤ 1.05",
        ),
        ("the same with 20% loss", median(waking(seed, 0.2) for seed in range(9)), ""),
        ("tracker's memory, 100,000 / 10,000 changes, grid:6x6", memory, "≤ 1.1"),
        ("largest flow, 100,000 / 10,000 changes, grid:6x6", flow, "≤ 1.5"),
        ("a tracker's CPU time a second, 1,000 / 100 nodes", work, "≤ 1.5"),
        ("a tracker's bytes a second, 1,000 / 100 nodes", traffic, "≤ 1.5"),
    ]
