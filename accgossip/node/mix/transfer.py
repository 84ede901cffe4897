"""The two ends of `catch_up`: a neighbour that is waiting in a step sends its value."""

from accgossip.node.mix.messages import StatePiece, StateRequest
from accgossip.node.mix.partner import Partner
from accgossip.node.mix.values import Array, Values, from_wire, to_wire
from accgossip.node.network.links import Links

_BACKLOG_BYTES = 4 << 20


class Upload:
    """It sends no faster than the channel drains, so that no second copy of the value builds up."""

    def __init__(self, links: Links, partner: Partner, number: int, values: Values) -> None:
        self._links, self._partner, self._number = links, partner, number
        self._unsent = values.pieces[::-1]

    def advance(self, now: float) -> None:
        partner = self._partner
        while self._unsent and partner.up and self._links.up[partner.name].channel.backlog < _BACKLOG_BYTES:
            partner.send(StatePiece(self._number, *to_wire(self._unsent.pop())), now)


class Download:
    """It sends `request` at once, and expects `size` numbers."""

    def __init__(self, partner: Partner, request: StateRequest, size: int, now: float) -> None:
        self.partner, self.request, self._missing = partner, request, size
        self.pieces: list[Array] = []
        partner.send(request, now)

    @property
    def done(self) -> bool:
        return bool(self.pieces) and not self._missing

    def receive(self, partner: Partner, message: StatePiece) -> None:
        if partner is self.partner and message.number == self.request.number:
            count = min(self._missing, len(message.data) // (8 if message.wide else 4))
            self.pieces.append(from_wire(message.wide, message.data, count))
            self._missing -= self.pieces[-1].size
