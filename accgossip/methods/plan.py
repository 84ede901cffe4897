"""A plan: one network with every parameter of a run on it, computed in one place.

Eigensolvers differ between hosts, and nodes that disagree on γ change the sum. So a plan is made once,
and others receive it as text.
"""

import contextlib
import json
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any

import numpy as np
from msgspec import UNSET, Meta, Struct, UnsetType, ValidationError, convert, structs

from accgossip.arrays import Ints
from accgossip.errors import InputError
from accgossip.methods.polynomial import NoRounds
from accgossip.methods.rounds import Rounds
from accgossip.methods.settings import LARGEST_COUNT, Settings
from accgossip.methods.sweep import NoSweep, Sweep
from accgossip.methods.table import Guarantee, Method, Problem, fallback_notice
from accgossip.methods.timeline import Timeline, constant_blocks
from accgossip.methods.trials import TRIAL_TOL
from accgossip.topologies.network import Network, NetworkRecord
from accgossip.topologies.spectrum import Spectrum, spectrum

FORMAT = 1

_log = logging.getLogger(__name__)


class _Versioned(Struct):
    """What a plan of any format begins with."""

    format: int


class _PlanRecord(_Versioned):
    """A `Plan` as it is stored and sent."""

    network: NetworkRecord
    settings: dict[str, Any]
    """`Settings` checks these, as it checks the user's flags."""
    spectrum: Spectrum
    weights: list[Annotated[int, Meta(ge=1, le=LARGEST_COUNT)]] | None
    sweep: Sweep | UnsetType = UNSET
    rounds: Rounds | UnsetType = UNSET
    fallback: str | UnsetType = UNSET
    auto: bool | UnsetType = UNSET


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
    """Why the method in `settings` gave way to its fallback."""
    rounds: Rounds | None = None
    """The coefficients and bounds of a method that works in rounds. Such a plan draws no edges."""
    auto: bool = False
    """Whether the method and the sampling in `settings` were chosen by the method auto."""

    @property
    def used(self) -> Method:
        """The method that gives the numbers. `settings` name the one that was asked for."""
        asked = self.settings.asked
        assert asked
        return asked.fallback.method if self.fallback and asked.fallback else asked

    @property
    def method(self) -> str:
        """The rule of `used`, as a result names it."""
        return self.used.rule

    @property
    def sampling(self) -> str:
        """The sampling of `used`."""
        return self.used.sampling

    @property
    def _problem(self) -> Problem:
        return Problem(self.network.n, self.network.m, self.spectrum, self.settings.momentum)

    def timeline(self) -> Timeline:
        """The coefficients of every tick, from the first. A plan of rounds has none."""
        n, pairs = self.network.n, self.used.pairs
        assert pairs
        if self.sweep:
            return Timeline(n, constant_blocks(n, self.sweep.alpha, self.sweep.beta, self.sweep.gamma))
        return Timeline(n, pairs.blocks(self._problem))

    @property
    def sample_every(self) -> int:
        """The ticks between two readings of every node's x: one round, or else one tick for each node."""
        return max(1, self.network.m) if self.rounds else self.network.n

    @property
    def rate(self) -> float:
        """The rate r: the expected error falls as exp(−r·ticks), as surely as `used.guarantee` says.

        A sweep's rate is computed from its period, and that of rounds from their last bound.
        """
        if self.network.m == 0:
            return 1.0
        if self.rounds:
            return -math.log(self.rounds.bounds[-1]) / (len(self.rounds) * self.network.m)
        if self.sweep:
            return self.sweep.rate
        assert self.used.pairs
        return self.used.pairs.rate(self._problem)

    @property
    def parameters(self) -> dict[str, float]:
        """What a result shows of the plan."""
        shown = {"lambda2": self.spectrum.lambda2, "nu": self.spectrum.nu, "rate": self.rate}
        if self.used.default_beta is not None:
            shown["beta"] = self.settings.momentum
        if self.rounds:
            shown |= {"planned_rounds": len(self.rounds), "bound": self.rounds.bounds[-1]}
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
        assert self.used.pairs
        slowest_mode = self.used.pairs.slowest_mode(self._problem, folds, self.rate)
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
        margin = 6 if self.used.guarantee is Guarantee.NONE else 3
        most = self.settings.max_ticks
        if most is None:
            most = min(math.ceil(self.ticks_for(margin * folds)), LARGEST_COUNT)
        return most // whole * whole

    def to_json(self) -> str:
        """All of the plan but `replay`, which only the process that draws the edges needs."""
        record = _PlanRecord(
            format=FORMAT,
            network=NetworkRecord(**self.network.to_record()),
            settings=asdict(self.settings),
            spectrum=self.spectrum,
            weights=None if self.weights is None else self.weights.tolist(),
            sweep=self.sweep or UNSET,
            rounds=self.rounds or UNSET,
            fallback=self.fallback or UNSET,
            auto=self.auto or UNSET,
        )
        # msgspec's own JSON spells numbers differently, and refuses a name that is not valid Unicode.
        return json.dumps(record, default=_fields_set)

    @classmethod
    def from_json(cls, text: str) -> "Plan":
        """The inverse of `to_json`. Raises `InputError` if `text` is not a valid plan."""
        try:
            parsed = json.loads(text)
            if (found := convert(parsed, _Versioned).format) != FORMAT:
                raise ValueError(f"it has format {found!r}, and this release reads {FORMAT}")
            record = convert(parsed, _PlanRecord)
            plan = cls(
                record.network.to_network(),
                Settings(**record.settings),
                record.spectrum,
                None if record.weights is None else np.array(record.weights, dtype=np.int64),
                sweep=record.sweep or None,
                fallback=record.fallback or None,
                rounds=record.rounds or None,
                auto=record.auto is True,
            )
            plan._check_parts()
        except (ValidationError, ValueError, TypeError, ArithmeticError, RecursionError) as error:
            raise InputError(f"not a valid plan: {error}") from None
        return plan

    def _check_parts(self) -> None:
        """Raise ValueError unless the parts of a stored plan, each valid alone, fit one another."""
        asked, network = self.settings.asked, self.network
        if asked is None or bool(self.rounds) != asked.in_rounds:
            raise ValueError("its rounds do not match its method")
        if self.fallback and not asked.fallback:
            raise ValueError("its fallback does not match its method")
        if bool(self.sweep) != bool(self.used.fit_sweep):
            raise ValueError("its sweep does not match its sampling")
        if len(set(network.names)) < network.n or len(network.components()) != 1:
            raise ValueError("its network repeats a name or is not connected")
        if self.weights is not None and not 0 < len(self.weights) == network.m:
            raise ValueError("it has not one weight for each edge")
        if self.sweep and max(self.sweep.edges) >= network.m:
            raise ValueError("its sweep is not a list of the network's edges")
        if self.rounds:
            self.rounds.check()
        for name, value in structs.asdict(self.spectrum).items():
            if not 0 <= value < math.inf:
                raise ValueError(f"its spectrum has {name} = {value}, which is negative or not finite")
        if not (self.sweep or self.rounds or 0 < self.rate <= 1.000001):
            raise ValueError("its parameters are out of range")


def _fields_set(record: Struct) -> dict[str, Any]:
    return {name: value for name, value in structs.asdict(record).items() if value is not UNSET}


Planner = Callable[[Network], Future[Plan]]
"""Makes a plan in the background, so that heartbeats go on meanwhile."""


class PlanBuilder:
    """Makes the plans of any methods on one connected network, and computes only once what they share."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._spectra: dict[bool, tuple[Ints | None, Spectrum]] = {}

    def weights_and_spectrum(self, tuned: bool) -> tuple[Ints | None, Spectrum]:
        """What all methods with tuned edges share, or else all the others."""
        if tuned not in self._spectra:
            weights = None
            if tuned and self._network.m > 1:
                from accgossip.topologies.tuning import tune

                weights = tune(self._network)
            self._spectra[tuned] = weights, spectrum(self._network, weights)
        return self._spectra[tuned]

    def plan(self, settings: Settings, precision: str = "float64") -> Plan:
        """The plan of the method in `settings`, or of its fallback. Auto needs `forecast.fastest_plan`.

        Rounds are checked in `precision`, and end at the tolerance. Raises `NoRounds` if there are none.
        """
        method, network = settings.asked, self._network
        assert method
        weights, known = self.weights_and_spectrum(method.tuned)
        plan = Plan(network, settings, known, weights)
        if method.plan_rounds:
            rounds, reason = method.plan_rounds(network, min(settings.tol, 0.1), precision, known.lambda2)
            plan = replace(plan, rounds=rounds, fallback=reason)
        if method.fit_sweep:
            to_beat = replace(plan, settings=replace(settings, tol=TRIAL_TOL)).predicted_ticks
            try:
                plan = replace(plan, sweep=method.fit_sweep(network, weights, known, to_beat))
            except NoSweep as no_sweep:
                plan = replace(plan, fallback=str(no_sweep))
        if notice := fallback_notice(plan):
            _log.info(notice)
        return plan

    def plans(self, settings: Settings, methods: Iterable[Method]) -> Iterator[Plan]:
        """The plan of each method that has one, made when it is needed, with the rest of `settings`."""
        for method in methods:
            with contextlib.suppress(NoRounds):
                yield self.plan(settings.using(method))


def make_plan(network: Network, settings: Settings, replay: Ints | None = None) -> Plan:
    """Compute the parameters of one run on a connected network, as `PlanBuilder.plan` does.

    `replay` gives the edge of each tick. Raises `InputError` if the settings forbid a replay.
    """
    if replay is not None:
        asked = settings.asked
        if asked is None or asked.in_rounds:
            raise InputError(f"the method {settings.method} cannot replay single edges: leave out --schedule")
        if asked.fit_sweep:
            raise InputError(
                "a sweep's constants can diverge on any other order of edges: "
                "leave out --schedule or --sampling sweep"
            )
        if settings.ticks is not None:
            raise InputError("--schedule runs to the end of its file: leave out --ticks")
        settings = replace(settings, ticks=len(replay))
    return replace(PlanBuilder(network).plan(settings), replay=replay)
