"""The order of the links in a round of `mix`, and the constants of its momentum.

A round is each matching in turn and then one unit of time, as `methods.period` counts it. The constants
that end one average soonest are not the best in a loop that keeps pushing the values apart. So a trial
ranks them by the disagreement that steady and random pushes leave. The first in that ranking is taken
whose spectral radius is clearly below that of plain pairwise averaging, and which still converges with
a larger γ. If there is none, the round has no momentum.
"""

import math

import numpy as np

from accgossip.arrays import Floats
from accgossip.methods.coefficients import option2
from accgossip.methods.period import Period
from accgossip.node.steps.messages import Alpha, Gamma
from accgossip.topologies.matchings import edge_colors
from accgossip.topologies.network import Network
from accgossip.topologies.spectrum import spectrum
from accgossip.wire.messages import Fields

PLAIN = (0.5, 1.0)
"""The α and γ of pairwise averaging."""
MOST_NODES = 512
"""A larger network mixes without momentum, since the check costs n³."""
MARGIN = 1.15
"""The constants must still converge with γ larger by this factor."""

_ETA_FACTORS = (0.7, 1.0, 1.4, 2.0, 2.8)
_GAMMA_FACTORS = (0.5, 0.7, 1.0, 1.4, 2.0)
"""The grid, in multiples of Option 2's η = √(μ/ν) and γ, with time counted in rounds."""
_LEAST_SPEEDUP = 1.3
"""Momentum costs memory, so one average must also take this many times fewer rounds with it."""
_TRIAL_INPUTS = 4
_MOST_TRIAL_ROUNDS = 1000


class Constants(Fields):
    """What all members of one view mix by."""

    colors: list[int]
    """For each row of `network.edges`, the number of its matching."""
    alpha: Alpha
    gamma: Gamma


def plan_mixing(network: Network) -> Constants:
    """For a connected network."""
    colors = edge_colors(network)
    alpha, gamma = PLAIN
    if 2 < network.n <= MOST_NODES:
        pairs = network.edges[np.argsort(colors, kind="stable")]
        alpha, gamma = _fit(network, Period(network.n, pairs, np.zeros(network.m, np.int64), 1))
    return Constants(colors.tolist(), alpha, gamma)


def _fit(network: Network, period: Period) -> tuple[float, float]:
    per_tick = spectrum(network)
    mu, nu = per_tick.mu * network.m, per_tick.nu / network.m
    eta, gamma = per_tick.rate * network.m, option2(mu, nu)[2]
    grid = [(-math.expm1(-2 * eta * e) / 2, gamma * g) for e in _ETA_FACTORS for g in _GAMMA_FACTORS]
    choices = [PLAIN, *((round(a, 6), round(g, 4)) for a, g in grid if g > 1)]
    left = _disagreement(period, np.array(choices), min(20 + math.ceil(8 / eta), _MOST_TRIAL_ROUNDS))
    wanted = period.radius(*PLAIN) ** _LEAST_SPEEDUP
    for k in np.argsort(left).tolist():
        alpha, gamma = choices[k]
        if k == 0 or (period.converges(alpha, gamma * MARGIN) and period.radius(alpha, gamma) < wanted):
            break
    return alpha, gamma


def _disagreement(period: Period, choices: Floats, rounds: int) -> Floats:
    """For each row (α, γ), the summed squared distance from the mean when a push precedes each round."""
    random = np.random.default_rng(0)
    alpha, gamma = choices.repeat(_TRIAL_INPUTS, axis=0).T
    tables = period.idle_tables(alpha)
    steady = random.normal(size=(period.n, _TRIAL_INPUTS))
    x, d = np.zeros((2, period.n, len(alpha)))
    total = np.zeros(len(alpha))
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(rounds):
            x += np.tile(steady + random.normal(size=steady.shape), len(choices))
            period.apply(x, d, tables, gamma)
            total += x.var(axis=0)
    summed: Floats = total.reshape(len(choices), -1).sum(axis=1)
    return summed
