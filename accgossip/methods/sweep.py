"""A sweep: Option 2's update on a fixed period of edges, with fitted constants and a checked rate.

The paper's theorem needs random edges, and here constants that are a little off diverge. But a
period is one linear map, so its spectral radius is the rate of every input. Trials choose the period
and the constants, and only a choice whose radius has been checked is returned.

The effort is limited in operations, never in seconds, so one network always gets the same sweep.
"""

import math
from collections.abc import Iterator
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from accgossip.arrays import Floats, Ints
from accgossip.methods.coefficients import option2
from accgossip.methods.orders import candidate_orders
from accgossip.methods.period import Period
from accgossip.methods.rounds import Positive
from accgossip.methods.trials import TRIAL_FOLDS, trial_inputs, try_constants, tuned_folds
from accgossip.topologies.network import Index, Network
from accgossip.topologies.spectrum import DENSE_NODES, Spectrum

MARGIN = 1.03
"""A sweep must still converge with γ larger by this factor."""

_ETA_FACTORS = np.geomspace(0.7, 4.0, 9)
_GAMMA_FACTORS = np.geomspace(0.55, 1.38, 6)
"""The first grid, in multiples of Option 2's η = √(μ/ν) and γ."""
_FINE_ETA_FACTORS = 1.06 ** np.arange(-3, 4)
_FINE_GAMMA_FACTORS = MARGIN ** np.arange(-4, 5)
"""The second grid, around the best of the first."""
_PAIRWISE_ETA = 20.0
"""With γ = 1, this gives plain pairwise averaging, which is exact in one period on a hypercube."""

_TRIAL_WORK = 5_000_000
_WORK_PER_BATCH = 20
"""A trial may do this many exchanges, where each vector operation costs as much as 20 more."""
_CHECKS = 3
"""The most choices of constants to check for one period."""

_LEAST_GAIN = 1.05
"""A later period must be this much faster than an earlier one, and the sweep than tuned sampling."""
_PREDICTION_ERROR = 1.25
"""Tuned sampling's predicted ticks are rough, so a period this far behind them still gets a comparison."""
_SURE_GAIN = 2.0
"""Past this gain over tuned sampling's predicted ticks, no other period and no trial of it is needed."""
_LEAST_RADIUS = 1e-15
"""Rounding leaves about this much of an error."""
_EXACT_RADIUS = 1e-12
"""Below this, one period gives the average at any tolerance."""


class NoSweep(Exception):
    """No sweep was found. The message says why, as a clause for the user."""


class Sweep(Struct, frozen=True):
    """A period and its constants. `fit_sweep` makes one; reading a stored one does not check its radius."""

    edges: Annotated[list[Index], Meta(min_length=1)]
    """The row of `network.edges` for each tick of the period."""
    alpha: Annotated[float, Meta(gt=0, le=0.5)]
    gamma: Positive
    rate: Positive
    """In the long run, the squared error of every input falls at least as exp(−rate·ticks)."""
    trial_ticks: Annotated[int, Meta(gt=0, lt=2**53)]
    """The ticks that random inputs took to `TRIAL_FOLDS`."""

    @property
    def beta(self) -> float:
        """As in Option 2, an idle tick gives x half of what d loses."""
        return (1.0 - 2.0 * self.alpha) / (1.0 - self.alpha)

    @property
    def radius(self) -> float:
        """The bound on the period's spectral radius that `rate` stands for."""
        return math.exp(-self.rate * len(self.edges) / 2)

    def predicted_ticks(self, folds: float) -> float:
        """The ticks in which the squared error falls by e^`folds`: as in the trial, then at `rate`."""
        if self.radius < _EXACT_RADIUS:
            return self.trial_ticks
        return self.trial_ticks * min(1.0, folds / TRIAL_FOLDS) + max(0.0, folds - TRIAL_FOLDS) / self.rate

    def parameters(self) -> dict[str, float]:
        """What a result and `inspect` show of the sweep."""
        constants = {"alpha": self.alpha, "beta": self.beta, "gamma": self.gamma}
        return {"period": len(self.edges), **constants, "radius": self.radius, "rate": self.rate}


def fit_sweep(network: Network, weights: Ints | None, spectrum: Spectrum, tuned_ticks: int) -> Sweep:
    """The fastest sweep found for a connected network.

    `weights` and `spectrum` are those of tuned sampling, and `tuned_ticks` is its predicted ticks to
    `TRIAL_FOLDS`. Raises `NoSweep` if none can be checked within the budget, or beats tuned sampling.
    """
    if network.m < 2:
        raise NoSweep("with fewer than two edges there is no order to choose")
    if network.n > DENSE_NODES:
        raise NoSweep(f"a sweep's rate cannot be checked on more than {DENSE_NODES:,} nodes")
    inputs = trial_inputs(network)
    candidates, over_budget = _candidates(network, weights, spectrum, inputs, tuned_ticks)
    for candidate in candidates:
        for sweep in _checked_sweeps(candidate, inputs):
            ticks = sweep.trial_ticks
            if sweep.rate > spectrum.rate and (
                ticks * _SURE_GAIN <= tuned_ticks
                or tuned_folds(network, weights, spectrum, inputs, ticks) * _LEAST_GAIN < TRIAL_FOLDS
            ):
                return sweep
    if over_budget:
        raise NoSweep("fitting a sweep to this network would exceed the planning budget")
    raise NoSweep("no sweep was found that is both stable and faster on this network")


class _Candidate(NamedTuple):
    """A period with the best constants of the first grid, and the ticks that they took."""

    edges: Ints
    period: Period
    eta: float
    gamma: float
    ticks: float


def _candidates(
    network: Network, weights: Ints | None, spectrum: Spectrum, inputs: Floats, tuned_ticks: int
) -> tuple[list[_Candidate], bool]:
    """The periods worth refining, fastest first, and whether the budget cut a trial short."""
    eta, gamma = _grid(spectrum.rate * _ETA_FACTORS, option2(spectrum.mu, spectrum.nu)[2] * _GAMMA_FACTORS)
    eta, gamma = np.append(_PAIRWISE_ETA, eta), np.append(1.0, gamma)
    alpha = _alphas(eta)
    candidates, over_budget = [], False
    most_ticks = _PREDICTION_ERROR * tuned_ticks
    for edges in candidate_orders(network, weights):
        if not 0 < len(edges) <= most_ticks:
            continue
        period = Period(network.n, network.edges[edges])
        affordable = _TRIAL_WORK * len(edges) / (len(edges) + _WORK_PER_BATCH * period.batches)
        trial = try_constants(period, inputs, alpha, gamma, min(most_ticks, affordable))
        if trial is None:
            over_budget |= affordable < most_ticks
            continue
        best = trial.folds.argmax()
        candidates.append(_Candidate(edges, period, float(eta[best]), float(gamma[best]), trial.ticks))
        if trial.ticks * _SURE_GAIN <= tuned_ticks:
            break
        most_ticks = trial.ticks / _LEAST_GAIN
    return candidates[::-1], over_budget


def _checked_sweeps(candidate: _Candidate, inputs: Floats) -> Iterator[Sweep]:
    """The candidate's best constants whose radius is below 1, and stays so with `MARGIN`."""
    edges, period = candidate.edges, candidate.period
    for alpha, gamma, ticks in _refined(candidate, inputs):
        if period.converges(alpha, gamma * MARGIN) and (radius := period.radius(alpha, gamma)) < 1:
            rate = -2 * math.log(max(radius, _LEAST_RADIUS)) / len(edges)
            # Less a thousandth, so that the rounding never raises it.
            yield Sweep(edges.tolist(), alpha, gamma, _rounded(0.999 * rate), math.ceil(ticks))


def _refined(candidate: _Candidate, inputs: Floats) -> Iterator[tuple[float, float, float]]:
    """A few choices of α and γ from the second grid, with their ticks: the best, then safer ones."""
    if candidate.eta == _PAIRWISE_ETA:
        yield 0.5, 1.0, candidate.ticks
        return
    eta, gamma = _grid(candidate.eta * _FINE_ETA_FACTORS, candidate.gamma * _FINE_GAMMA_FACTORS)
    alpha = _alphas(eta)
    trial = try_constants(candidate.period, inputs, alpha, gamma, 1.25 * candidate.ticks)
    if trial is None:
        return
    # The next γ of the grid is the margin, so the trial already shows where that would fail.
    folds = trial.folds.reshape(len(_FINE_ETA_FACTORS), -1).copy()
    folds[:, :-1][folds[:, 1:] < folds[:, :-1] / 2] = 0.0
    folds[:, -1] = 0.0
    for _ in range(_CHECKS):
        best = int(folds.argmax())
        row, column = divmod(best, folds.shape[1])
        if folds[row, column] <= 0:
            return
        yield float(alpha[best]), float(gamma[best]), trial.ticks * trial.folds.max() / trial.folds[best]
        # Instability comes with large constants, so the next choice has smaller ones.
        folds[row:, max(0, column - 1) :] = 0.0


def _grid(etas: Floats, gammas: Floats) -> tuple[Floats, Floats]:
    """Every pair, with γ varying fastest."""
    return etas.repeat(len(gammas)), np.tile([_rounded(gamma) for gamma in gammas], len(etas))


def _alphas(etas: Floats) -> Floats:
    """The α for which an idle tick multiplies d by e^(−2η)."""
    return np.array([_rounded(-math.expm1(-2 * eta) / 2) for eta in etas.tolist()])


def _rounded(value: float) -> float:
    """To four digits, so that hosts whose arithmetic differs in the last place nearly always agree."""
    return float(f"{value:.3e}")
