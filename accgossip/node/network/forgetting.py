"""The names of the nodes that no call needs any more. Every member has the same table.

The latest entry for a name holds. A node that finds its own name forgotten has come back, and says so.
"""

from typing import NamedTuple

from accgossip.node.network.links import Links
from accgossip.wire.messages import Counted, Message, Name

_MOST_ENTRIES = 1024


class Entry(NamedTuple):
    serial: Counted
    """Greater than that of every entry which its author knew."""
    name: Name
    is_forgotten: bool


class Forgotten(Message, tag=94):
    """Flooded, and sent whole along each new link."""

    entries: list[Entry]


class Forgetting:
    def __init__(self, links: Links) -> None:
        self._links = links
        self._entries: dict[str, Entry] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._entries and self._entries[name].is_forgotten

    def announce(self, name: str, is_forgotten: bool, now: float) -> None:
        serial = 1 + max((entry.serial for entry in self._entries.values()), default=0)
        self.merge(None, [Entry(serial, name, is_forgotten)], now)

    def merge(self, source: str | None, entries: list[Entry], now: float) -> None:
        known = self._entries
        kept = sorted({*known.values(), *entries})
        self._entries = {entry.name: entry for entry in kept[-_MOST_ENTRIES:]}
        if news := [entry for name, entry in self._entries.items() if entry != known.get(name)]:
            self._links.flood(Forgotten(news), now, source)
        if self._links.name in self:
            self.announce(self._links.name, False, now)

    def link_up(self, name: str, now: float) -> None:
        if self._entries:
            self._links.send(name, Forgotten(list(self._entries.values())), now)
