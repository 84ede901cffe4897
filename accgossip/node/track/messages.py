"""The messages of tracking, kinds 70 to 79. docs/tracking.md describes them."""

from accgossip.wire.messages import Datagram, Message


class TrackerOpened(Message, tag=70):
    """The sender has opened a tracker. It gives each one that it opens a new `number`."""

    name: str
    number: int
    layout: str
    outline: list[str]
    interval_s: float
    momentum: bool


class TrackerClosed(Message, tag=71):
    """The sender has closed its tracker of this name, and has forgotten that tracker's flows."""

    name: str


class TrackerMessage(Datagram):
    """What both halves of an exchange hold."""

    to_tracker: int
    from_tracker: int
    exchange: int
    sent_at: float
    """When the request left, by its sender's clock. The reply repeats it."""
    explained_gap: float
    fallbacks: int
    plain_s: float
    values: bytes


class TrackerRequest(TrackerMessage, tag=72):
    """Asks for an exchange. Its values are the sender's epoch, scale, estimate and potential."""

    share: float
    """How much of the gap to move: a half, or less where exchanges overlap."""
    period_s: float


class TrackerReply(TrackerMessage, tag=73):
    """Its values are the sender's epoch, scale and estimate, its f and g, and the change in potential."""

    eta: float
    gap: float
    quiet: bool
    """Whether the sender needs no more exchanges, and will send `Moved` when it does."""


class LongRequest(TrackerRequest, tag=74):
    """A request that travels in the channel: it is too long to send twice, or has long been unanswered."""

    IN_CHANNEL = True


class LongReply(TrackerReply, tag=75):
    """The reply to a LongRequest."""

    IN_CHANNEL = True


class Moved(Message, tag=76):
    """The sender's last reply was `quiet`, and that no longer holds."""

    to_tracker: int
    from_tracker: int
