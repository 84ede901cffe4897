"""Run a script on a ring of MPI ranks on this machine.

The scripts run in .venv-disropt, which holds DISROPT and mpi4py and is made on first use. They need
Open MPI (on Debian: openmpi-bin and libopenmpi-dev).
"""

import json
import shutil
import sys
from collections.abc import Callable
from statistics import median
from typing import Any

import numpy as np

from benchmarks.measuring import ROOT, Row, output, skip, timed

N, TOL = 32, 1e-12
RING = f"cycle:{N}"
SHARED_MEMORY, TCP = "vader", "tcp"
"""Open MPI's names for them. Shared memory is its fastest path on one machine."""

_ENVIRONMENT = ROOT / ".venv-disropt"
_MPIRUN = (
    f"mpirun -n {N} --oversubscribe --allow-run-as-root --mca pml ob1"
    " --mca oob_tcp_if_include lo --mca btl_tcp_if_include lo"
)


def error(x: Any, inputs: Any) -> float:
    return float(np.square(x - inputs.mean()).sum() / np.square(inputs - inputs.mean()).sum())


def under_mpi(script: str, transport: str, inputs: Any, *arguments: object) -> tuple[float, float]:
    """The seconds of the averaging, and of the whole command. The script gets `arguments`, then `inputs`."""
    mpirun = *_MPIRUN.split(), "--mca", "btl", f"self,{transport}"
    program = _ENVIRONMENT / "bin" / "python", ROOT / "benchmarks" / script
    printed, whole_s = timed(lambda: output(*mpirun, *program, *arguments, *inputs.tolist()))
    report = json.loads(printed)
    if error(np.array(report["values"]), inputs) > 1.001 * TOL:
        raise RuntimeError(f"{script} did not reach the tolerance")
    return report["seconds"], whole_s


def medians(trial: Callable[[int], list[Row]], repeats: int) -> list[Row]:
    """The median of each row of `trial` over that many seeds. Without MPI there are no rows."""
    if not shutil.which("mpirun"):
        skip("the comparisons with MPI, since there is no mpirun: apt install openmpi-bin libopenmpi-dev")
        return []
    if not (_ENVIRONMENT / "ready").exists():
        output(sys.executable, "-m", "venv", _ENVIRONMENT)
        output(_ENVIRONMENT / "bin" / "pip", "install", "--quiet", "disropt")
        (_ENVIRONMENT / "ready").touch()
    trials = zip(*map(trial, range(repeats)), strict=True)
    return [(rows[0][0], median(figure for _, figure, _ in rows), rows[0][2]) for rows in trials]
