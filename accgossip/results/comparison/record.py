"""What a comparison was asked to do, and the runs that it has finished."""

from dataclasses import dataclass, field

from accgossip.errors import InputError
from accgossip.methods.settings import DEFAULT_TOL, METHODS, Settings, one_of, whole
from accgossip.results.result import EXIT_CODES, Result

BASELINE = "pairwise"
TUNED = "acc2-tuned"
CONTENDERS = (*METHODS, TUNED)
DEFAULT_SEEDS = 5


def contender(run: Result | Settings) -> str:
    return TUNED if run.sampling == "tuned" else run.method


@dataclass(frozen=True)
class Design:
    """Every method runs once with each of `seeds` seeds, counted from `seed`."""

    methods: tuple[str, ...] = CONTENDERS
    seeds: int = DEFAULT_SEEDS
    seed: int = 0
    tol: float = DEFAULT_TOL
    max_ticks: int | None = None
    beta: float | None = None

    def __post_init__(self) -> None:
        for name in self.methods:
            one_of("method", name, CONTENDERS)
        chosen = tuple(name for name in CONTENDERS if name in self.methods)
        object.__setattr__(self, "methods", chosen or CONTENDERS)
        if self.beta is not None and "heavy-ball" not in self.methods:
            raise InputError("beta is the momentum of heavy-ball, which is not among the methods")
        last_seed = whole("seed", self.seed) + whole("seeds", self.seeds, least=1) - 1
        for name in self.methods:
            self.settings(name, last_seed)

    def settings(self, name: str, seed: int) -> Settings:
        method, sampling = ("acc2", "tuned") if name == TUNED else (name, "uniform")
        beta = self.beta if method == "heavy-ball" else None
        return Settings(method, sampling, self.tol, self.max_ticks, seed=seed, beta=beta)


@dataclass
class Case:
    """One network, and its runs in the order in which they finished."""

    topology: str
    nodes: int
    edges: int
    runs: list[Result] = field(default_factory=list)

    def by_method(self) -> dict[str, list[Result]]:
        every = {name: [run for run in self.runs if contender(run) == name] for name in CONTENDERS}
        return {name: runs for name, runs in every.items() if runs}


@dataclass
class Comparison:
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
        return self.links is None

    @property
    def planned(self) -> int:
        return len(self.cases) * len(self.design.methods) * self.design.seeds

    @property
    def finished(self) -> int:
        return sum(len(case.runs) for case in self.cases)

    @property
    def exit_code(self) -> int:
        """That of the worst outcome."""
        statuses = [self.status, *(run.status for case in self.cases for run in case.runs)]
        return max(EXIT_CODES[status] for status in statuses)
