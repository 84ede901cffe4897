"""Choose the polynomial that a plan of rounds applies: Chebyshev's, or one fitted to the whole spectrum.

Chebyshev's has the least worst case on the interval [λ₂, λmax]. The fitted one minimises Σ p(λᵢ)² over the
eigenvalues themselves, so it gains wherever they repeat, cluster or leave gaps.

A polynomial that is small only at the exact eigenvalues can explode in floating point. So the fit
replaces each eigenvalue by a short interval, and every plan is run in the working precision before it is
returned. The effort is limited in operations, never in seconds, so one network always gets the same plan.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import islice, tee
from typing import Any

import numpy as np

from accgossip.arrays import Floats
from accgossip.errors import InputError
from accgossip.methods.draws import fractions
from accgossip.methods.rounds import Rounds, link_weights, run_rounds
from accgossip.topologies.laplacian import laplacian
from accgossip.topologies.network import Network
from accgossip.topologies.spectrum import DENSE_NODES, spectrum

Coefficients = Iterable[tuple[float, float]]
"""The step and the momentum of each round."""

_INTERVALS = {"float64": ((1e-13, 9), (1e-10, 33), (1e-6, 65)), "float32": ((1e-6, 9), (1e-4, 33))}
"""By precision, the intervals to try in turn: their half-width as a share of λmax, and their points."""
_SOLVER_ERROR = 32 * float(np.finfo(np.float64).eps)
"""As a share of λmax, how far a computed eigenvalue may be from the true one."""
_MOST_ROUNDS = 30_000
_WORK = 50_000_000
"""The most products of rounds and points in one fit, and of rounds, links and inputs in one check."""
_PROBES = 4
_ROUNDING_MARGIN = 16.0
"""The bound allows this many times the rounding that the check saw."""
_GREATEST_BOUND = 1e6
"""No round of a plan may let the squared error grow by more."""


class NoRounds(InputError):
    """Rounding would undo all that rounds gain on this network, in this precision."""


def chebyshev_rounds(
    network: Network, tol: float = 0.0, precision: str = "float64", lambda2: float | None = None
) -> tuple[Rounds, None]:
    """Chebyshev's checked plan, which has no fallback. Takes and raises what `fitted_rounds` does."""
    if network.m == 0:
        exact = [1.0, float(np.finfo(float).tiny)]
        return Rounds([1.0], [0.0], exact, exact, weighted=False), None
    return _chebyshev(network, _known_eigenvalues(network, precision, lambda2), tol, precision), None


def fitted_rounds(
    network: Network, tol: float = 0.0, precision: str = "float64", lambda2: float | None = None
) -> tuple[Rounds, str | None]:
    """A checked plan of rounds for a connected network, and the reason if it is only Chebyshev's.

    Args:
        network: The plan holds for this network only.
        tol: The plan ends at this bound on the squared relative error, or else at the least bound that
            the precision allows. With 0, one plan serves every tolerance.
        precision: "float64" or "float32", the type in which the nodes will compute.
        lambda2: The network's λ₂, if known. It saves computing it above `DENSE_NODES` nodes.

    Raises:
        NoRounds: The network's condition number is near 1/ε, which in float32 takes a long chain of nodes.
    """
    if network.m == 0:
        return chebyshev_rounds(network)
    eigenvalues = _known_eigenvalues(network, precision, lambda2)
    chebyshev = _chebyshev(network, eigenvalues, tol, precision)
    if network.n > DENSE_NODES:
        return chebyshev, f"the whole spectrum is not computed for more than {DENSE_NODES:,} nodes"
    # A fit that rounding stops a little sooner than Chebyshev's is still the better plan.
    goal = max(tol, chebyshev.bounds[-1] ** 0.75 if chebyshev.bounds[-1] > tol else 0.0)
    fits = list(_fits(network, eigenvalues, False, tol, goal, precision, len(chebyshev)))
    if np.ptp(link_weights(network, True)) > 0:
        eigenvalues = _eigenvalues(network, True, precision)
        fits += _fits(network, eigenvalues, True, tol, goal, precision, len(chebyshev))
    best = min([*fits, chebyshev], key=lambda plan: plan.needed(goal) + plan.needed(goal, typical=True))
    if best is chebyshev:
        return best, "no polynomial within the planning budget is both stable and faster on this network"
    return best, None


def _known_eigenvalues(network: Network, precision: str, lambda2: float | None) -> Floats:
    """All the positive eigenvalues, or on a large network only λ₂ and a bound on λmax."""
    if network.n <= DENSE_NODES:
        return _eigenvalues(network, False, precision)
    greatest = network.degrees()[network.edges].sum(axis=1).max()  # The degrees at a link's two ends.
    return np.array([lambda2 or spectrum(network).lambda2, greatest])


def _eigenvalues(network: Network, weighted: bool, precision: str) -> Floats:
    """The positive eigenvalues of the Laplacian, with its weights rounded as the nodes will round them."""
    weights = link_weights(network, weighted).astype(precision).astype(float)
    return np.asarray(np.linalg.eigvalsh(laplacian(network.n, network.edges, weights))[1:], dtype=float)


def _chebyshev(network: Network, eigenvalues: Floats, tol: float, precision: str) -> Rounds:
    margin = _SOLVER_ERROR * eigenvalues[-1]
    least, greatest = float(eigenvalues[0] - margin), float(eigenvalues[-1] + margin)
    step, radius = 2 / (least + greatest), (greatest - least) / (greatest + least)

    def coefficients() -> Iterator[tuple[float, float]]:
        yield step, 0.0
        omega = 2.0
        while True:
            momentum = radius**2 * omega / (4 - radius**2 * omega)
            omega = 1 + momentum
            yield omega * step, momentum

    # The polynomial is greatest at the ends of its interval, so those two give the bound.
    rounds = _checked(network, False, islice(coefficients(), _MOST_ROUNDS), eigenvalues, tol, precision)
    if not len(rounds):
        raise NoRounds(f"this network is too weakly connected for rounds in {precision}: use the method acc2")
    return rounds


def _fits(
    network: Network, eigenvalues: Floats, weighted: bool, tol: float, goal: float, precision: str, most: int
) -> Iterator[Rounds]:
    """Fits of at most `most` rounds, with ever wider intervals, until one reaches the bound `goal`."""
    for share, count in _INTERVALS[precision]:
        offsets = np.cos(np.pi * (np.arange(count) + 0.5) / count)
        half_widths = np.minimum(share * eigenvalues[-1], eigenvalues / 2)
        points = (eigenvalues[:, None] + half_widths[:, None] * offsets).ravel()
        affordable = _WORK // max(len(points), 2 * _PROBES * network.m)
        fitted = islice(_least_squares(points), min(most + 2, affordable))
        plan = _checked(network, weighted, fitted, eigenvalues, tol, precision)
        if plan.bounds[-1] < 0.25:
            yield plan
        if plan.bounds[-1] <= goal:
            return


def _least_squares(points: Floats) -> Iterator[tuple[float, float]]:
    """The recurrence of the polynomials with p(0) = 1 that minimise Σ p(λ)² over `points`.

    They are orthogonal for the weights λ, so Lanczos's method on diag(λ), started from √λ, gives it.
    Its vectors need not be kept orthogonal: rounding acts like more points beside the given ones.
    """
    q, before = np.sqrt(points / points.sum()), np.zeros_like(points)
    beside, pivot = 0.0, math.inf
    while True:
        r = points * q - beside * before
        diagonal = float((q * r).sum())  # Unlike BLAS, this gives the same bits on any number of threads.
        r -= diagonal * q
        carried = beside * beside / pivot
        pivot = diagonal - carried
        if pivot <= 0:
            return
        yield 1 / pivot, carried / pivot
        beside = math.sqrt((r * r).sum())
        if beside == 0:
            return
        q, before = r / beside, q


def _checked(
    network: Network, weighted: bool, rounds: Coefficients, eigenvalues: Floats, tol: float, precision: str
) -> Rounds:
    """The plan that ends at the first round whose bound is at most `tol`, or else at its least bound."""
    kind = np.dtype(precision).type
    tiny, eps = float(np.finfo(kind).tiny), float(np.finfo(kind).eps)
    # Only the first round may have a momentum of exactly 0.
    stored = ((float(kind(s)), float(kind(max(m, tiny) if k else 0))) for k, (s, m) in enumerate(rounds))
    rounded, probed = tee(stored)
    margin = _SOLVER_ERROR * eigenvalues[-1]
    near = np.concatenate([eigenvalues - margin, eigenvalues + margin, eigenvalues])
    p, move = np.ones_like(near), np.zeros_like(near)
    rows = [(1.0, 0.0, 1.0, 1.0)]
    with np.errstate(over="ignore", invalid="ignore"):
        for (step, momentum), noise in zip(
            rounded, _rounding(network, weighted, probed, kind, eigenvalues), strict=False
        ):
            move = momentum * move - step * near * p
            p += move
            exact, allowance = float(np.abs(p).max()), _ROUNDING_MARGIN * max(noise, eps)
            if not exact + allowance < math.sqrt(_GREATEST_BOUND):
                break
            typical = float(np.square(p[-len(eigenvalues) :]).mean()) + max(noise, eps) ** 2
            rows.append((step, momentum, (exact + allowance) ** 2, typical))
            if rows[-1][2] <= tol or exact < allowance / 8:
                break
    steps, momenta, bounds, typicals = np.array(rows).T.tolist()
    end = int(np.argmin(bounds)) + 1
    return Rounds(steps[1:end], momenta[1:end], bounds[:end], typicals[:end], weighted)


def _rounding(
    network: Network, weighted: bool, rounds: Coefficients, kind: Any, eigenvalues: Floats
) -> Iterator[float]:
    """After each round, the relative error that rounding has caused, as measured on a few fixed inputs.

    Each input is run beside a multiple of itself, which would end as that multiple but for rounding.
    """
    probes = fractions(2, network.n * _PROBES).reshape(network.n, -1) - 0.5
    # Neighbours with equal values round alike, so at a hub their errors add up. Random values hide that.
    degrees = network.degrees()
    probes[:, 0] = np.arange(network.n) == degrees.argmax()
    probes[:, 1] = degrees if np.ptp(degrees) else np.arange(network.n)
    probes -= probes.mean(axis=0)
    probes /= np.linalg.norm(probes, axis=0)
    inputs = np.hstack([probes, probes / 3]).astype(kind)
    noise = 0.0
    for x in islice(run_rounds(network, weighted, rounds, inputs), _WORK // (2 * _PROBES * network.m)):
        x = x.astype(float)
        noise = math.sqrt(np.square(x[:, :_PROBES] - 3 * x[:, _PROBES:]).sum(axis=0).max())
        yield noise
    # Only Chebyshev's rounds go past the budget. Their rounding grows no further than the condition number.
    while True:
        yield max(noise, float(np.finfo(kind).eps * eigenvalues[-1] / eigenvalues[0]))
