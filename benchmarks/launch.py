"""Start-up, memory and the coordinator's traffic, from 64 to 1,000 agent processes."""

import subprocess
import sys
import time
from statistics import mean

import psutil

from accgossip.coordinator.options import RunOptions
from accgossip.coordinator.windows import Windows
from accgossip.launch.local import LaunchOptions, launch
from accgossip.results.result import TracePoint
from accgossip.roles.messages import Window
from accgossip.wire.codec import encode, new_id
from benchmarks.measuring import ROOT, Row, accgossip, inputs_for, median_ratio, output, plan_for, timed

REPEATS = 5


def megabytes_an_agent(topology: str) -> float:
    """The mean PSS of some agents, after their first window of an endless run."""
    plan, pids, sizes = plan_for(topology, ticks=10**12), {}, []

    def progress(point: TracePoint) -> None:
        if not sizes:
            sizes.extend(psutil.Process(pid).memory_full_info().pss for pid in list(pids.values())[:16])
            raise KeyboardInterrupt

    options = RunOptions(window=8 * plan.network.n), LaunchOptions()
    launch(plan, inputs_for(plan), ["value"], *options, started=pids.update, progress=progress)
    return mean(sizes) / 1e6


def window_bytes_a_tick(topology: str) -> float:
    plan = plan_for(topology)
    windows, stop, total = Windows(plan, RunOptions(), 1), 0, 0
    while stop < plan.predicted_ticks:
        stop, steps = windows.take()
        total += sum(len(encode(new_id(), 0, new_id(), 0, Window(stop, own))) for own in steps.values())
    return total / stop


def importing_twice_s(repeat: int) -> float:
    return timed(lambda: [output(sys.executable, "-c", "import numpy, scipy, networkx") for _ in "12"])[1]


def ready_s(repeat: int) -> float:
    """From the start of the command until it logs that every agent is ready. The logging is timed too."""
    command = [sys.executable, "-m", "accgossip", "run", "cycle:64", "--ticks", "1", "-v"]
    began_at = time.perf_counter()
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, cwd=ROOT
    ) as run:
        (ready_at,) = (time.perf_counter() for line in run.stderr or () if "all are ready" in line)
    return ready_at - began_at


def measure() -> list[Row]:
    ready = median_ratio(ready_s, importing_twice_s, REPEATS)
    small, large = "regular:100,4", "regular:1000,4"
    hundred, thousand = (accgossip("run", name)["seconds"] for name in (small, large))
    sizes = {name: megabytes_an_agent(name) for name in ("cycle:64", small, large)}
    traffic = window_bytes_a_tick(large) / window_bytes_a_tick(small)
    return [
        ("shell to 64 agents ready / import NumPy, SciPy, networkx twice", ready, "< 1"),
        ("MB (PSS) an agent, cycle:64", sizes["cycle:64"], "≤ 10"),
        (
            "seconds.startup an agent, 1,000 / 100 agents",
            thousand["startup"] / 10 / hundred["startup"],
            "≤ 2",
        ),
        ("memory an agent, 1,000 / 100 agents", sizes[large] / sizes[small], "≤ 2"),
        ("bytes of windows a tick, 1,000 / 100 agents", traffic, "about 1"),
        ("  seconds.startup of 1,000 agents", thousand["startup"], ""),
        ("  seconds.consensus of 1,000 agents", thousand["consensus"], ""),
    ]
