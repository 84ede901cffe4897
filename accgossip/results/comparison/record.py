"""What a comparison was asked to do, and the runs that it has finished."""

from dataclasses import dataclass, field

from accgossip.errors import InputError
from accgossip.methods.plan import Plan
from accgossip.methods.settings import AUTO, DEFAULT_TOL, Settings, one_of, whole
from accgossip.methods.table import CHEBYSHEV, HEAVY_BALL, PAIRWISE, SWEEP, TABLE, method_asked
from accgossip.results.result import EXIT_CODES, Result

BASELINE = PAIRWISE.name
FIXED_CHOICES = tuple(TABLE)
CONTENDERS = (*FIXED_CHOICES, AUTO)
REFERENCE = CHEBYSHEV.name
"""A simulated comparison always counts this method's rounds, even where it is not among the methods."""
DEFAULT_SEEDS = 5


def contender(run: Result | Plan) -> str:
    """The name of what was asked for. A method that fell back to another keeps its own row."""
    return AUTO if run.auto else method_asked(run).name


@dataclass(frozen=True)
class Design:
    """Every method runs once with each of `seeds` seeds, counted from `seed`."""

    methods: tuple[str, ...] = FIXED_CHOICES
    seeds: int = DEFAULT_SEEDS
    seed: int = 0
    tol: float = DEFAULT_TOL
    max_ticks: int | None = None
    beta: float | None = None

    def __post_init__(self) -> None:
        for name in self.methods:
            one_of("method", name, CONTENDERS)
        chosen = tuple(name for name in CONTENDERS if name in self.methods)
        object.__setattr__(self, "methods", chosen or FIXED_CHOICES)
        if self.beta is not None and not any(map(_has_momentum, self.methods)):
            raise InputError(f"beta is the momentum of {HEAVY_BALL.name}, which is not among the methods")
        last_seed = whole("seed", self.seed) + whole("seeds", self.seeds, least=1) - 1
        for name in self.methods:
            self.settings(name, last_seed)

    def settings(self, name: str, seed: int) -> Settings:
        """The settings of one run of the method `name`. Raises `InputError` if an option is out of range."""
        rule, sampling = (TABLE[name].rule, TABLE[name].sampling) if name in TABLE else (AUTO, "uniform")
        beta = self.beta if _has_momentum(name) else None
        return Settings(rule, sampling, self.tol, self.max_ticks, seed=seed, beta=beta)


def _has_momentum(name: str) -> bool:
    return name in TABLE and TABLE[name].default_beta is not None


@dataclass
class Case:
    """One network, and its runs in the order in which they finished."""

    topology: str
    nodes: int
    edges: int
    runs: list[Result] = field(default_factory=list)
    reference_rounds: list[int | None] = field(default_factory=list)
    """The rounds of `REFERENCE` for each seed so far; None where it fell short."""

    @property
    def fallback(self) -> str:
        """Why the runs of `SWEEP` used tuned sampling, or "" if none did."""
        return next((run.fallback for run in self.runs if run.fallback and method_asked(run) is SWEEP), "")

    def by_method(self) -> dict[str, list[Result]]:
        """The runs of each method that has any, in the order of `CONTENDERS`."""
        every = {name: [run for run in self.runs if contender(run) == name] for name in CONTENDERS}
        return {name: runs for name, runs in every.items() if runs}


@dataclass
class Comparison:
    """A design, and what has been measured of it on each network."""

    design: Design
    values: str | None
    """The file of values, or None for Gaussian values from each seed."""
    links: dict[str, float | str | None] | None
    """The flags that shaped the processes and their links, or None for a simulation."""
    cases: list[Case]
    status: str = "interrupted"
    """Becomes "completed" after the last run, so a comparison that was killed never looks whole."""

    @property
    def simulated(self) -> bool:
        """Whether the runs were computed in one process."""
        return self.links is None

    @property
    def planned(self) -> int:
        """The number of runs in the whole comparison."""
        return len(self.cases) * len(self.design.methods) * self.design.seeds

    @property
    def finished(self) -> int:
        """The number of runs that have ended, converged or not."""
        return sum(len(case.runs) for case in self.cases)

    @property
    def exit_code(self) -> int:
        """That of the worst outcome."""
        statuses = [self.status, *(run.status for case in self.cases for run in case.runs)]
        return max(EXIT_CODES[status] for status in statuses)
