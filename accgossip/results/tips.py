"""Which other sampling would have been faster: the tips in the summary of `run`."""

from accgossip.methods.plan import Plan
from accgossip.methods.sweep import obstacle
from accgossip.results.result import Result

_WORTH_TUNING = 1.3
_TICK_S = 50e-6
"""About the least that a tick costs between processes. It keeps the tip the same on a fast machine."""


def tips(plan: Plan, result: Result) -> list[str]:
    """Lines to add to the summary of `result`, a run of `plan` that converged. They need no fitting."""
    if plan.settings.method != "acc2" or plan.settings.sampling == "sweep":
        return []
    found = []
    gossip_s = max(result.seconds["consensus"], result.ticks * _TICK_S)
    if not obstacle(plan.network) and gossip_s / 2 > _planning_s(plan.network.n):
        found.append("--sampling sweep should be fastest here: it usually about halves the ticks of tuned")
    if plan.settings.sampling == "uniform":
        from accgossip.topologies.tuning import likely_gain

        if (gain := likely_gain(plan.network)) >= _WORTH_TUNING:
            found.append(f"--sampling tuned should need about {gain:.1f}× fewer ticks on this network")
    return [f"  tip      {text}" for text in found]


def _planning_s(n: int) -> float:
    """Roughly what a sweep takes to plan: trials on a small network, and the check on a large one."""
    return 1e-3 * n + 1e-8 * n**3
