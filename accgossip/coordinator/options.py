"""What a user chooses about how a distributed run is carried out. None of it changes the numbers."""

from dataclasses import dataclass

from accgossip.errors import InputError
from accgossip.methods.settings import number, one_of, whole
from accgossip.wire.codec import LONGEST_LIST
from accgossip.wire.failure import DEFAULT_JOIN_TIMEOUT_S, DEFAULT_TIMEOUT_S

ON_FAILURE = ("abort", "continue")


@dataclass(frozen=True)
class RunOptions:
    """The flags of the same names. Raises InputError for a value out of range."""

    window: int | None = None
    rate: float | None = None
    on_failure: str = "abort"
    failure_timeout: float | None = None
    """None is the default, which a local run lengthens where agents far outnumber the cores."""
    join_timeout: float = DEFAULT_JOIN_TIMEOUT_S

    def __post_init__(self) -> None:
        one_of("on_failure", self.on_failure, ON_FAILURE)
        if self.window is not None:
            object.__setattr__(self, "window", whole("window", self.window, least=1))
        for name in ("rate", "failure_timeout", "join_timeout"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, number(name, getattr(self, name)))

    @property
    def timeout_s(self) -> float:
        """The failure time-out, stated or default."""
        return self.failure_timeout or DEFAULT_TIMEOUT_S

    def check(self, n: int, replayed: bool) -> None:
        """Raise InputError if these options cannot serve `n` nodes, or a `replayed` schedule."""
        if replayed and self.on_failure == "continue":
            raise InputError("a --schedule cannot go on without a lost node: leave out --on-failure continue")
        if n > LONGEST_LIST:
            raise InputError(
                f"{n:,} nodes need more processes than the {LONGEST_LIST:,} that one"
                " coordinator serves; `accgossip simulate` gives the same numbers in one process"
            )
