"""The messages that travel outside any session: those of joining, and of `accgossip status`."""

from accgossip.wire.messages import Message, message


@message(90, in_channel=False)
class Hello(Message):
    """Asks who is at `address`, for a node that wants to join it or has lost it."""

    address: str
    name: str
    incarnation: int
    members: int
    """How many nodes the sender is connected with, itself included."""


@message(91, in_channel=False)
class Introduction(Message):
    """Answers the Hello that was sent to `address`."""

    address: str
    name: str
    incarnation: int
    members: int
    refusal: str
    """Why the asker may not join, or empty."""
    may_pass_s: float
    """How long the refusal must last before it is an error."""


@message(92, in_channel=False)
class StatusRequest(Message):
    """Asks how a node sees its network."""


@message(93, in_channel=False)
class StatusReply(Message):
    """The answer, as the JSON that `accgossip status` prints."""

    status: str
