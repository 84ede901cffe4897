"""Start-up, memory and the coordinator's traffic, from 64 to 1,000 agent processes."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import mean, median

import psutil

from accgossip.coordinator.options import RunOptions
from accgossip.coordinator.windows import Windows
from accgossip.launch.local import LaunchOptions, launch
from accgossip.results.result import TracePoint
from accgossip.roles.messages import Window
from accgossip.wire.codec import encode, new_id
from benchmarks.measuring import ROOT, Row, accgossip, inputs_for, median_ratio, output, plan_for, skip, timed

REPEATS = 5
RELEASED = "156f734"
SMALL, LARGE = "regular:100,4", "regular:1000,4"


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


def against_release() -> list[Row]:
    """The same command of an earlier commit, which runs from a copy of its package.

    The two take turns, after `measure` has made a run: a virtual machine is slow to give memory at first.
    """

    def startup_s(folder: object) -> float:
        command = [sys.executable, "-m", "accgossip", "run", LARGE, "--ticks", "1", "--json"]
        variables = os.environ | {"PYTHONPATH": str(folder)}
        printed = subprocess.check_output(command, timeout=300, cwd=str(folder), env=variables)
        return float(json.loads(printed)["seconds"]["startup"])

    with tempfile.TemporaryDirectory() as scratch:
        try:
            output("git", "archive", "--output", archive := Path(scratch, "a.tar"), RELEASED, "accgossip")
        except (OSError, subprocess.CalledProcessError):
            skip(f"the comparison with {RELEASED}, since git cannot give that commit")
            return []
        output("tar", "-xf", archive, "-C", scratch)
        output(sys.executable, "-m", "compileall", "-q", scratch)
        pairs = [(startup_s(ROOT), startup_s(scratch)) for _ in range(3)]
    ratios = [now / released for now, released in pairs]
    return [
        (f"seconds.startup of 1,000 agents, now / {RELEASED}", median(ratios), "≤ 0.6"),
        ("  the worst of three pairs", max(ratios), ""),
        ("  seconds now, the median", median(now for now, _ in pairs), ""),
    ]


def measure() -> list[Row]:
    ready = median_ratio(ready_s, importing_twice_s, REPEATS)
    hundred, thousand = (accgossip("run", name)["seconds"] for name in (SMALL, LARGE))
    released = against_release()
    sizes = {name: megabytes_an_agent(name) for name in ("cycle:64", SMALL, LARGE)}
    traffic = window_bytes_a_tick(LARGE) / window_bytes_a_tick(SMALL)
    return [
        ("shell to 64 agents ready / import NumPy, SciPy, networkx twice", ready, "< 1"),
        ("MB (PSS) an agent, cycle:64", sizes["cycle:64"], "≤ 10"),
        (
            "seconds.startup an agent, 1,000 / 100 agents",
            thousand["startup"] / 10 / hundred["startup"],
            "≤ 2",
        ),
        ("memory an agent, 1,000 / 100 agents", sizes[LARGE] / sizes[SMALL], "≤ 2"),
        ("bytes of windows a tick, 1,000 / 100 agents", traffic, "about 1"),
        *released,
        ("  seconds.startup of 1,000 agents, the first run", thousand["startup"], ""),
        ("  seconds.consensus of 1,000 agents", thousand["consensus"], ""),
    ]
