"""One step: each piece passes along the node's links in their order, round after round."""

from accgossip.node.mix.exchange import Exchange, Stage
from accgossip.node.mix.values import Values


class Step:
    """Pieces move independently, so the second link starts as soon as the first has done one piece."""

    def __init__(self, number: int, values: Values, rounds: int, exchanges: list[Exchange]) -> None:
        self.number, self.values, self.exchanges = number, values, exchanges
        self._total, self._finished = rounds * len(values.pieces), 0
        self._ordered = False

    @property
    def done(self) -> bool:
        return self._finished == self._total

    def awaited(self) -> list[str]:
        """The neighbours that have not begun this step, or else those that owe a piece."""
        silent = [each for each in self.exchanges if each.stage in (Stage.OPENING, Stage.COMPARING)]
        owing = [each for each in self.exchanges if each.stage is Stage.MIXING and each.mixed < each.sent]
        return [each.partner.name for each in silent or owing]

    def advance(self, now: float) -> None:
        """Do all that the messages received so far allow."""
        for exchange in self.exchanges:
            if exchange.stage is Stage.OPENING:
                exchange.open(now)
        if not self._ordered:
            if any(each.terms is None and each.stage is Stage.OPENING for each in self.exchanges):
                return
            self.exchanges.sort(key=Exchange.order)
            self._ordered = True
        while not self.done and self._pass(now):
            pass

    def _pass(self, now: float) -> bool:
        before = self._progress()
        ready = min(self._finished + len(self.values.pieces), self._total)
        for exchange in self.exchanges:
            ready = exchange.advance(ready, now)
        for position in range(self._finished, ready):
            for exchange in self.exchanges:
                exchange.drift(position)
        self._finished = ready
        if all(each.stage is Stage.OVER and each.mixed <= ready for each in self.exchanges):
            self._finished = self._total
        return self._progress() > before

    def _progress(self) -> int:
        return self._finished + sum(each.sent + each.mixed for each in self.exchanges)
