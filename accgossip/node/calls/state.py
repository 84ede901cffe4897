"""Which call this node is in. The verbs read `CallState`, and change it only through its transitions.

A program makes two kinds of call that must meet those of other nodes:

- A *step* is a call of `mix` or `exchange`. Every step has a number, even one that fails, and a link pairs
  equal numbers only. A node that joins, or is far behind, jumps to the number of its neighbours.
- An *average* meets the calls of all members. The `cursor` matches them by the ledger. The counts here
  tell where in its loop a program is, for those that have missed some (`position.py`).

The two are kept in line, so that workers in different verbs do not wait for each other for good: after an
average, all its members go on from the step of the one that is furthest ahead.
"""

import logging
from collections.abc import Sequence
from enum import Enum, IntEnum, auto
from typing import NamedTuple

from accgossip.node.calls.cursor import Cursor
from accgossip.wire.messages import Counted, Fields

_log = logging.getLogger(__name__)

_KEPT_LINES = 32
_LONGEST_LAG = 16
"""A node that is more steps than this behind a neighbour jumps ahead, rather than keep it waiting."""


class Stage(Enum):
    """NEW → STARTING when `catch_up` finds nothing to take. Either → IN_JOB at a step, or with a value."""

    NEW = auto()
    """It may have missed any number of steps, so a jump gives it its neighbours' count."""
    STARTING = auto()
    """`catch_up` has told the program its count, which a jump must leave alone."""
    IN_JOB = auto()
    """It holds a value of a running job. There is no way back."""


class Presence(Enum):
    """PRESENT → either of the others, and back at this node's next step."""

    PRESENT = auto()
    CATCHING_UP = auto()
    """The others' averages do not count on it. That also ends if `catch_up` takes no value."""
    SITTING_OUT = auto()
    """The neighbours' steps go on without it, up to their next average."""


class Attendance(IntEnum):
    """Whether the others have averaged without a node. If so, its k-th call may not be theirs."""

    FULL = 0
    MISSED_EARLIER = 1
    MISSED_LATEST = 2


class Progress(Fields):
    """How far a program had come when it began a step."""

    made: Counted
    """Its steps before this one. After a jump, that is fewer than the step's number."""
    jumped_at: Counted
    """The step to which it last jumped, or 0."""
    successes: Counted
    """How many averages it knew to have succeeded."""
    averages: Counted | None
    """Its `CallState.averages`."""


class NeighborAt(NamedTuple):
    """The first step in which a neighbour may still take part, and the count with which its session began."""

    step: int
    made: int


class CallState:
    def __init__(self, name: str, cursor: Cursor) -> None:
        self._name, self.cursor = name, cursor
        self.stage, self.presence = Stage.NEW, Presence.PRESENT
        self.next_step = 0
        """No step of this node has had this number, or a later one."""
        self.least_step = 0
        """Other nodes have been promised that its next step has at least this number. It never falls."""
        self.made = 0
        """The steps of this program, or of the job whose value it has taken."""
        self.has_mixed = False
        self.averages: int | None = None
        """This program's calls of `average` without a tag, counted as the others count. None until known."""
        self.averages_since_step: int | None = None
        """Its calls of `average` since its last step. None exactly until its first step."""
        self.lines: tuple[int, ...] = ()
        """Where in its program it has made averages without a tag: the first such lines, and the latest."""
        self._has_missed = False
        self._excused_success = 0
        self._jumped_at = 0
        self._averages_at_next_step: int | None = None
        self._sits_out_through = 0

    @property
    def successes(self) -> int:
        """How many averages have succeeded in the network, as far as this node knows."""
        return self.cursor.ledger.success.calls

    @property
    def upcoming_step(self) -> int:
        """The number of this node's next step, unless it jumps."""
        return max(self.next_step, self.least_step)

    @property
    def attendance(self) -> Attendance:
        if self.cursor.missed_latest and self.cursor.ledger.success.attempt != self._excused_success:
            return Attendance.MISSED_LATEST
        return Attendance.MISSED_EARLIER if self._has_missed else Attendance.FULL

    def sits_out(self, theirs: Progress) -> bool:
        """Whether this node takes no part in a neighbour's step, whatever call it is in."""
        return self.presence is Presence.SITTING_OUT and theirs.successes <= self._sits_out_through

    # Steps

    def step_called(self) -> None:
        self.presence = Presence.PRESENT

    def step_taken(self, neighbors: Sequence[NeighborAt], mixes: bool) -> tuple[int, Progress]:
        """A step begins. It gives the step's number, and what the neighbours are told."""
        number = self.step_skipped(neighbors)
        self.stage = Stage.IN_JOB
        self.has_mixed |= mixes
        return number, Progress(self.made - 1, self._jumped_at, self.successes, self.averages)

    def step_skipped(self, neighbors: Sequence[NeighborAt]) -> int:
        """A call has failed before its step began. It takes a number all the same."""
        if self._averages_at_next_step is not None:  # Only now, since a loop may average before it steps.
            self.averages, self._averages_at_next_step = self._averages_at_next_step, None
            # The program has gone on from the others' step, so it is where they are.
            self._has_missed, self._excused_success = False, self.cursor.ledger.success.attempt
        number = self.upcoming_step
        if neighbors:
            first, last = min(neighbors).step, max(neighbors).step
            # After an average, a neighbour that is ahead will not come back for the steps in between.
            number = last if self.averages_since_step or last > first + _LONGEST_LAG else first
        if number > self.next_step:
            _log.info("%r joins its neighbours at step %d", self._name, number)
            self._jumped_at = number
            if self.stage is Stage.NEW and not self.made:
                self.made = min((neighbor.made for neighbor in neighbors), default=0)
        self.next_step = self.least_step = number + 1
        self.made += 1
        self.averages_since_step = 0
        return number

    def step_promised(self, number: int) -> None:
        """The next step will have at least this number. `next_step` stays, as neighbours may wait in it."""
        self.least_step = max(self.least_step, number)

    def stopped_mixing(self) -> None:
        if self.presence is not Presence.SITTING_OUT:
            self.presence, self._sits_out_through = Presence.SITTING_OUT, self.successes

    # Averages

    def attempt_joined(self) -> None:
        self._has_missed = self.attendance is not Attendance.FULL

    def average_ended(self, tagged: bool, lines: Sequence[int] = (), strayed: bool = False) -> None:
        """However it ended. The cursor has been told how, unless the call was another than the members'."""
        if self.averages_since_step is not None:
            self.averages_since_step += 1
        if not tagged and not (strayed and self.averages is None):
            self.averages = (self.averages or 0) + 1
        for line in lines:
            if line not in self.lines:
                first, later = self.lines[:_KEPT_LINES], self.lines[_KEPT_LINES:]
                self.lines = (*first, *later[-_KEPT_LINES:], line)

    def averages_learned(self, count: int) -> None:
        """The others have made so many. A node that has a count of its own keeps that."""
        if self.averages is None:
            self.averages = count

    # Catching up

    def stepped_aside(self) -> None:
        """`catch_up` has waited long, and the others may be waiting for this node in `average`."""
        self.presence = Presence.CATCHING_UP

    def came_back(self) -> None:
        """`catch_up` takes no value, so the others' averages count on this node again."""
        if self.presence is Presence.CATCHING_UP:
            self.presence = Presence.PRESENT

    def started_job(self, theirs: Progress | None) -> None:
        """Nothing has been mixed without this node's own value. A neighbour may wait in its first step."""
        if self.stage is Stage.NEW:
            self.stage = Stage.STARTING
        if theirs:
            self._averages_at_next_step = theirs.averages

    def caught_up(self, step: int, theirs: Progress) -> None:
        """It has taken the value of a neighbour that waits for it in this step."""
        self.stage = Stage.IN_JOB
        self.next_step, self.made, self._averages_at_next_step = step, theirs.made, theirs.averages
