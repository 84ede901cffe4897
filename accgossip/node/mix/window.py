"""How many pieces one end of a link may be ahead of the other.

Each piece in flight costs memory at both ends, so there are few unless the link's round trip is long.
Pings find that out. The pieces' own delays cannot, since busy workers make any link look long.
"""

_LEAST, _ON_A_LONG_LINK, _SHARE = 2, 16, 8
_LONG_ROUND_TRIP_S = 0.015
_PINGS = 12


class Window:
    """A link is long once `_PINGS` pings in a row were slow, and short for good after one that was not."""

    def __init__(self) -> None:
        self._sent_at: float | None = None
        self._slow_pings, self._short = 0, False

    def size(self, pieces: int) -> int:
        long = self._slow_pings >= _PINGS and not self._short
        return max(_ON_A_LONG_LINK if long else _LEAST, pieces // _SHARE)

    def start_ping(self, now: float) -> bool:
        """Whether a ping should be sent now. If so, it counts as sent."""
        if self._short or self._sent_at is not None:
            return False
        self._sent_at = now
        return True

    def end_ping(self, now: float) -> bool:
        """Take in an answer, and say whether more are needed at once."""
        if self._sent_at is not None:
            self._short = now - self._sent_at < _LONG_ROUND_TRIP_S
            self._sent_at, self._slow_pings = None, self._slow_pings + 1
        return self._slow_pings < _PINGS
