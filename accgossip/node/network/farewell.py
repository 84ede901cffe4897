"""A node that has closed makes sure that one member which stays knows it, since its neighbours may not stay.

That member floods the news. If it closes too, it passes on all such news with its own.
"""

import math
from collections.abc import Iterable

from accgossip.node.network.inquiries import Farewell, FarewellReply
from accgossip.node.network.links import Links
from accgossip.node.network.view import Record

_AT_ONCE, _REPEAT_S = 8, 0.03


class Farewells:
    """It tells the `members` in turn of the `closed` records, for the links' grace at most."""

    def __init__(self, links: Links, closed: list[Record], members: Iterable[Record]) -> None:
        self._links, self._closed, self._ends_at = links, closed, math.inf
        self._repeat_at = -math.inf
        self._untold = {record.incarnation: record.address for record in members if record.address}

    def answered(self, reply: FarewellReply) -> None:
        if address := self._untold.pop(reply.to, None):
            self._links.contacts.hang_up(address)
            if reply.stays:
                self._untold.clear()

    def timer(self, now: float) -> float:
        """Do what is due, and return when more will be. That is never once the node may end."""
        contacts, self._ends_at = self._links.contacts, min(self._ends_at, now + self._links.grace_s)
        if now >= self._repeat_at:
            self._repeat_at = now + _REPEAT_S
            for incarnation, address in list(self._untold.items())[:_AT_ONCE]:
                contacts.ask(address, Farewell(incarnation, self._closed), now)
                if contacts.trouble(address):
                    self.answered(FarewellReply(incarnation, stays=False))
        return self._repeat_at if self._untold and now < self._ends_at else math.inf
