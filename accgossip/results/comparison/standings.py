"""The medians of a comparison.

Only runs that converged enter a median. Leaving out the slow ones flatters a method, so a method
with any run that did not converge has no speed-up and no rank.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

from accgossip.results.comparison.record import BASELINE, Case
from accgossip.results.result import Result

COSTS = ("ticks", "messages", "bytes", "seconds", "startup")


class Spread(NamedTuple):
    median: float
    min: float
    max: float


@dataclass(frozen=True)
class Standing:
    """One method on one network."""

    runs: int
    converged: int
    costs: dict[str, Spread]
    """Empty where no run converged."""
    speedup: dict[str, float]
    """The median of pairwise over this method's, in "ticks" and in "seconds", where that can be said."""

    @property
    def whole(self) -> bool:
        return self.converged == self.runs


def costs(run: Result) -> dict[str, float]:
    amounts = run.ticks, run.messages, run.bytes, run.seconds["consensus"], run.seconds["startup"]
    return dict(zip(COSTS, amounts, strict=True))


def decisive_cost(simulated: bool) -> str:
    """The seconds of a simulation measure this computer, and say nothing of a network."""
    return "ticks" if simulated else "seconds"


def standings(case: Case, simulated: bool) -> dict[str, Standing]:
    found = {name: _standing(runs) for name, runs in case.by_method().items()}
    baseline = found.get(BASELINE)
    for standing in found.values():
        if baseline and baseline.whole and standing.whole and standing.costs["ticks"].median:
            for cost in ("ticks", decisive_cost(simulated)):
                if own := standing.costs[cost].median:
                    standing.speedup[cost] = baseline.costs[cost].median / own
    return found


def ranking(found: dict[str, Standing], cost: str) -> list[str]:
    """The methods whose runs all converged, cheapest first."""
    return sorted((name for name in found if found[name].whole), key=lambda name: found[name].costs[cost])


def _standing(runs: Sequence[Result]) -> Standing:
    counted = [costs(run) for run in runs if run.status == "converged"]
    columns = {cost: [row[cost] for row in counted] for cost in COSTS} if counted else {}
    spreads = {cost: Spread(median(column), min(column), max(column)) for cost, column in columns.items()}
    return Standing(len(runs), len(counted), spreads, {})
