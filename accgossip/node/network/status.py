"""How a node sees its network, and how someone who is no member asks for that."""

import math
import os
import time
from typing import Any

from msgspec.structs import asdict

from accgossip.errors import InputError, NetworkError
from accgossip.node.network.blockers import notices
from accgossip.node.network.inquiries import LinkStatus, MemberStatus, PastFailure, StatusReply, StatusRequest
from accgossip.node.network.membership import Membership
from accgossip.wire import addresses
from accgossip.wire.codec import WireError, encode
from accgossip.wire.keys import read_key
from accgossip.wire.loop import drive
from accgossip.wire.messages import Fields, Frame
from accgossip.wire.sockets import ZmqTransport
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Trouble

_REPEAT_S = 0.2


def describe(membership: Membership, now: float) -> StatusReply:
    links, reached = membership.links, membership.reached
    members = [
        MemberStatus(
            record.name,
            record.address or None,
            sorted(reached[other].name for other in record.up if other in reached),
        )
        for record in sorted(reached.values(), key=lambda record: record.name)
    ]
    return StatusReply(
        node=links.name,
        joined=membership.has_joined,
        members=members or [MemberStatus(links.name, None, [])],
        links=[
            LinkStatus(name, None if link.round_trip_s is None else 1e3 * link.round_trip_s)
            for name, link in sorted(links.up.items())
        ],
        failures=[PastFailure(round(now - at, 3), what) for at, what in membership.departures.failures],
        notices=notices(membership),
    )


def as_json(value: Any) -> Any:
    """A status with its fields by name, though it travels as arrays."""
    if isinstance(value, Fields):
        return {name: as_json(field) for name, field in asdict(value).items()}
    return [as_json(item) for item in value] if isinstance(value, list) else value


def ask_status(address: str, key: str | os.PathLike[str] | None, timeout_s: float) -> dict[str, Any]:
    """The status of the node at an address.

    Raises InputError if it has another key or protocol version, and NetworkError if it does not answer.
    """
    address = addresses.parse_peer(address)
    with ZmqTransport(None, None if key is None else read_key(key), duplex=True) as sockets:
        asker = _Asker(sockets, address, timeout_s, time.monotonic())
        drive(asker, sockets)
    if asker.status is not None:
        return asker.status
    if asker.trouble:
        raise (InputError if asker.trouble.refused else NetworkError)(asker.trouble.text)
    raise NetworkError(f"the process at {address} gave no status in {timeout_s:g} s: it is busy, or no node")


class _Asker(StateMachine):
    def __init__(self, sockets: ZmqTransport, address: str, timeout_s: float, now: float) -> None:
        super().__init__(timeout_s, now)
        self._sockets, self._address, self._ends_at = sockets, address, now + timeout_s
        self.status: dict[str, Any] | None = None
        self.trouble: Trouble | None = None
        # In the other order the first connection is replaced at once, and may still take the replies.
        sockets.probe(address, timeout_s)
        sockets.read_replies(address, True)

    def _timer(self, now: float) -> float:
        self.trouble = self._sockets.trouble(self._address)
        if now >= self._ends_at or (self.trouble and self.trouble.refused):
            self.done = True
            return math.inf
        self._sockets.send(self._address, encode(0, 0, 0, 0, StatusRequest()))
        return min(now + _REPEAT_S, self._ends_at)

    def _receive(self, frame: Frame, now: float) -> None:
        if not isinstance(frame.message, StatusReply):
            raise WireError("not a status")
        self.status, self.done = as_json(frame.message), True
