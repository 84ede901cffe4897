"""A plan: one network with every parameter of a run on it, computed in one place.

Eigensolvers differ between hosts, and nodes that disagree on γ change the sum. So a plan is made once,
and others receive it as text.
"""

import json
import logging
import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import asdict, dataclass, replace

import numpy as np

from accgossip.arrays import Ints
from accgossip.errors import InputError
from accgossip.methods.polynomial import plan_rounds
from accgossip.methods.rounds import Rounds
from accgossip.methods.settings import AUTO, LARGEST_COUNT, ROUND_METHODS, Settings
from accgossip.methods.sweep import NoSweep, Sweep, fit_sweep
from accgossip.topologies.network import Network
from accgossip.topologies.spectrum import Spectrum, spectrum

FORMAT = 1

_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Plan:
    """Everything that fixes the numbers of a run but its inputs. `make_plan` computes one."""

    network: Network
    settings: Settings
    spectrum: Spectrum
    weights: Ints | None = None
    """Edge e is drawn with probability weights[e]/sum(weights). None is uniform."""
    replay: Ints | None = None
    """The edge of each tick, where the user gave a schedule."""
    sweep: Sweep | None = None
    """The period and constants that replace the random edges and the constants of `spectrum`."""
    fallback: str | None = None
    """Why tuned sampling is used in place of a sweep, or Chebyshev in place of a fitted polynomial."""
    rounds: Rounds | None = None
    """The coefficients and bounds of a method that works in rounds. Such a plan draws no edges."""
    auto: bool = False
    """Whether the method and the sampling in `settings` were chosen by the method auto."""

    @property
    def method(self) -> str:
        """The method that is used. `settings.method` is the one that was asked for."""
        return "chebyshev" if self.rounds and self.fallback else self.settings.method

    @property
    def sampling(self) -> str:
        """The sampling that is used. `settings.sampling` is the one that was asked for."""
        return "tuned" if self.fallback and not self.rounds else self.settings.sampling

    @property
    def sample_every(self) -> int:
        """The ticks between two readings of every node's x: one round, or else one tick for each node."""
        return max(1, self.network.m) if self.rounds else self.network.n

    @property
    def rate(self) -> float:
        """The proven rate r: the expected error falls as exp(−r·ticks).

        Heavy-ball has no such proof, and is given the rate of pairwise.
        A sweep's rate is computed from its period, and that of rounds from their last bound.
        """
        if self.network.m == 0:
            return 1.0
        if self.rounds:
            return -math.log(self.rounds.bounds[-1]) / (len(self.rounds) * self.network.m)
        if self.sweep:
            return self.sweep.rate
        if self.settings.method == "acc2":
            return math.sqrt(self.spectrum.mu / self.spectrum.nu)
        if self.settings.method == "acc1":
            return 2 * math.log1p(math.sqrt(self.spectrum.lambda2 / 2) / (2 * self.network.m))
        return self.spectrum.mu

    @property
    def parameters(self) -> dict[str, float]:
        """What a result shows of the plan."""
        shown = {"lambda2": self.spectrum.lambda2, "nu": self.spectrum.nu, "rate": self.rate}
        if self.method == "heavy-ball":
            shown["beta"] = self.settings.momentum
        if self.rounds:
            shown |= {"planned_rounds": len(self.rounds), "bound": float(self.rounds.bounds[-1])}
        return shown | (self.sweep.parameters() if self.sweep else {})

    @property
    def predicted_ticks(self) -> int:
        """An estimate of the ticks to tolerance from Gaussian values; docs/methods.md has its basis."""
        n, folds = self.network.n, max(0.0, -math.log(self.settings.tol))
        if self.rounds:
            return self.rounds.needed(self.settings.tol, typical=True) * self.network.m
        if self.sweep:
            return math.ceil(self.sweep.predicted_ticks(folds))
        if n <= 2 and not self.settings.momentum:
            return n - 1
        if self.settings.method in ("acc1", "acc2"):
            slowest_mode = folds / (1.8 * self.rate)
        else:
            slowest_mode = (folds - math.log(n / 2)) * (1 - self.settings.momentum) / (2 * self.rate)
        return round(max(slowest_mode, folds * (n - 1))) if n > 1 else 0

    def ticks_for(self, folds: float) -> float:
        """The ticks in which `rate` promises that the error falls by e^`folds`.

        A sweep's rate holds over whole periods, and the error can rise within one. So it is with rounds.
        """
        period = len(self.sweep.edges) if self.sweep else len(self.rounds or ()) * self.network.m
        return folds / self.rate + 2 * period

    @property
    def last_tick(self) -> int:
        """Where the run ends at the latest: as asked, or well past the tick that the theory promises."""
        if self.network.m == 0:
            return 0
        whole = self.network.m if self.rounds else 1  # No round is cut short.
        if self.settings.ticks is not None:
            return -(-self.settings.ticks // whole) * whole
        folds = max(0.0, -math.log(self.settings.tol)) + 20
        margin = 6 if self.settings.method == "heavy-ball" else 3
        most = self.settings.max_ticks
        if most is None:
            most = min(math.ceil(self.ticks_for(margin * folds)), LARGEST_COUNT)
        return most // whole * whole

    def to_json(self) -> str:
        """All of the plan but `replay`, which only the process that draws the edges needs."""
        record = {
            "format": FORMAT,
            "network": self.network.to_record(),
            "settings": asdict(self.settings),
            "spectrum": asdict(self.spectrum),
            "weights": None if self.weights is None else self.weights.tolist(),
        }
        if self.sweep:
            record["sweep"] = self.sweep.to_record()
        if self.rounds:
            record["rounds"] = self.rounds.to_record()
        if self.fallback:
            record["fallback"] = self.fallback
        if self.auto:
            record["auto"] = True
        return json.dumps(record)

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        """The inverse of `to_json`. Raises `InputError` if `text` is not a valid plan."""
        try:
            record = json.loads(text)
            if record["format"] != FORMAT:
                raise ValueError(f"it has format {record['format']!r}, and this release reads {FORMAT}")
            network, weights = Network.from_record(record["network"]), record["weights"]
            plan = cls(
                network,
                Settings(**record["settings"]),
                Spectrum(**record["spectrum"]),
                None if weights is None else np.array(weights, dtype=np.int64).reshape(network.m),
                sweep=Sweep.from_record(record["sweep"], network.m) if "sweep" in record else None,
                fallback=str(record["fallback"]) if "fallback" in record else None,
                rounds=Rounds.from_record(record["rounds"]) if "rounds" in record else None,
                auto="auto" in record,
            )
            if plan.settings.method == AUTO or bool(plan.rounds) != (plan.settings.method in ROUND_METHODS):
                raise ValueError("its rounds do not match its method")
            if bool(plan.sweep) + bool(plan.fallback and not plan.rounds) != (
                plan.settings.sampling == "sweep"
            ):
                raise ValueError("its sweep does not match its sampling")
            if len(set(network.names)) < network.n or len(network.components()) != 1:
                raise ValueError("its network repeats a name or is not connected")
            possible = plan.sweep or plan.rounds or 0 < plan.rate <= 1.000001
            if not possible or (plan.weights is not None and plan.weights.min() < 1):
                raise ValueError("its parameters are out of range")
        except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
            raise InputError(f"not a valid plan: {error}") from None
        return plan


Planner = Callable[[Network], Future[Plan]]
"""Makes a plan in the background, so that heartbeats go on meanwhile."""


def make_plan(network: Network, settings: Settings, replay: Ints | None = None) -> Plan:
    """Compute the parameters of a run on a connected network.

    `replay` gives the edge of each tick. Where no sweep or no fitted polynomial is found, the plan uses
    tuned sampling or Chebyshev, and its `fallback` says why. The method auto needs `forecast.fastest_plan`.
    Raises `InputError` if the settings forbid a replay.
    """
    if replay is not None:
        if settings.method in (*ROUND_METHODS, AUTO):
            raise InputError(f"the method {settings.method} cannot replay single edges: leave out --schedule")
        if settings.sampling == "sweep":
            raise InputError(
                "a sweep's constants can diverge on any other order of edges: "
                "leave out --schedule or --sampling sweep"
            )
        if settings.ticks is not None:
            raise InputError("--schedule runs to the end of its file: leave out --ticks")
        settings = replace(settings, ticks=len(replay))
    assert settings.method != AUTO
    weights = None
    if settings.sampling != "uniform" and network.m > 1:
        from accgossip.topologies.tuning import tune

        weights = tune(network)
    plan = Plan(network, settings, spectrum(network, weights), weights, replay)
    if settings.method in ROUND_METHODS:
        return with_rounds(plan, settings.method)
    return with_sweep(plan) if settings.sampling == "sweep" else plan


def fallback_notice(reason: str, method: str = "acc2") -> str:
    """What the user is told of the `fallback` of a plan with this method."""
    if method in ROUND_METHODS:
        return f"using Chebyshev in place of a fitted polynomial: {reason}"
    return f"using tuned sampling in place of a sweep: {reason}"


def with_rounds(uniform: Plan, method: str, precision: str = "float64") -> Plan:
    """The plan of a method that works in rounds, from any plan with uniform sampling on the same network.

    Its rounds are checked in `precision`, and end at the tolerance. Raises `polynomial.NoRounds`.
    """
    settings = replace(uniform.settings, method=method, beta=None)
    tol = min(settings.tol, 0.1)
    rounds, reason = plan_rounds(uniform.network, method, tol, precision, uniform.spectrum.lambda2)
    if reason:
        _log.info(fallback_notice(reason, method))
    return Plan(uniform.network, settings, uniform.spectrum, fallback=reason, rounds=rounds)


def with_sweep(tuned: Plan) -> Plan:
    """The plan of `--sampling sweep`, from a plan with tuned weights, which spares tuning them again."""
    settings = replace(tuned.settings, sampling="sweep")
    tuned_ticks = replace(tuned, settings=Settings(sampling="tuned")).predicted_ticks
    try:
        sweep = fit_sweep(tuned.network, tuned.weights, tuned.spectrum, tuned_ticks)
    except NoSweep as reason:
        _log.info(fallback_notice(str(reason)))
        return replace(tuned, settings=settings, fallback=str(reason))
    return replace(tuned, settings=settings, sweep=sweep)
