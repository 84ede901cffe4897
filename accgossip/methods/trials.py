"""Short simulations from fixed inputs, by which a sweep's constants are fitted and judged.

Progress is counted in folds: −ln of the squared relative error.
"""

import math
from typing import NamedTuple

import numpy as np

from accgossip.arrays import Floats, Ints
from accgossip.methods.coefficients import option2
from accgossip.methods.draws import Draws, fractions
from accgossip.methods.period import Period
from accgossip.topologies.laplacian import laplacian
from accgossip.topologies.network import Network
from accgossip.topologies.spectrum import Spectrum

TRIAL_TOL = 1e-12
TRIAL_FOLDS = -math.log(TRIAL_TOL)
"""How far a trial goes. A run's own tolerance plays no part, so one network always gets one sweep."""
_EXACT_FOLDS = 60.0
"""Past this, only rounding is left."""
_GREATEST_LAG = 6.0
"""Constants drop out when they are this many folds behind a steady pace to the goal."""
_INPUT_CHOICES = 8
_INPUT_VALUES, _MOST_INPUTS = 40, 4
"""A small network gets several inputs, since constants could be fitted to the chance of a single one."""
_PIECE_TICKS = 1 << 14


class Trial(NamedTuple):
    """The ticks that the best constants took to `TRIAL_FOLDS`, and the folds of all at the period's end."""

    ticks: float
    folds: Floats


def try_constants(
    period: Period, inputs: Floats, alpha: Floats, gamma: Floats, most_ticks: float
) -> Trial | None:
    """Repeat `period` on `inputs` with each (alpha[k], gamma[k]) at once, until one reaches `TRIAL_FOLDS`.

    Returns None if none does within `most_ticks`.
    """
    x = np.repeat(inputs[:, :, None], len(alpha), axis=2)
    d, (s, q) = np.zeros_like(x), (table[:, None] for table in period.idle_tables(alpha))
    folds, live = np.zeros(len(alpha)), np.arange(len(alpha))
    for done in range(math.ceil(most_ticks / period.exchanges)):
        before = folds.copy()
        with np.errstate(over="ignore", invalid="ignore"):
            period.apply(x, d, (s, q), gamma)
            folds[live] = _folds(x)
        best = folds.argmax()
        if folds[best] >= TRIAL_FOLDS:
            # An exact average, as on a hypercube, can come all at once at the period's end.
            exact = folds[best] >= _EXACT_FOLDS
            part = 1.0 if exact else (TRIAL_FOLDS - before[best]) / (folds[best] - before[best])
            ticks = float((done + part) * period.exchanges)
            return Trial(ticks, folds) if ticks <= most_ticks else None
        kept = folds[live] > TRIAL_FOLDS * (done + 1) * period.exchanges / most_ticks - _GREATEST_LAG
        if not kept.any():
            break
        if not kept.all():
            x, d, s, q = (array.compress(kept, axis=2) for array in (x, d, s, q))
            live, gamma = live[kept], gamma[kept]
    return None


def tuned_folds(
    network: Network, weights: Ints | None, spectrum: Spectrum, inputs: Floats, ticks: int
) -> float:
    """How far `ticks` random edges get on `inputs`, with these `weights` and Option 2's constants."""
    alpha, _, gamma = option2(spectrum.mu, spectrum.nu)
    x, draws = inputs.copy(), Draws(0, network.m, weights)
    d = np.zeros_like(x)
    for start in range(0, ticks, _PIECE_TICKS):
        piece = Period(network.n, network.edges[draws.between(start, min(ticks, start + _PIECE_TICKS))])
        piece.apply(x, d, piece.idle_tables(np.array([alpha])), gamma)
    return float(_folds(x))


def trial_inputs(network: Network) -> Floats:
    """Columns of random values, each with mean 0, whose squares all add up to 1.

    One that happens to lack the network's slowest modes would favour constants that neglect them.
    So these are the ones of several that hold the most of those modes.
    """
    n = network.n
    x = fractions(1, n * _INPUT_CHOICES).reshape(n, -1)
    x -= x.mean(axis=0)
    x /= np.linalg.norm(x, axis=0)
    slow = np.linalg.solve(laplacian(n, network.edges, np.ones(network.m)) + 1 / n, x)
    count = min(_MOST_INPUTS, max(1, _INPUT_VALUES // n))
    chosen = np.argsort(-np.linalg.norm(slow, axis=0).astype(np.float32), kind="stable")[:count]
    return x[:, chosen] / math.sqrt(count)


def _folds(x: Floats) -> Floats:
    errors = np.fmin(np.square(x).sum(axis=(0, 1)), 1e300)  # NaN counts as large.
    return np.asarray(np.minimum(-np.log(errors + 1e-300), _EXACT_FOLDS))
