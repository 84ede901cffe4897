"""The paper's two ways to choose α, β and γ, for any system with m rows of unit length."""

import math

import numpy as np

from accgossip.arrays import Floats


def option1(m: int, lam: float, gamma_before: float, count: int) -> tuple[Floats, Floats, Floats]:
    """The next `count` values of α, β and γ under Option 1 (Liu and Wright).

    `lam` is at most the least positive eigenvalue of AᵀA, and `gamma_before` is 0 at the start.
    γₖ is the larger root of γ² − γ/m = (1 − γλ/m)·γₖ₋₁²; the paper misprints this line.
    """
    gamma = np.empty(count)
    g = gamma_before
    for k in range(count):
        half = (1.0 - lam * g * g) / (2 * m)
        g = half + math.sqrt(half * half + g * g)
        gamma[k] = g
    # With one row α is 0/0. There v = x throughout, so any α gives the same iterates.
    alpha = (m - gamma * lam) / (gamma * (m * m - lam)) if m > 1 else np.ones(count)
    return alpha, 1.0 - gamma * lam / m, gamma


def option2(mu: float, nu: float) -> tuple[float, float, float]:
    """The constant α, β and γ of Option 2 (Gower, Hanzely, Richtárik and Stich).

    `mu` is at most the least positive eigenvalue of W = AᵀA/m, and `nu` at least the paper's ν.
    """
    gamma = 1.0 / math.sqrt(mu * nu)
    return 1.0 / (1.0 + gamma * nu), 1.0 - math.sqrt(mu / nu), gamma
