"""Which call of a loop an average is, for programs that also mix and go on after a failure.

A worker that has been cut off comes back with more or fewer calls behind it than the others. Its next call
may join their present one if it is made at the same place in the loop. If it is not, a loss would be
averaged with a model. The workers that have made the fewest calls then get their own value back, and the
others wait, until the places or the counts agree.
"""

import sys
from typing import Any, NamedTuple

from accgossip.node.network.view import digest

_FRAMES = 12


def call_site(*facts: Any) -> int:
    """An id of the lines of the program that are making this call, and of these facts about it."""
    frame = sys._getframe(1)
    lines: list[tuple[str, int]] = []
    while frame.f_back and len(lines) < _FRAMES:
        frame = frame.f_back
        lines.append((frame.f_code.co_name, frame.f_lineno))
    return digest(*facts, *lines) or 1


class Positions(NamedTuple):
    """Where some callers are. With no arguments, it stands for a caller that may join any call."""

    fewest: int = -1
    """With `most`, the range of their counts of calls without a tag."""
    most: int = -1
    site: int = 0
    """The `call_site` that they share, or 0."""
    uncounted: bool = False
    """Whether one of them is new, and must be told the count."""
    first_step: int = 0
    """With `last_step`, the range of the numbers that their next steps would have."""
    last_step: int = 0

    def joined(self, other: "Positions") -> "Positions":
        shared = (
            self.uncounted or other.uncounted,
            min(self.first_step, other.first_step),
            max(self.last_step, other.last_step),
        )
        if self.fewest < 0 or other.fewest < 0:
            return Positions(*max(self, other)[:3], *shared)
        site = self.site if self.site == other.site else 0
        return Positions(min(self.fewest, other.fewest), max(self.most, other.most), site, *shared)

    @property
    def apart(self) -> bool:
        return self.fewest < self.most and not self.site and self.last_step > 0
