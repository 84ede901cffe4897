"""A plan: one network with every parameter of a run on it, computed in one place.

Eigensolvers differ between hosts, and nodes that disagree on γ leak mass. So a plan is made once,
and others receive it as text.
"""

import json
import math
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import asdict, dataclass, replace

import numpy as np

from accgossip.arrays import Ints
from accgossip.errors import InputError
from accgossip.methods.settings import LARGEST_COUNT, Settings
from accgossip.topologies.network import Network
from accgossip.topologies.spectrum import Spectrum, spectrum

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Plan:
    network: Network
    settings: Settings
    spectrum: Spectrum
    weights: Ints | None = None
    """Edge e is drawn with probability weights[e]/sum(weights). None is uniform."""
    replay: Ints | None = None
    """The edge of each tick, where the user gave a schedule."""

    @property
    def rate(self) -> float:
        """The proven rate r: the expected error falls as exp(−r·ticks).

        Heavy-ball has no such proof, and is given the rate of pairwise.
        """
        if self.network.m == 0:
            return 1.0
        if self.settings.method == "acc2":
            return math.sqrt(self.spectrum.mu / self.spectrum.nu)
        if self.settings.method == "acc1":
            return 2 * math.log1p(math.sqrt(self.spectrum.lambda2 / 2) / (2 * self.network.m))
        return self.spectrum.mu

    @property
    def predicted_ticks(self) -> int:
        """An estimate of the ticks to tolerance from Gaussian values; docs/methods.md has its basis."""
        n, folds = self.network.n, max(0.0, -math.log(self.settings.tol))
        if n <= 2 and not self.settings.momentum:
            return n - 1
        if self.settings.method in ("acc1", "acc2"):
            slowest_mode = folds / (1.8 * self.rate)
        else:
            slowest_mode = (folds - math.log(n / 2)) * (1 - self.settings.momentum) / (2 * self.rate)
        return round(max(slowest_mode, folds * (n - 1))) if n > 1 else 0

    @property
    def last_tick(self) -> int:
        """Where the run ends at the latest: as asked, or well past the tick that the theory promises."""
        if self.network.m == 0:
            return 0
        for asked in (self.settings.ticks, self.settings.max_ticks):
            if asked is not None:
                return asked
        folds = max(0.0, -math.log(self.settings.tol)) + 20
        margin = 6 if self.settings.method == "heavy-ball" else 3
        return min(math.ceil(margin * folds / self.rate), LARGEST_COUNT)

    def to_json(self) -> str:
        """All of the plan but `replay`, which only the process that draws the edges needs."""
        return json.dumps(
            {
                "format": FORMAT,
                "network": self.network.to_record(),
                "settings": asdict(self.settings),
                "spectrum": asdict(self.spectrum),
                "weights": None if self.weights is None else self.weights.tolist(),
            }
        )

    @classmethod
    def from_json(cls, text: str) -> "Plan":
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
            )
            if len(set(network.names)) < network.n or len(network.components()) != 1:
                raise ValueError("its network repeats a name or is not connected")
            if not 0 < plan.rate <= 1.000001 or (plan.weights is not None and plan.weights.min() < 1):
                raise ValueError("its parameters are out of range")
        except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
            raise InputError(f"not a valid plan: {error}") from None
        return plan


Planner = Callable[[Network], Future[Plan]]
"""Makes a plan in the background, so that heartbeats go on meanwhile."""


def make_plan(network: Network, settings: Settings, replay: Ints | None = None) -> Plan:
    """Compute the parameters of a run on a connected network."""
    if replay is not None:
        if settings.ticks is not None:
            raise InputError("--schedule runs to the end of its file: leave out --ticks")
        settings = replace(settings, ticks=len(replay))
    weights = None
    if settings.sampling == "tuned" and network.m > 1:
        from accgossip.topologies.tuning import tune

        weights = tune(network)
    return Plan(network, settings, spectrum(network, weights), weights, replay)
