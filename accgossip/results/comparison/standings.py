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
    """One cost over the runs that converged."""

    median: float
    min: float
    max: float


@dataclass(frozen=True)
class Standing:
    """One method on one network."""

    runs: int
    converged: int
    costs: dict[str, Spread]
    """Empty where no run converged. The reference has only "rounds", "ticks" and "messages"."""
    speedup: dict[str, float]
    """The median of pairwise over this method's, in "ticks" and in "seconds", where that can be said."""

    @property
    def whole(self) -> bool:
        """Whether every run converged."""
        return self.converged == self.runs


def costs(run: Result) -> dict[str, float]:
    """What a run spent, by the names of `COSTS`."""
    amounts = run.ticks, run.messages, run.bytes, run.seconds["consensus"], run.seconds["startup"]
    return dict(zip(COSTS, amounts, strict=True))


def decisive_cost(simulated: bool) -> str:
    """The seconds of a simulation measure this computer, and say nothing of a network."""
    return "ticks" if simulated else "seconds"


def standings(case: Case, simulated: bool) -> dict[str, Standing]:
    """The standing of each method that has a run on this network."""
    found = {
        name: _standing(len(runs), [costs(run) for run in runs if run.status == "converged"])
        for name, runs in case.by_method().items()
    }
    for standing in found.values():
        _add_speedups(standing, found.get(BASELINE), simulated)
    return found


def reference_standing(case: Case) -> Standing | None:
    """The standing of the synchronous reference, whose ticks count pair exchanges. None if it was not run."""
    if not case.reference_rounds:
        return None
    counted: list[dict[str, float]] = [
        {"rounds": rounds, "ticks": rounds * case.edges, "messages": 2 * rounds * case.edges}
        for rounds in case.reference_rounds
        if rounds is not None
    ]
    standing = _standing(len(case.reference_rounds), counted)
    _add_speedups(standing, standings(case, simulated=True).get(BASELINE), simulated=True)
    return standing


def ranking(found: dict[str, Standing], cost: str) -> list[str]:
    """The methods whose runs all converged, cheapest first."""
    return sorted((name for name in found if found[name].whole), key=lambda name: found[name].costs[cost])


def _add_speedups(standing: Standing, baseline: Standing | None, simulated: bool) -> None:
    if baseline and baseline.whole and standing.whole and standing.costs["ticks"].median:
        for cost in ("ticks", decisive_cost(simulated)):
            if own := standing.costs[cost].median:
                standing.speedup[cost] = baseline.costs[cost].median / own


def _standing(runs: int, counted: Sequence[dict[str, float]]) -> Standing:
    columns = {cost: [row[cost] for row in counted] for cost in counted[0]} if counted else {}
    spreads = {cost: Spread(median(column), min(column), max(column)) for cost, column in columns.items()}
    return Standing(runs, len(counted), spreads, {})
