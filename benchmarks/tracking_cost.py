"""What trackers cost a node, on a ring of three processes with real sockets. All inputs are synthetic."""

import multiprocessing
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import Any

from accgossip import Node, Tracker
from accgossip.node.track.service import MAX_TRACKERS
from benchmarks.measuring import Row, timed

NODES, INTERVAL_S, WINDOW_S, WAKES = 3, 0.05, 4.0, 9


def wait_until(condition: Callable[[], bool], pause_s: float = 0.1) -> None:
    deadline = time.monotonic() + 600
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the trackers did not get there")
        time.sleep(pause_s)


def exchanges(trackers: Sequence[Tracker]) -> int:
    return sum(tracker.exchanges for tracker in trackers)


def wait_for_quiet(trackers: Sequence[Tracker]) -> None:
    for _ in range(600):
        before = exchanges(trackers)
        time.sleep(1.0)
        if exchanges(trackers) == before:
            return
    raise TimeoutError("the trackers did not go quiet")


def bytes_per_s(node: Node) -> float:
    before = node.bytes_sent
    time.sleep(WINDOW_S)
    return (node.bytes_sent - before) / WINDOW_S


def work_per_exchange(trackers: Sequence[Tracker], place: int, pause_s: float) -> float:
    """The CPU seconds of all threads but this one, which keeps the inputs changing."""
    count, cpu_s, began = exchanges(trackers), time.process_time() - time.thread_time(), time.monotonic()
    while time.monotonic() < began + WINDOW_S:
        for tracker in trackers:
            tracker.update(place * time.monotonic())
        time.sleep(pause_s)
    return (time.process_time() - time.thread_time() - cpu_s) / (exchanges(trackers) - count)


def seconds_to_wake(tracker: Tracker) -> float:
    before, began = tracker.exchanges, time.monotonic()
    tracker.update(10.0)
    wait_until(lambda: tracker.exchanges > before, 0.001)
    return time.monotonic() - began


def member(place: int, folder: str, barrier: Any) -> dict[str, float]:
    around = {str(k): f"ipc://{folder}/{k}" for k in range(NODES) if k != place}
    found = {}
    with Node(str(place), f"ipc://{folder}/{place}", around) as node:
        node.average(0.0)

        # One tracker is cheapest when its node never sleeps, so it gets the shortest interval.
        with node.track(place, "one", interval=1e-4) as one:
            barrier.wait()
            found["one"] = work_per_exchange([one], place, 0.005)
            barrier.wait()
        time.sleep(2.0)  # The news that it has closed must not count.
        found["idle"] = bytes_per_s(node)
        barrier.wait()

        began = time.monotonic()
        trackers = [node.track(place, str(k), INTERVAL_S) for k in range(MAX_TRACKERS)]
        wait_until(lambda: all(abs(tracker.estimate - 1) < 1e-6 for tracker in trackers), 0.25)
        found["settle"] = time.monotonic() - began
        wait_for_quiet(trackers)
        barrier.wait()
        found["quiet"] = bytes_per_s(node)

        waits = []
        for turn, tracker in enumerate(trackers[:WAKES]):  # Each node changes its input in turn.
            barrier.wait()
            if turn % NODES == place:
                waits.append(seconds_to_wake(tracker))
        found["wake"] = max(waits)

        barrier.wait()
        found["many"] = work_per_exchange(trackers, place, 0.5)
        barrier.wait()
        mean, found["average"] = timed(lambda: node.average(place))
        if abs(mean - 1) > 1e-6:
            raise AssertionError(f"the average is {mean}")
        barrier.wait()
    return found


def measure() -> list[Row]:
    context = multiprocessing.get_context("spawn")
    with (
        tempfile.TemporaryDirectory() as folder,
        context.Manager() as manager,
        ProcessPoolExecutor(NODES, context) as pool,
    ):
        barrier = manager.Barrier(NODES, timeout=600)
        found = list(pool.map(member, range(NODES), [folder] * NODES, [barrier] * NODES))

    def worst(name: str) -> float:
        return max(each[name] for each in found)

    many = f"{MAX_TRACKERS:,}"
    return [
        (f"CPU time of an exchange, {many} trackers / one", max(f["many"] / f["one"] for f in found), "≤ 2"),
        ("µs of a node's CPU time for an exchange, one tracker", 1e6 * median(f["one"] for f in found), ""),
        (f"seconds to open {many} trackers and settle to 1e-6", worst("settle"), ""),
        (f"seconds for an average beside {many} busy trackers", worst("average"), ""),
        ("bytes a second that an idle node sends", median(f["idle"] for f in found), ""),
        (
            f"bytes a second, {many} settled trackers / idle",
            max(f["quiet"] / f["idle"] for f in found),
            "≤ 2",
        ),
        (
            f"intervals from a change to the first exchange, worst of {WAKES}",
            worst("wake") / INTERVAL_S,
            "≤ 1",
        ),
    ]
