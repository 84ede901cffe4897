"""Edge probabilities that maximise the proven rate of Option 2, √(μ/ν).

The paper draws edges uniformly, but the theorem behind Option 2 (Gower, Hanzely, Richtárik and Stich,
2018) holds for any probabilities. Both μ and ν are extreme eigenvalues, so the search climbs a smoothed
log(μ/ν), sharpens it as it goes, and keeps the weights with the best true rate.
"""

import numpy as np

from accgossip.arrays import Floats, Ints
from accgossip.topologies.laplacian import Modes, across, laplacian, resistance_floors
from accgossip.topologies.network import Network
from accgossip.topologies.spectrum import DENSE_NODES, spectrum

_LEAST_GAIN = 1.01
"""Below this factor in the rate, uniform sampling counts as equally good."""

_MEAN_WEIGHT = 4096
_LEAST_WEIGHT = 4
"""Every step ends on whole numbers. That removes a solver's rounding before it can grow."""

_STEP, _MOMENTUM = 0.6, 0.7
_GAP_POWER, _NU_POWER = 4.0, 8.0
_SHARPENING = 3.0
"""Over the whole search the powers grow by this factor, and the step shrinks by it."""

_TUNABLE_EDGES = 2_500_000


def tune(network: Network) -> Ints | None:
    """A whole-number weight for each edge, or None where uniform sampling is within 1% of the best found.

    The effort depends on the size of the network alone, so one network always gets the same weights.
    Above `DENSE_NODES` nodes there is no search, only one guess from the degrees, checked by `spectrum`.
    """
    if network.n > DENSE_NODES:
        weights, gain = _guess(network)
    else:
        weights, gain = _search(network, _steps(network.n))
    return weights if gain >= _LEAST_GAIN else None


def _steps(n: int) -> int:
    """A node tunes a small network at every start, so those get few steps. Large ones pay n³ a step."""
    return 32 if n <= 32 else min(max(16, n // 6), 3 * 10**9 // n**3)


class _Weighting:
    """One choice of weights: its rate, and which way to move from it."""

    def __init__(self, network: Network, weights: Ints, *, final: bool) -> None:
        self.network = network
        self.weights = weights
        self.p = weights / weights.sum()
        self.modes = Modes(network, self.p)
        self.nus: Floats
        if final:  # No step starts here, which spares the eigenvectors.
            self.nus = np.asarray(np.linalg.eigvalsh(self.modes.moment), dtype=np.float64)
        else:
            self.nus, self.nu_vectors = np.linalg.eigh(self.modes.moment)
        # In single precision, so that a solver's rounding does not decide between two equal trials.
        self.rate = float(np.float32(np.sqrt(self.modes.gap / 2 / self.nus[-1])))

    def gap_slopes(self, sharpness: float) -> Floats:
        """∂ log λ₂/∂pₑ, with λ₂ smoothed over the eigenvalues near it."""
        shares = _shares(1 / self.modes.values, _GAP_POWER * sharpness)
        return self._squared_drops(self.modes.root, shares)

    def pull(self, sharpness: float) -> Floats:
        """For each edge, what more probability would gain over what it would cost. All ones at the top.

        With u the eigenvector of ν, scaled so that uᵀLu = 1, and aₑ = (bₑᵀu)²,
        ∂ν/∂pₑ = Rₑaₑ − νaₑ − Σ_f p_f a_f (bₑᵀL⁺b_f)². The cost of probability itself is 2, because μ/ν
        grows as the square of a common factor in p.
        """
        modes = self.modes
        shares = _shares(self.nus, _NU_POWER * sharpness)
        u = modes.root @ self.nu_vectors
        a_by_nu = self._squared_drops(u, shares / self.nus)
        relief = (
            modes.inverse @ laplacian(self.network.n, self.network.edges, self.p * a_by_nu) @ modes.inverse
        )
        gain = (
            self.gap_slopes(sharpness) + self._squared_drops(u, shares) + across(self.network.edges, relief)
        )
        # A slope that is zero can round to just below it.
        return np.maximum(gain, 1e-6) / (2 + modes.resistances * a_by_nu)

    def _squared_drops(self, vectors: Floats, shares: Floats) -> Floats:
        """Σₖ shareₖ·(bₑᵀvₖ)² for every edge."""
        scaled = vectors * np.sqrt(shares)
        return across(self.network.edges, scaled @ scaled.T)


def _search(network: Network, steps: int) -> tuple[Ints | None, float]:
    """The best weights of a first guess and `steps` steps from it, and their gain over uniform sampling."""
    if network.m < 3:
        return None, 1.0
    uniform = _Weighting(network, np.ones(network.m, dtype=np.int64), final=True)
    resistances, slopes = uniform.modes.resistances, uniform.gap_slopes(1.0)
    if np.allclose(resistances, resistances[0]) and np.allclose(slopes, slopes[0]):
        return None, 1.0  # No edge differs from another, as on a cycle, so the gradient is flat.
    # Probabilities in proportion to resistance suit ν. Those on the slow modes' bottlenecks suit μ.
    guess = np.sqrt(resistances * (resistances / resistances.sum() + slopes / slopes.sum()))
    best = trial = _Weighting(network, _whole(guess), final=steps == 0)
    before = trial.p
    for step in range(steps):
        sharpness = _SHARPENING ** (step / steps)
        moved = trial.p * (trial.p / before) ** _MOMENTUM * trial.pull(sharpness) ** (_STEP / sharpness)
        before, trial = trial.p, _Weighting(network, _whole(moved), final=step == steps - 1)
        if trial.rate > best.rate:
            best = trial
    return best.weights, best.rate / uniform.rate


def _guess(network: Network) -> tuple[Ints | None, float]:
    """Weights that favour the edges between nodes of low degree, and their gain over uniform sampling."""
    if network.m > _TUNABLE_EDGES:
        return None, 1.0
    floors = resistance_floors(network, np.ones(network.m))
    # Degrees say nothing of bottlenecks, so no weight goes far below the mean.
    weights = _whole(np.maximum(floors, floors.mean() / 2))
    if weights.max() < _LEAST_GAIN**2 * weights.min():
        return None, 1.0
    return weights, spectrum(network, weights).rate / spectrum(network).rate


def _shares(values: Floats, power: float) -> Floats:
    """A soft choice of the greatest value. Equal values share equally, so the basis does not matter."""
    powers = (values / values.max()) ** power
    # Products of the tiny ones would be subnormal, which slows matrix products many times over.
    powers[powers < 1e-30] = 0.0
    return np.asarray(powers / powers.sum())


def _whole(weights: Floats) -> Ints:
    scaled = np.rint(weights * (_MEAN_WEIGHT / weights.mean()))
    return np.asarray(np.maximum(scaled, _LEAST_WEIGHT), dtype=np.int64)
