"""The latest result, kept for a neighbour that missed its end or repeats its tag."""

from accgossip.node.average.request import Outcome, PieceMean
from accgossip.node.average.tolerance import pack_tolerances, unpack_tolerances
from accgossip.node.fetch import EVERY_PIECE, Fetch, Fetches, Held, Kind, Subject, Want
from accgossip.node.service import Host
from accgossip.node.values.encoding import Numbers
from accgossip.wire.codec import pack_record, unpack_record
from accgossip.wire.messages import Counted, Fields


class _AboutPiece(Fields):
    size: Counted
    ticks: int
    met: bytes


class _About(Fields):
    """An `Outcome` without its numbers."""

    layout: str
    members: tuple[str, ...]
    step: Counted
    pieces: list[_AboutPiece]


class Handover:
    """A node that is asked and lacks the result asks its own neighbours, so any holder in reach will do.

    It asks for every piece at once, since a holder that has its result may close at any moment. Pieces from
    different holders fit together: each is within the same bounds.
    """

    def __init__(self, peer: Host) -> None:
        self._links, self._fetches = peer.links, peer.service(Fetches)
        self._fetches.holders[Kind.RESULT] = self._held
        self._attempt = 0
        self.outcome: Outcome | None = None
        self.fetch: Fetch | None = None
        self._askers: dict[str, Want] = {}

    def follow(self, attempt: int) -> None:
        """Forget all about any success but this one."""
        if attempt != self._attempt:
            self._attempt, self.outcome, self._askers = attempt, None, {}
            self._end_fetch()

    def keep(self, outcome: Outcome, now: float) -> None:
        if outcome.attempt == self._attempt:
            self.outcome = outcome
            self._end_fetch()
            while self._askers:
                self._fetches.serve(*self._askers.popitem(), now)

    def want(self, now: float) -> None:
        if not self.fetch and not self.outcome:
            self.fetch = self._fetches.begin(Subject(Kind.RESULT, self._attempt), self, EVERY_PIECE)
            for name in self._links.up:
                self.fetch.ask(name, now)

    def link_up(self, name: str, now: float) -> None:
        if self.fetch:
            self.fetch.ask(name, now)

    def link_down(self, name: str) -> None:
        self._askers.pop(name, None)  # Another process of that name would number its fetches anew.

    def _end_fetch(self) -> None:
        self._fetches.end(self.fetch)
        self.fetch = None

    def _held(self, name: str, want: Want, now: float) -> Held | None:
        if want.subject.number != self._attempt:
            return None
        if not (outcome := self.outcome):
            self._askers[name] = want
            self.want(now)
            return None
        pieces = [
            _AboutPiece(len(each.numbers), each.ticks, pack_tolerances(each.met)) for each in outcome.pieces
        ]
        about = _About(outcome.layout, outcome.members, outcome.step, pieces)
        return Held(pack_record(about), len(pieces), lambda index: outcome.pieces[index].numbers)

    # As the `Taker` of its fetch

    def sizes(self, about: bytes, now: float) -> list[int]:
        self._about = unpack_record(about, _About)
        return [piece.size for piece in self._about.pieces]

    def fetched(self, pieces: list[Numbers], now: float) -> None:
        about = self._about
        means = [
            PieceMean(numbers, piece.ticks, unpack_tolerances(piece.met, piece.size))
            for numbers, piece in zip(pieces, about.pieces, strict=True)
        ]
        self.keep(Outcome(self._attempt, about.layout, about.members, about.step, means), now)
