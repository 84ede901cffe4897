"""What keeps the sum of `mix` when a step ends badly.

A link that breaks in the middle of a step may leave one end with pieces mixed that the other has not. So
each end keeps what it has moved until the other confirms it. Once both are members of one view again, by
any path, an end with such moves asks how far the other got, and takes back the rest.

What is taken back is *carried*: it is added to the value of the next call. So is the change of a step whose
caller never got the result, and what rounding to 16 bits has taken off a result.
"""

import logging
from collections import deque
from typing import NamedTuple

from accgossip.node.network.links import Links
from accgossip.node.network.view import View
from accgossip.node.values.encoding import Numbers
from accgossip.wire.messages import Message

_log = logging.getLogger(__name__)

_KEPT_FORMS = 6
_KEPT_ACCOUNTS = 256
_KEPT_BYTES = 1 << 28
_KEPT_TALLIES = 4096


class Tally(Message, tag=69):
    """Flooded. It asks how far `node` got in its `session`, or with `answer` says that it got this far."""

    node: str
    session: int
    view: int
    answer: bool
    step: int
    taken: int
    """−1 if that node no longer knows."""


class Place(NamedTuple):
    """One piece of one part of a step's values."""

    part: int
    layout: str
    group: int
    piece: int


class Move(NamedTuple):
    """At one position of a step, this end has subtracted `h` from a piece, and added `flow`."""

    position: int
    place: Place
    h: Numbers
    flow: Numbers | None


class Carry:
    """The amounts that are owed to the next call of each form."""

    def __init__(self) -> None:
        self._owed: dict[tuple[int, str, int], dict[int, Numbers]] = {}

    def add(self, place: Place, amount: Numbers) -> None:
        owed = self._owed[place[:3]] = self._owed.pop(place[:3], {})
        owed[place.piece] = owed[place.piece] + amount if place.piece in owed else amount
        if len(self._owed) > _KEPT_FORMS:
            del self._owed[next(iter(self._owed))]

    def pay(self, place: Place, pieces: list[Numbers]) -> None:
        """Add to the pieces of a part what is owed to it."""
        for index, amount in self._owed.pop(place[:3], {}).items():
            pieces[index] += amount

    def clear(self) -> None:
        self._owed.clear()


class Account:
    """How far this end of one session has mixed, and the moves that the other end has not confirmed."""

    def __init__(self, neighbor: str, session: int) -> None:
        self.neighbor, self.session, self.their_session = neighbor, session, 0
        self.step, self.taken = -1, 0
        self.moves: deque[Move] = deque()

    def enter(self, step: int, their_session: int) -> None:
        """The other end has begun this step too, so it has finished all before."""
        self.step, self.taken, self.their_session = step, 0, their_session
        self.moves.clear()

    def record(self, position: int, move: Move | None, confirmed: int) -> None:
        self.taken = position + 1
        while self.moves and self.moves[0].position < confirmed:
            self.moves.popleft()
        if move and position >= confirmed:
            self.moves.append(move)


class Accounts:
    def __init__(self, links: Links, carry: Carry) -> None:
        self._links, self._carry = links, carry
        self._sessions = links.incarnation
        self._open: set[int] = set()
        self._closed: dict[int, Account] = {}
        self._seen: dict[Tally, None] = {}

    def open(self, neighbor: str) -> Account:
        self._sessions += 1
        self._open.add(self._sessions)
        return Account(neighbor, self._sessions)

    def close(self, account: Account) -> None:
        self._open.remove(account.session)
        self._closed[account.session] = account
        if len(self._closed) > _KEPT_ACCOUNTS:
            del self._closed[next(iter(self._closed))]
        held = 0
        for each in reversed(self._closed.values()):  # Most are of nodes that are gone for good.
            if held > _KEPT_BYTES:
                each.moves.clear()
            held += sum(2 * move.h.nbytes for move in each.moves)

    def ask(self, view: View, now: float) -> None:
        """In a new view."""
        for each in self._closed.values():
            if each.moves and each.neighbor in view.network.names:
                self.receive(None, Tally(each.neighbor, each.their_session, view.id, False, 0, 0), now)

    def receive(self, source: str | None, tally: Tally, now: float) -> None:
        if tally in self._seen:
            return
        self._seen[tally] = None
        if len(self._seen) > _KEPT_TALLIES:
            del self._seen[next(iter(self._seen))]
        if tally.answer or tally.node != self._links.name:
            self._links.flood(tally, now, source)
        elif tally.session not in self._open:  # Else it is about to end, and the next view brings a new one.
            own = self._closed.get(tally.session)
            progress = (own.step, own.taken) if own else (0, -1)
            self.receive(None, Tally(tally.node, tally.session, tally.view, True, *progress), now)
        for account in self._closed.values() if tally.answer else ():
            if (account.neighbor, account.their_session) == (tally.node, tally.session):
                self._settle(account, tally)

    def _settle(self, account: Account, theirs: Tally) -> None:
        moves, account.moves = account.moves, deque()
        ahead = [move for move in moves if (account.step, move.position) >= (theirs.step, theirs.taken)]
        if ahead and theirs.taken >= 0:
            _log.warning("%r takes back what it mixed as the link to %r broke", self._links.name, theirs.node)
            for move in ahead:
                self._carry.add(move.place, move.h if move.flow is None else move.h - move.flow)
