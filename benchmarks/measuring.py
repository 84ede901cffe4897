"""What the benchmarks share. Each module's `measure()` returns rows of name, figure and target."""

import json
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from statistics import median
from typing import Any

from accgossip.arrays import Floats
from accgossip.methods.plan import Plan, make_plan
from accgossip.methods.settings import Settings
from accgossip.readers import load_network, load_values

ROOT = Path(__file__).resolve().parents[1]
INTEL_LAB = ROOT.parent / "shared" / "data" / "intel-lab" / "links.edgelist"

Row = tuple[str, float, str]


def skip(why: str) -> None:
    print(f"SKIPPED: {why}", file=sys.stderr)


def with_intel_lab(*topologies: str) -> dict[str, str]:
    """Topologies by name, with the Intel lab network where its file is present."""
    named = {topology: topology for topology in topologies}
    if INTEL_LAB.is_file():
        return {**named, "Intel lab": str(INTEL_LAB)}
    skip("the Intel lab network, since ../shared/data/intel-lab is absent")
    return named


def plan_for(topology: str, **settings: Any) -> Plan:
    chosen = Settings(**settings)
    return make_plan(load_network(topology, seed=chosen.seed, notify=print), chosen)


def inputs_for(plan: Plan) -> Floats:
    """The Gaussian values that the commands draw."""
    return load_values(None, plan.network, seed=plan.settings.seed, notify=print).array


def output(*command: object, timeout_s: float = 900) -> str:
    arguments = list(map(str, command))
    return subprocess.run(
        arguments, stdout=subprocess.PIPE, text=True, check=True, timeout=timeout_s, cwd=ROOT
    ).stdout


def accgossip(*arguments: object) -> Any:
    """The JSON that the real command prints. A run that does not reach its end raises."""
    return json.loads(output(sys.executable, "-m", "accgossip", *arguments, "--json"))


def consensus_s(*arguments: object) -> float:
    return float(accgossip("run", *arguments)["seconds"]["consensus"])


def timed(action: Callable[[], Any]) -> tuple[Any, float]:
    began_at = time.perf_counter()
    return action(), time.perf_counter() - began_at


def median_ratio(top: Callable[[int], float], bottom: Callable[[int], float], repeats: int) -> float:
    """The median of top(k)/bottom(k). The two take turns, so that a drift in the machine meets both."""
    return median(top(repeat) / bottom(repeat) for repeat in range(repeats))


def show(rows: Iterable[Row]) -> None:
    for name, figure, target in rows:
        print(f"{name:<66}{figure:>12,.{0 if figure >= 1000 else 2}f}  {target}", flush=True)
