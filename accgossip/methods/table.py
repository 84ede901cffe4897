"""The table of methods: all that differs from one to the next.

The rest of the package reads these fields, and never tests a name. So a new method is one more entry in
`TABLE`. The method auto is no entry, since it only chooses among them: see `forecast.py`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple, Protocol

from accgossip.arrays import Ints
from accgossip.methods.coefficients import option2
from accgossip.methods.polynomial import chebyshev_rounds, fitted_rounds
from accgossip.methods.rounds import Rounds
from accgossip.methods.sweep import Sweep, fit_sweep
from accgossip.methods.timeline import Block, constant_blocks, option1_blocks
from accgossip.topologies.network import Network
from accgossip.topologies.spectrum import Spectrum


class Problem(NamedTuple):
    """All that a `PairRule` may depend on."""

    n: int
    m: int
    spectrum: Spectrum
    momentum: float


class PairRule(NamedTuple):
    """The mathematics of a method in which the two nodes of one random edge exchange at each tick."""

    blocks: Callable[[Problem], Iterator[Block]]
    """α, β and γ of every tick."""
    rate: Callable[[Problem], float]
    """The r for which the expected error falls as exp(−r·ticks)."""
    slowest_mode: Callable[[Problem, float, float], float]
    """Given a number of folds and r, the ticks that Gaussian values take for them. See docs/methods.md."""


class Guarantee(Enum):
    """What is known of the speed at which a method's error falls."""

    PROVEN = "proven"
    """A theorem gives the rate."""
    CHECKED = "checked"
    """The rate was computed from a period of edges."""
    BOUNDS = "bounds"
    """Each round has a bound, and these fall at no steady rate."""
    NONE = "none"


class Fallback(NamedTuple):
    """What a method gives way to on a network for which it cannot be fitted."""

    method: "Method"
    wanted: str
    used: str
    """Both in words, for "using `used` in place of `wanted`"."""


@dataclass(frozen=True, kw_only=True)
class Method:
    """An update rule with one way to choose its edges. It has either `pairs` or `plan_rounds`."""

    rule: str
    sampling: str = "uniform"
    """The values of --method and --sampling that select it."""

    pairs: PairRule | None = None
    plan_rounds: Callable[[Network, float, str, float], tuple[Rounds, str | None]] | None = None
    """From the tolerance, the precision and λ₂: the rounds, and the reason if they are the fallback's."""
    tuned: bool = False
    """Whether the edges get tuned probabilities."""
    fit_sweep: Callable[[Network, Ints | None, Spectrum, int], Sweep] | None = None
    """Finds a period and constants to use in place of `pairs`, or raises `NoSweep`."""
    fallback: Fallback | None = None
    default_beta: float | None = None
    """The momentum where --beta is not given. None if the method has no momentum to set."""
    guarantee: Guarantee
    auto_may_choose: bool = False

    sampling_words: str = ""
    """What follows the rule's name in a summary."""
    sampling_refusal: str = ""
    """Why the rule `{other}` cannot have this sampling."""
    colour: str
    marker: str
    """Its look in figures. The marker is matplotlib's, and serves in grey print."""

    @property
    def name(self) -> str:
        """What comparisons, reports and `inspect` call it."""
        return _name(self.rule, self.sampling)

    @property
    def in_rounds(self) -> bool:
        """Whether every node swaps with all its neighbours at once. A round is one tick for each edge."""
        return self.plan_rounds is not None

    @property
    def fitted(self) -> bool:
        """Whether planning takes more than the network's spectrum."""
        return self.tuned or self.in_rounds or self.fit_sweep is not None


def _name(rule: str, sampling: str) -> str:
    return rule if sampling == "uniform" else f"{rule}-{sampling}"


def _pairwise_blocks(problem: Problem) -> Iterator[Block]:
    return constant_blocks(problem.n, alpha=0.0, beta=0.0, gamma=1.0)


def _heavy_ball_blocks(problem: Problem) -> Iterator[Block]:
    return constant_blocks(problem.n, alpha=0.0, beta=problem.momentum, gamma=2.0, momentum=problem.momentum)


def _option1_blocks(problem: Problem) -> Iterator[Block]:
    if problem.m <= 1:  # On a single edge both options have γ = 1, which is pairwise.
        return _pairwise_blocks(problem)
    return option1_blocks(problem.n, problem.m, problem.spectrum.lambda2 / 2)


def _option2_blocks(problem: Problem) -> Iterator[Block]:
    if problem.m <= 1:
        return _pairwise_blocks(problem)
    return constant_blocks(problem.n, *option2(problem.spectrum.mu, problem.spectrum.nu))


def _pairwise_rate(problem: Problem) -> float:
    return problem.spectrum.mu


def _option1_rate(problem: Problem) -> float:
    return 2 * math.log1p(math.sqrt(problem.spectrum.lambda2 / 2) / (2 * problem.m))


def _option2_rate(problem: Problem) -> float:
    return math.sqrt(problem.spectrum.mu / problem.spectrum.nu)


def _diffusive_ticks(problem: Problem, folds: float, rate: float) -> float:
    return (folds - math.log(problem.n / 2)) * (1 - problem.momentum) / (2 * rate)


def _accelerated_ticks(problem: Problem, folds: float, rate: float) -> float:
    return folds / (1.8 * rate)


# The colours are Okabe and Ito's, which colour-blind readers can tell apart.
PAIRWISE = Method(
    rule="pairwise",
    pairs=PairRule(_pairwise_blocks, _pairwise_rate, _diffusive_ticks),
    guarantee=Guarantee.PROVEN,
    colour="#555555",
    marker="o",
)
HEAVY_BALL = Method(
    rule="heavy-ball",
    pairs=PairRule(_heavy_ball_blocks, _pairwise_rate, _diffusive_ticks),  # It has no rate of its own.
    default_beta=0.4,  # 0.5 is slower than pairwise on grids, and 0.55 can diverge.
    guarantee=Guarantee.NONE,
    colour="#E69F00",
    marker="s",
)
ACC1 = Method(
    rule="acc1",
    pairs=PairRule(_option1_blocks, _option1_rate, _accelerated_ticks),
    guarantee=Guarantee.PROVEN,
    colour="#009E73",
    marker="^",
)
ACC2 = Method(
    rule="acc2",
    pairs=PairRule(_option2_blocks, _option2_rate, _accelerated_ticks),
    guarantee=Guarantee.PROVEN,
    colour="#0072B2",
    marker="D",
)
TUNED = replace(
    ACC2,
    sampling="tuned",
    tuned=True,
    sampling_words=" with tuned sampling",
    sampling_refusal="tuned sampling needs the method acc2: the guarantee of {other} assumes uniform edges",
    colour="#D55E00",
    marker="v",
)
SWEEP = replace(
    TUNED,
    sampling="sweep",
    fit_sweep=fit_sweep,
    fallback=Fallback(TUNED, wanted="a sweep", used="tuned sampling"),
    guarantee=Guarantee.CHECKED,
    auto_may_choose=True,
    sampling_words=" with a sweep",
    sampling_refusal="a sweep needs the method acc2, whose constants it fits, and not {other}",
    colour="#CC79A7",
    marker="P",
)
CHEBYSHEV = Method(
    rule="chebyshev",
    plan_rounds=chebyshev_rounds,
    guarantee=Guarantee.BOUNDS,
    colour="#56B4E9",
    marker="<",
)
POLYNOMIAL = Method(
    rule="polynomial",
    plan_rounds=fitted_rounds,
    fallback=Fallback(CHEBYSHEV, wanted="a fitted polynomial", used="Chebyshev"),
    guarantee=Guarantee.BOUNDS,
    auto_may_choose=True,
    colour="#000000",
    marker="*",
)

TABLE = {
    method.name: method for method in (PAIRWISE, HEAVY_BALL, ACC1, ACC2, TUNED, SWEEP, CHEBYSHEV, POLYNOMIAL)
}
"""By name, in the order in which they are listed."""


def find(rule: str, sampling: str) -> Method | None:
    """The entry that these values of --method and --sampling select, if there is one."""
    return TABLE.get(_name(rule, sampling))


class Run(Protocol):
    """A plan or a result."""

    @property
    def method(self) -> str: ...
    @property
    def sampling(self) -> str: ...
    @property
    def fallback(self) -> str | None: ...


def method_used(run: Run) -> Method:
    """The method that gives the numbers of `run`."""
    return TABLE[_name(run.method, run.sampling)]


def method_asked(run: Run) -> Method:
    """The same, or else the method that gave way to it. Raises ValueError if none could have."""
    used = method_used(run)
    if not run.fallback:
        return used
    for method in TABLE.values():
        if method.fallback and method.fallback.method is used:
            return method
    raise ValueError(f"no method falls back to {used.name}")


def fallback_notice(run: Run) -> str:
    """What the user is told if `run` fell back, and otherwise ""."""
    fallback = method_asked(run).fallback
    if not (run.fallback and fallback):
        return ""
    return f"using {fallback.used} in place of {fallback.wanted}: {run.fallback}"
