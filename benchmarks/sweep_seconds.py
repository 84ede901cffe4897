"""What a sweep gains by the clock, for the whole command with its planning.

Numba is hidden from the whole commands. `simulate` does a tick so quickly that planning cannot pay
on networks of this size, and its rows show that.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import (
    INTEL_LAB,
    ROOT,
    Row,
    median_ratio,
    output,
    skip,
    timed,
    with_intel_lab,
)

REPEATS = 5
RELEASED = "4fdd9da"
SWEEP = "--sampling", "sweep"


def whole_s(checkout: Path, hiding: Path, *arguments: object) -> float:
    """The seconds of a command of `checkout`, with the modules of `hiding` in place of the installed ones."""
    command = [sys.executable, "-m", "accgossip", *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(hiding)}
    return timed(
        lambda: subprocess.run(
            command, stdout=subprocess.DEVNULL, check=True, timeout=300, cwd=checkout, env=environment
        )
    )[1]


def whole_gain(hiding: Path, command: str, topology: str, repeats: int) -> float:
    return median_ratio(
        lambda seed: whole_s(ROOT, hiding, command, topology, "--seed", seed),
        lambda seed: whole_s(ROOT, hiding, command, topology, "--seed", seed, *SWEEP),
        repeats,
    )


def against_release(scratch: Path, hiding: Path) -> list[Row]:
    archive, released = scratch / "released.tar", scratch / "released"
    try:
        output("git", "archive", "--output", archive, "--prefix", "released/", RELEASED, "accgossip")
    except (OSError, subprocess.CalledProcessError):
        skip(f"the comparison with {RELEASED}, since git cannot give that commit")
        return []
    output("tar", "-xf", archive, "-C", scratch)
    output(sys.executable, "-m", "compileall", "-q", released)
    job = "run", INTEL_LAB, "--values", INTEL_LAB.with_name("temperature.csv")
    share = median_ratio(
        lambda _: whole_s(ROOT, hiding, *job, *SWEEP), lambda _: whole_s(released, hiding, *job), REPEATS
    )
    return [(f"whole run, sweep / the default of {RELEASED}, Intel lab", share, "≤ 0.7")]


def measure() -> list[Row]:
    rows = []
    topologies = with_intel_lab("cycle:64", "grid:10x10")
    with tempfile.TemporaryDirectory() as scratch:
        (hiding := Path(scratch, "hiding")).mkdir()
        (hiding / "numba.py").write_text("raise ImportError\n")
        for command, repeats, target in (("run", REPEATS, "≥ 1"), ("simulate", 3, "")):
            for name, topology in topologies.items():
                gain = whole_gain(hiding, command, topology, repeats)
                rows.append((f"whole {command} without Numba, default / sweep, {name}", gain, target))
        if INTEL_LAB.is_file():
            rows += against_release(Path(scratch), hiding)
    return rows
