"""What a node knows of one neighbour, and what that means for a call that needs it."""

import math
from dataclasses import dataclass
from enum import Enum, auto

from accgossip.errors import GossipError, InputError, NetworkError
from accgossip.wire.channel import Channel
from accgossip.wire.transport import Trouble


class LinkState(Enum):
    """AWAITED → UP on a handshake, and → ABSENT after a failure time-out or a lasting refusal.

    UP → SILENT after a failure time-out, → CLOSED or ABSENT on a Goodbye, and → AWAITED when the
    neighbour restarts. A handshake leads from any state to UP.
    """

    AWAITED = auto()
    UP = auto()
    ABSENT = auto()
    SILENT = auto()
    CLOSED = auto()


@dataclass
class Objection:
    """Why the two ends do not agree on a link, with the first and the latest time that was seen."""

    reason: str
    final: bool
    first_at: float
    last_at: float


@dataclass(eq=False)
class Link:
    name: str
    address: str
    way_back: str
    """The address at which the neighbour reaches this node."""
    accepted: bool
    """Whether it came by `accept_new`, and so is forgotten when it leaves."""
    nonce: int
    changed_at: float
    state: LinkState = LinkState.AWAITED
    incarnation: int = 0
    """That of the present session, or else of the last. 0 before the first."""
    their_nonce: int = 0
    session_id: int = 0
    session: Channel | None = None
    confirmed: bool = False
    """Whether the neighbour is known to have opened the session too."""
    replaced: bool = False
    """Whether another process had this address before the present one."""
    key_refused: bool = False
    """Whether a handshake has failed for its key since the last session."""
    objection: Objection | None = None
    greet_at: float = -math.inf
    measure_at: float = -math.inf
    unanswered: tuple[int, float] = (0, 0.0)
    """An incarnation that greets and does not hear the answers, and since when."""

    @property
    def is_needed(self) -> bool:
        """False for a newcomer that has been accepted and has never connected. It must hold nobody up."""
        return not self.accepted or self.incarnation != 0

    @property
    def is_refused(self) -> bool:
        return self.objection is not None and self.objection.final

    @property
    def channel(self) -> Channel:
        assert self.session
        return self.session

    @property
    def round_trip_s(self) -> float | None:
        """The least of the latest round trips. It is None until one round trip after a session has opened."""
        return self.session.round_trip_s if self.session else None

    def note_objection(self, reason: str, final: bool, now: float) -> bool:
        """Keep an objection, and say whether it is a new one."""
        if self.objection and self.objection.reason == reason:
            self.objection.last_at = now
            return False
        if self.objection and self.objection.final and not final:
            return False
        self.objection = Objection(reason, final, now, now)
        return True

    def fails_call(
        self, began_at: float, timeout_s: float, grace_s: float
    ) -> tuple[type[GossipError], float]:
        """With which error, and when, a call that began then fails if this link stays as it is."""
        if self.objection and self.is_refused and self.objection.last_at >= began_at:
            return InputError, max(began_at, self.objection.first_at) + grace_s
        if self.state is LinkState.CLOSED:
            return NetworkError, max(began_at, self.changed_at) + grace_s
        if self.incarnation and self.state in (LinkState.SILENT, LinkState.ABSENT):
            return NetworkError, began_at + timeout_s
        return NetworkError, math.inf

    def describe(self, own: str, timeout_s: float, trouble: Trouble | None) -> str:
        """Why the node named `own` does not hear this neighbour."""
        if self.objection and self.is_refused:
            return self.objection.reason
        if self.state is LinkState.CLOSED:
            return f"{self.name!r} has closed"
        if self.state is LinkState.SILENT:
            fact = f"{self.name!r} was silent to {own!r} for {timeout_s:g} s"
        elif self.incarnation:
            fact = f"{self.name!r} does not answer {own!r}"
        else:
            fact = f"{own!r} has never heard from {self.name!r} at {self.address}"
        if trouble:
            return f"{fact}: {trouble.text}"
        return f"{fact}: {self.objection.reason}" if self.objection else fact
