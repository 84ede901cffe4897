"""The resident memory of each role, sampled after each window, over a run ten times longer / a usual one."""

import contextlib
from collections import Counter

import psutil

from accgossip.coordinator.options import RunOptions
from accgossip.launch.local import LaunchOptions, launch
from accgossip.results.result import TracePoint
from benchmarks.measuring import Row, inputs_for, plan_for

TOPOLOGY = "cycle:64"
TARGET = "≤ 1.1"


def peaks(ticks: int) -> Counter[str]:
    """The most resident memory, in bytes, that a process of each role was seen to hold."""
    plan = plan_for(TOPOLOGY, ticks=ticks)
    inputs = inputs_for(plan)
    watched: dict[str, psutil.Process] = {}
    found: Counter[str] = Counter()

    def started(pids: dict[str, int]) -> None:
        agent = psutil.Process(pids["0"])
        supervisor = agent.parent()
        # The coordinator and the collector bear the names of their roles.
        watched.update(
            {child.name(): child for child in supervisor.children() if child.pid not in pids.values()}
        )
        watched.update(agent=agent, supervisor=supervisor, launcher=psutil.Process())

    def progress(point: TracePoint) -> None:
        for role, process in watched.items():
            with contextlib.suppress(psutil.NoSuchProcess):
                found[role] = max(found[role], process.memory_info().rss)

    result = launch(
        plan, inputs, ["value"], RunOptions(), LaunchOptions(), started=started, progress=progress
    )
    if result.status != "completed":
        raise RuntimeError(f"the run ended as {result.status}: {result.reason}")
    return found


def measure() -> list[Row]:
    usual = plan_for(TOPOLOGY).predicted_ticks
    short, long = peaks(usual), peaks(10 * usual)
    return [
        (f"most memory seen, 10× the ticks / usual, {role}", long[role] / short[role], TARGET)
        for role in short
    ]
