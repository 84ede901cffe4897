"""What a user chooses about the mathematics of a run, and the checks on those choices."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from accgossip.errors import InputError
from accgossip.methods.table import ACC2, HEAVY_BALL, TABLE, Method, find

METHODS = tuple(dict.fromkeys(method.rule for method in TABLE.values()))
SAMPLINGS = tuple(dict.fromkeys(method.sampling for method in TABLE.values()))
"""The values of --method and of --sampling."""
PAIR_METHODS = tuple(name for name in METHODS if not TABLE[name].in_rounds)
ROUND_METHODS = tuple(name for name in METHODS if TABLE[name].in_rounds)
AUTO = "auto"
"""In place of a method: the method and sampling with the least predicted seconds."""
DEFAULT_TOL = 1e-12
DEFAULT_BETA = HEAVY_BALL.default_beta
LARGEST_COUNT = 2**62


def one_of(name: str, value: object, choices: Sequence[str]) -> None:
    """Raise `InputError`, naming the option `name`, unless `value` is among `choices`."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def whole(name: str, value: object, least: int = 0) -> int:
    """`value` as an int. Raises `InputError`, naming the option `name`, unless it is from `least` to 2^62."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= LARGEST_COUNT:
        raise InputError(f"{name} must be a whole number from {least} to 2^62, not {value!r}")
    return int(value)


def flag(name: str, value: object) -> bool:
    """`value` as a bool. Raises `InputError`, naming the option `name`, for anything but True or False."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def number(name: str, value: object, *, zero: bool = False, below: float = math.inf) -> float:
    """`value` as a float, which must be positive (or zero, if allowed) and under `below`.

    Raises `InputError`, naming the option `name`, if it is not.
    """
    with contextlib.suppress(OverflowError):
        if isinstance(value, Real) and (0 < float(value) < below or (zero and value == 0)):
            return float(value)
    bounds = ("at least 0" if zero else "above 0") + (f" and below {below:g}" if below < math.inf else "")
    raise InputError(f"{name} must be a finite number {bounds}, not {value!r}")


@dataclass(frozen=True)
class Settings:
    """The flags of the same names. Raises `InputError` for one out of range, or two that conflict."""

    method: str = ACC2.rule
    sampling: str = "uniform"
    tol: float = DEFAULT_TOL
    max_ticks: int | None = None
    ticks: int | None = None
    seed: int = 0
    beta: float | None = None
    """The momentum of heavy-ball."""

    def __post_init__(self) -> None:
        one_of("method", self.method, (*METHODS, AUTO))
        one_of("sampling", self.sampling, SAMPLINGS)
        # NumPy scalars become plain numbers here, so that settings can be stored and sent.
        object.__setattr__(self, "tol", number("tol", self.tol))
        object.__setattr__(self, "seed", whole("seed", self.seed))
        for name in ("max_ticks", "ticks"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, whole(name, getattr(self, name)))
        if self.ticks is not None and self.max_ticks is not None:
            raise InputError("--max-ticks has no effect beside --ticks or --schedule: give only one of them")
        if self.method == AUTO:
            if self.sampling != "uniform" or self.ticks is not None:
                raise InputError(
                    "the method auto chooses the sampling, and what a tick is:"
                    " leave out --sampling and --ticks"
                )
        elif self.asked is None:
            raise InputError(self._sampling_refusal())
        if self.beta is not None:
            if self.asked is None or self.asked.default_beta is None:
                raise InputError(f"beta is the momentum of {HEAVY_BALL.name}; {self.method} has none to set")
            object.__setattr__(self, "beta", number("beta", self.beta, zero=True, below=1))

    def _sampling_refusal(self) -> str:
        if TABLE[self.method].in_rounds:
            return f"{self.method} uses every link in every round: leave out --sampling"
        owner = next(method for method in TABLE.values() if method.sampling == self.sampling)
        return owner.sampling_refusal.format(other=self.method)

    @property
    def asked(self) -> Method | None:
        """The entry of the table that `method` and `sampling` select. None for auto."""
        return find(self.method, self.sampling)

    def using(self, method: Method) -> "Settings":
        """The same settings for another method. `beta` stays only if that has a momentum."""
        beta = None if method.default_beta is None else self.beta
        return replace(self, method=method.rule, sampling=method.sampling, beta=beta)

    @property
    def momentum(self) -> float:
        """The share of its last move that a node repeats: `beta`, the method's default for it, or 0."""
        if self.beta is not None:
            return self.beta
        asked = self.asked
        return 0.0 if asked is None or asked.default_beta is None else asked.default_beta
