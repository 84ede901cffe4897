"""Start-up, memory and the coordinator's traffic, from 64 to 1,000 agent processes."""

import sys
from statistics import mean, median

import psutil

from accgossip.coordinator.options import Conduct
from accgossip.coordinator.windows import Windows
from accgossip.launch.local import Local, launch
from accgossip.methods.plan import Plan, make_plan
from accgossip.methods.settings import Settings
from accgossip.readers import load_network, load_values
from accgossip.results.result import TracePoint
from accgossip.wire.codec import encode, new_id
from accgossip.wire.messages import Window
from benchmarks.measuring import Row, accgossip, median_ratio, output, timed


def plan_for(topology: str) -> Plan:
    return make_plan(load_network(topology, seed=0, notify=print), Settings())


def megabytes_an_agent(topology: str) -> float:
    """The mean PSS of some agents, half way through a run."""
    plan, pids, sizes = plan_for(topology), {}, []

    def progress(point: TracePoint) -> None:
        if not sizes and point.tick >= plan.predicted_ticks / 2:
            sizes.extend(psutil.Process(pid).memory_full_info().pss for pid in list(pids.values())[:16])

    inputs = load_values(None, plan.network, seed=0, notify=print).array
    launch(plan, inputs, ["value"], Conduct(), Local(), started=pids.update, progress=progress)
    return mean(sizes) / 1e6


def broadcast_bytes_a_tick(topology: str) -> float:
    plan = plan_for(topology)
    windows, stop, total = Windows(plan, Conduct(), 1, 0.0), 0, 0
    while stop < plan.predicted_ticks:
        stop, steps = windows.take()
        total += sum(len(encode(new_id(), 0, new_id(), 0, Window(stop, own))) for own in steps)
    return total / stop


def importing_twice_s(repeat: int) -> float:
    return timed(lambda: [output(sys.executable, "-c", "import numpy, scipy, networkx") for _ in "12"])[1]


def measure() -> list[Row]:
    # The whole command, from the interpreter's start to its exit, bounds the time to be ready.
    ready = median_ratio(
        lambda _: timed(lambda: accgossip("run", "cycle:64", "--ticks", 1))[1], importing_twice_s, 7
    )
    small, large = "regular:100,4", "regular:1000,4"
    runs = [
        [accgossip("run", name, "--seed", seed)["seconds"] for name in (small, large)] for seed in range(3)
    ]
    per_agent = median(thousand["startup"] / 10 / hundred["startup"] for hundred, thousand in runs)
    sizes = {name: megabytes_an_agent(name) for name in ("cycle:64", small, large)}
    traffic = broadcast_bytes_a_tick(large) / broadcast_bytes_a_tick(small)
    return [
        ("start and end 64 agents / import NumPy, SciPy, networkx twice", ready, "< 1"),
        ("MB (PSS) an agent, cycle:64", sizes["cycle:64"], "≤ 10"),
        ("start-up an agent, 1,000 / 100 agents", per_agent, "≤ 2"),
        ("memory an agent, 1,000 / 100 agents", sizes[large] / sizes[small], "≤ 2"),
        ("coordinator's bytes a tick, 1,000 / 100 agents", traffic, "about 1"),
        ("  seconds to start 1,000 agents", median(seconds["startup"] for _, seconds in runs), ""),
        ("  seconds for them to converge", median(seconds["consensus"] for _, seconds in runs), ""),
    ]
