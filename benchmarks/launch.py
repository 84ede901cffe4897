"""Start-up, memory and the coordinator's traffic, from 64 to 1,000 agent processes."""

import sys
from statistics import mean, median

import psutil

from accgossip.coordinator.options import RunOptions
from accgossip.coordinator.windows import Windows
from accgossip.gossip.messages import Window
from accgossip.launch.local import LaunchOptions, launch
from accgossip.results.result import TracePoint
from accgossip.wire.codec import encode, new_id
from benchmarks.measuring import Row, accgossip, inputs_for, median_ratio, output, plan_for, timed


def megabytes_an_agent(topology: str) -> float:
    """The mean PSS of some agents, half way through a run."""
    plan, pids, sizes = plan_for(topology), {}, []

    def progress(point: TracePoint) -> None:
        if not sizes and point.tick >= plan.predicted_ticks / 2:
            sizes.extend(psutil.Process(pid).memory_full_info().pss for pid in list(pids.values())[:16])

    inputs = inputs_for(plan)
    launch(plan, inputs, ["value"], RunOptions(), LaunchOptions(), started=pids.update, progress=progress)
    return mean(sizes) / 1e6


def broadcast_bytes_a_tick(topology: str) -> float:
    plan = plan_for(topology)
    windows, stop, total = Windows(plan, RunOptions(), 1), 0, 0
    while stop < plan.predicted_ticks:
        stop, steps = windows.take()
        total += sum(len(encode(new_id(), 0, new_id(), 0, Window(stop, own))) for own in steps.values())
    return total / stop


def importing_twice_s(repeat: int) -> float:
    return timed(lambda: [output(sys.executable, "-c", "import numpy, scipy, networkx") for _ in "12"])[1]


def ready_s(repeat: int) -> float:
    """A run's own start-up leaves out the interpreter and its imports, which `--help` also pays."""
    importing_s = timed(lambda: output(sys.executable, "-m", "accgossip", "run", "--help"))[1]
    return importing_s + accgossip("run", "cycle:64", "--ticks", 1)["seconds"]["startup"]


def measure() -> list[Row]:
    ready = median_ratio(ready_s, importing_twice_s, 9)
    small, large = "regular:100,4", "regular:1000,4"
    runs = [
        [accgossip("run", name, "--seed", seed)["seconds"] for name in (small, large)] for seed in range(3)
    ]
    per_agent = median(thousand["startup"] / 10 / hundred["startup"] for hundred, thousand in runs)
    sizes = {name: megabytes_an_agent(name) for name in ("cycle:64", small, large)}
    traffic = broadcast_bytes_a_tick(large) / broadcast_bytes_a_tick(small)
    return [
        ("64 agents ready / import NumPy, SciPy, networkx twice", ready, "< 1"),
        ("MB (PSS) an agent, cycle:64", sizes["cycle:64"], "≤ 10"),
        ("start-up an agent, 1,000 / 100 agents", per_agent, "≤ 2"),
        ("memory an agent, 1,000 / 100 agents", sizes[large] / sizes[small], "≤ 2"),
        ("coordinator's bytes a tick, 1,000 / 100 agents", traffic, "about 1"),
        ("  seconds to start 1,000 agents", median(seconds["startup"] for _, seconds in runs), ""),
        ("  seconds for them to converge", median(seconds["consensus"] for _, seconds in runs), ""),
    ]
