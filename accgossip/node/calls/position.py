"""Where in their programs the callers of an average are. It keeps a loss from being averaged with a model.

A node that has restarted or been cut off comes back with more or fewer calls behind it than the others. Its
next call may join their present one if it is made at the same place in the program. Otherwise:

- In a loop that also mixes, under "continue", the callers are *apart*. Those that have made the fewest calls
  get their own value back, and the others wait, until the places or the counts agree.
- Elsewhere a caller has *strayed*, if it has missed an average, and one of the two has passed the other's
  line. It gets an error, and the others wait. Nodes with programs of their own never pass each other's lines.
"""

import sys
import traceback
from itertools import islice

from msgspec.structs import astuple, replace

from accgossip.node.calls.state import Attendance, CallState
from accgossip.node.network.view import digest
from accgossip.wire.messages import Counted, Fields

_FRAMES = 10


class Line(Fields):
    """Ids of where a call is made: the program's innermost line, and that together with its callers.

    The first also matches where a restarted program has come another way. The second tells apart the calls
    that go through one helper.
    """

    innermost: int
    whole: int


def call_line() -> Line:
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe(1)))
    outside = (
        each for each in frames if not each.f_globals.get("__name__", "").startswith("accgossip.node.")
    )
    lines = [(frame.f_code.co_name, frame.f_lineno) for frame in islice(outside, _FRAMES)]
    return Line(digest(*lines[:1]), digest(*lines))


class Counts(Fields):
    """The range of some callers' counts of calls without a tag."""

    fewest: Counted
    most: Counted
    site: int | None
    """An id of the line, the form and the place after a step that they share, if they do."""

    def joined(self, other: "Counts") -> "Counts":
        site = self.site if self.site == other.site else None
        return Counts(min(self.fewest, other.fewest), max(self.most, other.most), site)


class Caller(Fields):
    """It stands for all callers with its `line` and `attendance`."""

    name: str
    line: Line
    attendance: Attendance
    passed: tuple[int, ...]

    @property
    def key(self) -> tuple[int, int]:
        return self.attendance, self.line.whole

    def strays_from(self, other: "Caller") -> bool:
        if self.attendance is Attendance.FULL or self._doubt < other._doubt:
            return False
        return any(
            ours != theirs and (ours in other.passed or theirs in self.passed)
            for ours, theirs in zip(astuple(self.line), astuple(other.line), strict=True)
        )

    @property
    def _doubt(self) -> tuple[int, int, int]:
        """Of two callers, the one with less has the better claim to be at the members' call."""
        return self.attendance, -len(self.passed), self.line.whole


class Positions(Fields):
    """Where some callers are."""

    counts: Counts | None = None
    """None if all of them may join any call."""
    uncounted: bool = False
    """Whether one of them is new, and must be told the count."""
    first_step: Counted = 0
    """With `last_step`, the range of the numbers that their next steps would have."""
    last_step: Counted = 0
    callers: tuple[Caller, ...] = ()
    """Those without a tag."""
    least_place: int | None = None
    """With `most_reached`, the range of their cursors among the failed calls."""
    most_reached: Counted = 0

    @classmethod
    def of(cls, name: str, state: CallState, line: Line | None, site: int | None) -> "Positions":
        """Those of one caller. It has no `line` if it has a tag, and a `site` only under "continue"."""
        averages, untagged = state.averages, line is not None
        return cls(
            counts=None if site is None or averages is None else Counts(averages, averages, site),
            uncounted=averages is None,
            first_step=state.least_step,
            last_step=state.least_step,
            callers=() if line is None else (Caller(name, line, state.attendance, state.lines),),
            least_place=state.cursor.place if untagged else None,
            most_reached=state.cursor.reached if untagged else 0,
        )

    def joined(self, other: "Positions") -> "Positions":
        both = self.counts and other.counts and self.counts.joined(other.counts)
        callers = {each.key: each for each in self.callers}
        for caller in other.callers:
            known = callers.setdefault(caller.key, caller)
            if caller.passed != known.passed:
                callers[caller.key] = replace(known, passed=tuple({*known.passed, *caller.passed}))
        places = [each.least_place for each in (self, other) if each.least_place is not None]
        return Positions(
            counts=both or self.counts or other.counts,
            uncounted=self.uncounted or other.uncounted,
            first_step=min(self.first_step, other.first_step),
            last_step=max(self.last_step, other.last_step),
            callers=tuple(callers.values()),
            least_place=min(places, default=None),
            most_reached=max(self.most_reached, other.most_reached),
        )

    @property
    def in_one_call(self) -> bool:
        """Once it is false, it stays so whoever else is joined."""
        return not (self.uneven_failures or self.apart or self.strays)

    @property
    def uneven_failures(self) -> bool:
        """Whether one caller is passing over a failure that has ended a call of another."""
        return self.least_place is not None and self.least_place < self.most_reached

    @property
    def strays(self) -> dict[tuple[int, int], Caller]:
        """By the key of each caller that has strayed, a caller that it has strayed from."""
        missed = (each for each in self.callers if each.attendance is not Attendance.FULL)
        return {each.key: other for each in missed for other in self.callers if each.strays_from(other)}

    @property
    def fewest(self) -> int:
        return self.counts.fewest if self.counts else 0

    @property
    def apart(self) -> bool:
        counts = self.counts
        return bool(counts and counts.fewest < counts.most and counts.site is None and self.last_step > 0)
