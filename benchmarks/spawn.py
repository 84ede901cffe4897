"""How long `spawn` takes to start 64 nodes, against `run`. Each is timed whole, until no process is left.

The run does one tick. Each spawned node swaps one float with its neighbours, so all its links must stand.
"""

import sys

import accgossip
from benchmarks.measuring import Row, median_ratio, output, timed

TOPOLOGY, REPEATS = "cycle:64", 5
WORKER = "import accgossip\nwith accgossip.Node.from_env() as node: node.exchange(0.0)"


def run_s(repeat: int) -> float:
    return timed(lambda: accgossip.run(TOPOLOGY, ticks=1))[1]


def function_s(repeat: int) -> float:
    return timed(lambda: accgossip.spawn(lambda node: node.exchange(0.0), TOPOLOGY))[1]


def command_s(*arguments: object) -> float:
    return timed(lambda: output(sys.executable, "-m", "accgossip", *arguments))[1]


def measure() -> list[Row]:
    run_s(0)  # The first call also imports the package.
    functions = median_ratio(function_s, run_s, REPEATS)
    commands = median_ratio(
        lambda _: command_s("spawn", TOPOLOGY, "--", sys.executable, "-c", WORKER),
        lambda _: command_s("run", TOPOLOGY, "--ticks", 1),
        repeats=1,
    )
    return [
        (f"seconds, spawn() / run(), {TOPOLOGY}", functions, "≤ 2"),
        ("  seconds of spawn()", function_s(0), ""),
        ("  the two commands, where spawn starts 64 interpreters", commands, ""),
    ]
