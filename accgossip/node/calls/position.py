"""Which call of a loop an average is, for programs that also mix and go on after a failure.

A worker that has been cut off comes back with more or fewer calls behind it than the others. Its next call
may join their present one if it is made at the same place in the loop. If it is not, a loss would be
averaged with a model. The workers that have made the fewest calls then get their own value back, and the
others wait, until the places or the counts agree.
"""

import sys
from typing import Any

from accgossip.node.calls.state import CallState
from accgossip.node.network.view import digest
from accgossip.wire.messages import Counted, Fields

_FRAMES = 12


def call_site(*facts: Any) -> int:
    """An id of the lines of the program that are making this call, and of these facts about it."""
    frame = sys._getframe(1)
    lines: list[tuple[str, int]] = []
    while frame.f_back and len(lines) < _FRAMES:
        frame = frame.f_back
        lines.append((frame.f_code.co_name, frame.f_lineno))
    return digest(*facts, *lines)


class Counts(Fields):
    """The range of some callers' counts of calls without a tag."""

    fewest: Counted
    most: Counted
    site: int | None
    """The `call_site` that they share, if they do."""

    def joined(self, other: "Counts") -> "Counts":
        site = self.site if self.site == other.site else None
        return Counts(min(self.fewest, other.fewest), max(self.most, other.most), site)


class Positions(Fields):
    """Where some callers are."""

    counts: Counts | None = None
    """None if all of them may join any call."""
    uncounted: bool = False
    """Whether one of them is new, and must be told the count."""
    first_step: Counted = 0
    """With `last_step`, the range of the numbers that their next steps would have."""
    last_step: Counted = 0

    @classmethod
    def of(cls, state: CallState, site: int | None) -> "Positions":
        """Those of one caller. Without a `site`, it may join any call."""
        averages = state.averages
        counts = None if site is None or averages is None else Counts(averages, averages, site)
        return cls(counts, averages is None, state.least_step, state.least_step)

    def joined(self, other: "Positions") -> "Positions":
        both = self.counts and other.counts and self.counts.joined(other.counts)
        return Positions(
            counts=both or self.counts or other.counts,
            uncounted=self.uncounted or other.uncounted,
            first_step=min(self.first_step, other.first_step),
            last_step=max(self.last_step, other.last_step),
        )

    @property
    def fewest(self) -> int:
        return self.counts.fewest if self.counts else 0

    @property
    def apart(self) -> bool:
        counts = self.counts
        return bool(counts and counts.fewest < counts.most and counts.site is None and self.last_step > 0)
