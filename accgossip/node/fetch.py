"""Fetch a value that a neighbour holds, piece by piece: a result of `average`, or a value to catch up with.

The holder keeps nothing about a fetch. Each request says which pieces it wants, and a holder that no longer
has the value does not answer.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

from accgossip.node.network.links import Links
from accgossip.node.service import Host, Service
from accgossip.node.values.encoding import Numbers, pack, unpack
from accgossip.wire.messages import Counted, Fields, Message

EVERY_PIECE = 1 << 32


class Kind(IntEnum):
    RESULT = 0
    STEP = 1
    OFFER = 2


class Subject(Fields):
    """What is fetched: the result of the attempt `number`, the value in that step, or an offer made there."""

    kind: Kind
    number: int
    name: str = ""


class Want(Message, tag=56):
    """Asks for the pieces from `start` up to `stop`, or as many of them as there are."""

    fetch: int
    subject: Subject
    start: Counted
    stop: Counted


class Given(Message, tag=57):
    """One piece, for the fetch of this number. The first also says what the value is."""

    fetch: int
    piece: int
    about: bytes
    numbers: bytes


class Held(NamedTuple):
    about: bytes
    pieces: int
    read: Callable[[int], Numbers]


Holder = Callable[[str, Want, float], Held | None]
"""`holder(the neighbour that asks, its request, now)` gives the value, if this node has it."""


class Taker(Protocol):
    def sizes(self, about: bytes, now: float) -> list[int]:
        """Those of the pieces, or none if the value is not wanted after all. Raises WireError."""

    def fetched(self, pieces: list[Numbers], now: float) -> None: ...


class Fetch:
    """At most `window` pieces are asked for at a time. Those of different holders must fit together."""

    def __init__(self, links: Links, number: int, subject: Subject, taker: Taker, window: int) -> None:
        self._links, self.number, self._subject = links, number, subject
        self._taker, self._window = taker, window
        self._sizes: list[int] = []
        self._pieces: list[Numbers] = []
        self.heard_at: float | None = None
        """When the latest piece came."""

    def ask(self, name: str, now: float) -> None:
        self._links.send(name, Want(self.number, self._subject, 0, self._window), now)

    def receive(self, name: str, given: Given, now: float) -> None:
        self.heard_at = now
        if given.piece != len(self._pieces):
            return  # Another holder has been faster.
        if not self._pieces:
            self._sizes = self._taker.sizes(given.about, now)
        if given.piece >= len(self._sizes):
            return
        self._pieces.append(unpack(given.numbers, self._sizes[given.piece]))
        following = given.piece + self._window
        if following < len(self._sizes):
            self._links.send(name, Want(self.number, self._subject, following, following + 1), now)
        if len(self._pieces) == len(self._sizes):
            self._taker.fetched(self._pieces, now)


class Fetches(Service):
    MESSAGES = (Want, Given)

    def __init__(self, peer: Host) -> None:
        super().__init__(peer)
        self.holders: dict[Kind, Holder] = {}
        self._running: dict[int, Fetch] = {}
        self._begun = 0

    def begin(self, subject: Subject, taker: Taker, window: int) -> Fetch:
        """The fetch lasts until it is passed to `end`."""
        self._begun += 1
        fetch = self._running[self._begun] = Fetch(self.peer.links, self._begun, subject, taker, window)
        return fetch

    def end(self, fetch: Fetch | None) -> None:
        if fetch:
            self._running.pop(fetch.number, None)

    def receive(self, name: str, message: Any, now: float) -> None:
        if isinstance(message, Want):
            self.serve(name, message, now)
        elif fetch := self._running.get(message.fetch):
            fetch.receive(name, message, now)

    def serve(self, name: str, want: Want, now: float) -> None:
        if held := self.holders[want.subject.kind](name, want, now):
            for index in range(want.start, min(want.stop, held.pieces)):
                given = Given(want.fetch, index, b"" if index else held.about, pack(held.read(index)))
                self.peer.links.send(name, given, now)
