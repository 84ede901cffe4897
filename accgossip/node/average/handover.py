"""The latest result, kept for a neighbour that missed its end or repeats its tag."""

import json
import math

from accgossip.node.average.messages import ResultPiece, WantResult
from accgossip.node.average.request import Outcome, PieceMean
from accgossip.node.average.tolerance import pack_tolerances, unpack_tolerances
from accgossip.node.network.links import Links
from accgossip.node.values.encoding import pack, unpack
from accgossip.wire.codec import WireError


class Handover:
    """A node that is asked and lacks the result asks its own neighbours, so any holder in reach will do."""

    def __init__(self, links: Links) -> None:
        self._links = links
        self._attempt = 0
        self.outcome: Outcome | None = None
        self.heard_at = -math.inf
        """When the latest piece came."""
        self._wanted = False
        self._askers: set[str] = set()
        self._pieces: dict[int, PieceMean] = {}

    def follow(self, attempt: int) -> None:
        """Forget all about any success but this one."""
        if attempt != self._attempt:
            self._attempt, self.outcome, self._wanted = attempt, None, False
            self._askers, self._pieces = set(), {}

    def keep(self, outcome: Outcome, now: float) -> None:
        if outcome.attempt == self._attempt:
            self.outcome, self._wanted, self._pieces = outcome, False, {}
            while self._askers:
                self._send(self._askers.pop(), outcome, now)

    def want(self, now: float) -> None:
        if not self._wanted and not self.outcome:
            self._wanted = True
            self._links.flood(WantResult(self._attempt), now)

    def link_up(self, name: str, now: float) -> None:
        if self._wanted:
            self._links.send(name, WantResult(self._attempt), now)

    def receive(self, name: str, message: WantResult | ResultPiece, now: float) -> None:
        if message.attempt != self._attempt:
            return
        if isinstance(message, ResultPiece):
            if self._wanted:
                self._add(message, now)
        elif self.outcome:
            self._send(name, self.outcome, now)
        else:
            self._askers.add(name)
            self.want(now)

    def _send(self, name: str, outcome: Outcome, now: float) -> None:
        about = outcome.attempt, outcome.layout, json.dumps(outcome.members), outcome.step
        for index, (numbers, ticks, met) in enumerate(outcome.pieces):
            mean = ticks, pack_tolerances(met), len(numbers), pack(numbers)
            self._links.send(name, ResultPiece(*about, index, len(outcome.pieces), *mean), now)

    def _add(self, got: ResultPiece, now: float) -> None:
        """Pieces from different holders fit together: each is within the same bounds."""
        if not 0 <= got.piece < got.pieces:
            raise WireError("a piece out of range")
        numbers, met = unpack(got.numbers, got.size), unpack_tolerances(got.met, got.size)
        self._pieces[got.piece], self.heard_at = PieceMean(numbers, got.ticks, met), now
        if all(index in self._pieces for index in reversed(range(got.pieces))):
            try:
                members = tuple(map(str, json.loads(got.members)))
            except (ValueError, TypeError, RecursionError):
                raise WireError("unreadable members") from None
            pieces = [self._pieces[index] for index in range(got.pieces)]
            self.keep(Outcome(got.attempt, got.layout, members, got.step, pieces), now)
