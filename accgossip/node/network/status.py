"""How a node sees its network, and how someone who is no member asks for that."""

import json
import math
import os
import time
from collections.abc import Iterable, Mapping
from typing import Any

from accgossip.errors import InputError, NetworkError
from accgossip.node.network.inquiries import StatusReply, StatusRequest
from accgossip.node.network.links import Links
from accgossip.node.network.view import Record
from accgossip.wire import addresses
from accgossip.wire.codec import WireError, encode
from accgossip.wire.keys import read_key
from accgossip.wire.loop import drive
from accgossip.wire.messages import Frame
from accgossip.wire.sockets import ZmqTransport
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Trouble

_REPEAT_S = 0.2
_FIELDS: dict[str, dict[str, tuple[type, ...]]] = {
    "members": {"name": (str,), "address": (str, type(None)), "links": (list,)},
    "links": {"name": (str,), "round_trip_ms": (float, type(None))},
    "failures": {"seconds_ago": (float,), "what": (str,)},
}


def describe(
    links: Links,
    members: Mapping[int, Record],
    failures: Iterable[tuple[float, str]],
    notices: list[str],
    now: float,
) -> StatusReply:
    """The status of the node that has these links."""
    status = {
        "node": links.name,
        "members": [
            {
                "name": record.name,
                "address": record.address or None,
                "links": sorted(members[other].name for other in record.up if other in members),
            }
            for record in sorted(members.values(), key=lambda record: record.name)
        ]
        or [{"name": links.name, "address": None, "links": []}],
        "links": [
            {"name": name, "round_trip_ms": None if link.round_trip_s is None else 1e3 * link.round_trip_s}
            for name, link in sorted(links.up.items())
        ],
        "failures": [{"seconds_ago": round(now - at, 3), "what": what} for at, what in failures],
        "notices": notices,
    }
    return StatusReply(json.dumps(status))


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
        sockets.read_replies(address, True)
        sockets.probe(address, timeout_s)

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
        try:
            status = json.loads(frame.message.status)
            well_formed = (type(status["node"]), type(status["notices"])) == (str, list) and all(
                type(row[field]) in types
                for part, fields in _FIELDS.items()
                for row in status[part]
                for field, types in fields.items()
            )
        except (ValueError, TypeError, KeyError, RecursionError):
            well_formed = False
        if not well_formed:
            raise WireError("an unreadable status")
        self.status, self.done = status, True
