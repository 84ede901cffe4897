"""The messages of tracking, kinds 70 to 79. docs/tracking.md describes them."""

from typing import Annotated

from msgspec import Meta

from accgossip.wire.messages import Amount, Counted, Fields, Message

SHORTEST_INTERVAL_S, LONGEST_INTERVAL_S = 1e-4, 1e6


class _Tracking(Message):
    """Trackers go on while a long value of another call fills the channel's queue."""

    PROMPT = True


class TrackerOpened(_Tracking, tag=70, kw_only=True):
    """The sender has opened a tracker. It gives each one that it opens a new `number`."""

    name: str
    number: int
    layout: str
    outline: list[str]
    interval_s: Annotated[float, Meta(ge=SHORTEST_INTERVAL_S, le=LONGEST_INTERVAL_S)]
    momentum: bool


class TrackerClosed(_Tracking, tag=71):
    """The sender has closed its tracker of this name, and has forgotten that tracker's flows."""

    name: str


class Growth(Fields):
    """What the sender's `GrowthGuard` knows."""

    explained_gap: Amount
    fallbacks: Counted
    plain_s: Amount


class TrackerMessage(_Tracking, kw_only=True):
    """A message along the link between two trackers, which it names by their numbers."""

    to_tracker: int
    from_tracker: int


class TrackerRequest(TrackerMessage, tag=72, kw_only=True):
    """Asks for an exchange."""

    growth: Growth
    values: bytes
    """The sender's epoch, scale, estimate and potential."""
    share: Annotated[float, Meta(gt=0, le=0.5)]
    """How much of the gap to move: a half, or less where exchanges overlap."""
    period_s: Amount


class TrackerReply(TrackerMessage, tag=73, kw_only=True):
    """The sender has made the exchange."""

    growth: Growth
    values: bytes
    """The sender's epoch, scale and estimate, its f and g, and the change in potential."""
    eta: Amount
    gap: Annotated[float, Meta(ge=0)]
    quiet: bool
    """Whether the sender needs no more exchanges, and will send `Moved` when it does."""


class Moved(TrackerMessage, tag=76, kw_only=True):
    """The sender's last reply was `quiet`, and that no longer holds."""
