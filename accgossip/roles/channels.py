"""The channels between the roles, which are set up for few messages rather than for quick recovery."""

from accgossip.wire.channel import Channel
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport

_FIRST_WINDOW = 1 << 17  # An agent's steps for a window then go as one message, with no poll behind it.


def open_channel(
    owner: StateMachine,
    transport: Transport,
    address: str,
    label: tuple[int, int, int],
    now: float,
    beat: bool,
) -> Channel:
    """A `Channel` that acknowledges late: waking a process for that costs it several exchanges."""
    ack_delay_s = max(owner.detector.grain_s, owner.detector.heartbeat_s / 4)
    return Channel(owner, transport, address, label, now, beat, ack_delay_s, _FIRST_WINDOW)
