"""How long `spawn` takes to start 64 nodes, against `run`. Each is timed whole, until no process is left.

The run does one tick. Each spawned node swaps one float with its neighbours, so all its links must stand.
It also measures how the caller's CPU time grows with a worker's output, which comes in small parts.
"""

import contextlib
import io
import sys
import time
from collections.abc import Callable
from functools import partial

import accgossip
from accgossip.cli import cli
from benchmarks.measuring import Row, median_ratio, output, timed

TOPOLOGY, REPEATS = "cycle:64", 5
WORKER = "import accgossip\nwith accgossip.Node.from_env() as node: node.exchange(0.0)"
PARTS, PART = 10_000, "0.14285714285714285,"
ENDS = {"many lines": "\n", "one line": " "}


def run_s(repeat: int) -> float:
    return timed(lambda: accgossip.run(TOPOLOGY, ticks=1))[1]


def function_s(repeat: int) -> float:
    return timed(lambda: accgossip.spawn(lambda node: node.exchange(0.0), TOPOLOGY))[1]


def command_s(*arguments: object) -> float:
    return timed(lambda: output(sys.executable, "-m", "accgossip", *arguments))[1]


def print_in_function(parts: int, end: str) -> None:
    accgossip.spawn(lambda node: sum(sys.stdout.write(PART + end) for _ in range(parts)), "path:1")


def print_in_command(parts: int, end: str) -> None:
    script = f"for _ in range({parts}): print({PART!r}, end={end!r})"
    cli.main(["spawn", "path:1", "--", sys.executable, "-c", script], standalone_mode=False)


def caller_s(form: Callable[[int, str], None], parts: int, end: str, repeat: int) -> float:
    began_at = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        form(parts, end)
    if printed.getvalue().count(PART) != parts:
        raise RuntimeError("a part of the worker's output was lost")
    return time.process_time() - began_at


def output_rows() -> list[Row]:
    growth = {
        f"  {name}, {shape}": median_ratio(
            partial(caller_s, form, 10 * PARTS, end), partial(caller_s, form, PARTS, end), repeats=3
        )
        for name, form in (("the function", print_in_function), ("the command", print_in_command))
        for shape, end in ENDS.items()
    }
    worst = "the caller's time for ten times a spawned worker's output, also as one line"
    return [(worst, max(growth.values()), "≤ 15"), *((name, ratio, "") for name, ratio in growth.items())]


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
        *output_rows(),
    ]
