"""The latest result, kept for a neighbour that missed its end or repeats its tag."""

import json
import math

from accgossip.node.average.messages import ResultPiece, WantResult
from accgossip.node.average.request import SEGMENT, Outcome
from accgossip.node.average.tolerance import checked_bounds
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
        self._pieces: dict[int, ResultPiece] = {}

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
        about = outcome.attempt, outcome.layout, json.dumps(outcome.members), outcome.ticks, outcome.step
        size = sum(map(len, outcome.pieces))
        for segment, numbers in enumerate(outcome.pieces):
            self._links.send(name, ResultPiece(*about, outcome.bounds, segment, size, pack(numbers)), now)

    def _add(self, piece: ResultPiece, now: float) -> None:
        """Pieces from different holders fit together: each is within the same bounds."""
        count = max(1, -(-piece.size // SEGMENT))
        if not 0 <= piece.segment < count:
            raise WireError("a piece out of range")
        self._pieces[piece.segment], self.heard_at = piece, now
        if not all(segment in self._pieces for segment in reversed(range(count))):
            return
        try:
            members = tuple(map(str, json.loads(piece.members)))
        except (ValueError, TypeError, RecursionError):
            raise WireError("unreadable members") from None
        pieces = [
            unpack(self._pieces[k].numbers, min(SEGMENT, piece.size - k * SEGMENT)) for k in range(count)
        ]
        bounds = checked_bounds(piece.bounds)
        about = piece.attempt, piece.layout, members, piece.ticks, piece.step
        self.keep(Outcome(*about, bounds, pieces, True), now)
