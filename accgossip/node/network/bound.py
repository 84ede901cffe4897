"""Sockets that are bound before their node is made, so that its neighbours can be told the address."""

import math
from typing import NamedTuple, Self

from accgossip.wire.emulation import EmulatedLinks
from accgossip.wire.sockets import ZmqTransport


class BoundAddress(str):
    """The address of `sockets`. Given to `Node` as `listen`, it hands them over, and the node binds none.

    It is a string, so that it passes through the `__init__` of a user's subclass like any other address.
    """

    sockets: ZmqTransport
    emulated: EmulatedLinks | None
    """If there are any, every message to a neighbour passes through them."""

    def __new__(cls, sockets: ZmqTransport, emulated: EmulatedLinks | None) -> Self:
        address = super().__new__(cls, sockets.address)
        address.sockets, address.emulated = sockets, emulated
        return address


class Emulation(NamedTuple):
    """The delay, loss and bandwidth of every link. The defaults stand for the real links."""

    delay_s: float = 0.0
    loss: float = 0.0
    bytes_per_s: float = math.inf
    seed: int = 0

    def links(self, sockets: ZmqTransport, node: str) -> EmulatedLinks | None:
        """The emulated links of `node`, or None if there is nothing to emulate."""
        if not (self.delay_s or self.loss or self.bytes_per_s < math.inf):
            return None
        return EmulatedLinks(sockets, self.delay_s, self.loss, f"{self.seed} {node}", self.bytes_per_s)
