"""What a node knows of one neighbour."""

import math
from dataclasses import dataclass, field
from enum import Enum, auto

from accgossip.wire.channel import Channel
from accgossip.wire.transport import Trouble


class LinkState(Enum):
    """AWAITED → UP on a handshake, and → ABSENT after a failure time-out or a lasting refusal.

    UP → FAILED when the neighbour is silent or the link half works, → CLOSED or ABSENT on a Goodbye, and
    → AWAITED when the neighbour restarts. A handshake leads from any state to UP.
    """

    AWAITED = auto()
    UP = auto()
    ABSENT = auto()
    FAILED = auto()
    CLOSED = auto()


class Origin(Enum):
    """How a link came to be listed."""

    GIVEN = auto()
    """The program listed it."""
    ACCEPTED = auto()
    """It came by `accept_new`, and is forgotten when the neighbour leaves."""
    CHOSEN = auto()
    """One of two joining nodes chose it. No call needs it, and it is forgotten with its session."""


@dataclass
class Unanswered:
    """Greetings of one incarnation that show that it does not hear the answers."""

    incarnation: int = 0
    since: float = 0.0
    next_by: float = -math.inf
    """If no more have come by then, the sender has stopped."""
    count: int = 0


@dataclass
class Silence:
    """What has been learned of a neighbour since its session last carried a frame, at `heard_at`."""

    heard_at: float
    answering_s: float = 0.0
    """For how long it has been sending Receipts, not counting pauses."""
    answered_at: float = math.inf
    ended: bool = False
    """Whether it has given the session up."""
    reconnected: bool = False
    hung_up_at: float = math.inf
    """When its connection was found closed, if that was too soon for an outage to be the cause."""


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
    """Where this node connects to, or empty if it waits for the neighbour to connect."""
    way_back: str
    """The address at which the neighbour reaches this node."""
    origin: Origin
    nonce: int
    changed_at: float
    state: LinkState = LinkState.AWAITED
    incarnation: int = 0
    """That of the present session, or else of the last. 0 before the first."""
    join_id: int = 0
    """For a link that this end has chosen, that of the node which it looks for."""
    their_nonce: int = 0
    inward_id: int = 0
    outward_id: int = 0
    """What the session's frames bear in each direction."""
    session: Channel | None = None
    source: str = ""
    """The connection of the latest frame. If both ends have dialled, that may not be `path`."""
    confirmed: bool = False
    """Whether the neighbour is known to have opened the session too."""
    replaced: bool = False
    """Whether another process had this address before the present one."""
    key_refused: bool = False
    """Whether a handshake has failed for its key since the last session."""
    objection: Objection | None = None
    greet_at: float = -math.inf
    measure_at: float = -math.inf
    unanswered: Unanswered = field(default_factory=Unanswered)
    answers: tuple[float, int] = (-math.inf, 0)
    """Since when this end has been answering Greetings, and how many."""
    reads_replies: bool = True
    """Whether something is expected back along this node's connection."""
    failure: str = ""
    """In the state FAILED, what happened."""
    silence: Silence = field(default_factory=lambda: Silence(-math.inf))

    @property
    def path(self) -> str:
        """The session's address, which may be a route, or else the listed one."""
        return self.session.address if self.session else self.address

    @property
    def is_needed(self) -> bool:
        """False for a chosen link, and for a newcomer that has never connected. They hold nobody up."""
        return self.origin is Origin.GIVEN or (self.origin is Origin.ACCEPTED and self.incarnation != 0)

    @property
    def has_failed(self) -> bool:
        return self.state is LinkState.FAILED

    @property
    def seems_killed(self) -> bool:
        """Whether the neighbour's connection has closed, and nothing has come from it since."""
        silence = self.silence
        is_present = self.session is not None and silence.heard_at == self.session.heard_at
        objects = silence.answered_at < math.inf and not silence.ended
        return is_present and silence.hung_up_at < math.inf and not objects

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

    @property
    def delay_s(self) -> float:
        """One way and without queues: half the session's least round trip, or 0 until there is one."""
        return ((self.session and self.session.least_round_trip_s) or 0.0) / 2

    def note_objection(self, reason: str, final: bool, now: float) -> bool:
        """Keep an objection, and say whether it is a new one."""
        if self.objection and self.objection.reason == reason:
            self.objection.last_at = now
            return False
        if self.objection and self.objection.final and not final:
            return False
        self.objection = Objection(reason, final, now, now)
        return True

    def describe(self, own: str, trouble: Trouble | None) -> str:
        """Why the node named `own` does not hear this neighbour."""
        if self.objection and self.is_refused:
            return self.objection.reason
        if self.state is LinkState.CLOSED:
            return f"{self.name!r} has closed"
        if self.state is LinkState.FAILED:
            fact = self.failure
        elif self.incarnation:
            fact = f"{self.name!r} does not answer {own!r}"
        else:
            fact = f"{own!r} has never heard from {self.name!r}" + f" at {self.address}" * bool(self.address)
        if trouble:
            return f"{fact}: {trouble.text}"
        return f"{fact}: {self.objection.reason}" if self.objection else fact
