"""The messages of tracking, kinds 70 to 79. docs/tracking.md describes them."""

from accgossip.wire.messages import Message, message, message_fields


@message(70)
class TrackerOpened(Message):
    """The sender has opened a tracker. It gives each one that it opens a new `number`."""

    name: str
    number: int
    layout: str
    outline: list[str]
    interval_s: float
    momentum: bool


@message(71)
class TrackerClosed(Message):
    """The sender has closed its tracker of this name, and has forgotten that tracker's flows."""

    name: str


@message_fields
class TrackerMessage(Message):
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


@message(72, in_channel=False)
class TrackerRequest(TrackerMessage):
    """Asks for an exchange. Its values are the sender's epoch, scale, estimate and potential."""

    share: float
    """How much of the gap to move: a half, or less where exchanges overlap."""
    period_s: float


@message(73, in_channel=False)
class TrackerReply(TrackerMessage):
    """Its values are the sender's epoch, scale and estimate, its f and g, and the change in potential."""

    eta: float
    gap: float
    quiet: bool
    """Whether the sender needs no more exchanges, and will send `Moved` when it does."""


@message(74)
class LongRequest(TrackerRequest):
    """A request that travels in the channel: it is too long to send twice, or has long been unanswered."""


@message(75)
class LongReply(TrackerReply):
    """The reply to a LongRequest."""


@message(76)
class Moved(Message):
    """The sender's last reply was `quiet`, and that no longer holds."""

    to_tracker: int
    from_tracker: int
