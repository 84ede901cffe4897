"""What a node remembers of the members that have gone. It is bounded, however many come and go."""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass

from accgossip.node.network.view import JoinStage, Record, digest

MOST_REMEMBERED = 64
_MOST_FAILURES = 16
_CLOSED, _ALONE = -2.0, -1.0


@dataclass(frozen=True, slots=True)
class Departed:
    record: Record
    """The last that it published."""
    group: float
    """The time at which it was lost together with others, or else `_CLOSED` or `_ALONE`."""
    witnessed: bool
    """Whether it closed, or a member that is still here had a link to it. If not, it may well be running."""

    @property
    def closed(self) -> bool:
        return self.group == _CLOSED


class Departures:
    def __init__(self, own: int) -> None:
        self._own = own
        self.remembered: dict[str, Departed] = {}
        """By name, oldest first. A name that comes back is taken out."""
        self.failures: deque[tuple[float, str]] = deque(maxlen=_MOST_FAILURES)
        """The latest failures of members and links, each with its time."""
        self._seen: set[int] = set()

    def follow(
        self, records: Mapping[int, Record], reached: Mapping[int, Record], settled: bool, now: float
    ) -> list[Departed]:
        """Note who is in reach, and return those that have just gone, even if not all are remembered."""
        self._seen.update(reached)
        if not settled:  # A member can be out of reach for a moment, until the record of a new link comes.
            return []
        gone = [records[each] for each in sorted(self._seen - reached.keys()) if each in records]
        self._seen = set(reached)
        if not gone and not self.remembered:
            return []
        together = sum(record.stage != JoinStage.CLOSED for record in gone) > 1
        departed = []
        # Each member takes them in its own order, so that different ones are remembered of a large group.
        for record in sorted(gone, key=lambda record: digest(self._own, record.incarnation)):
            closed = record.stage == JoinStage.CLOSED
            group = _CLOSED if closed else now if together else _ALONE
            witnessed = closed or any(other in reached for other in record.up)
            self.remembered.pop(record.name, None)
            departed.append(Departed(record, group, witnessed))
            self.remembered[record.name] = departed[-1]
            if not closed:
                self.failures.append((now, f"{record.name!r} was lost"))
        for name, each in self.remembered.items():
            last = records.get(each.record.incarnation)
            if last and last.stage == JoinStage.CLOSED and not each.closed:  # The news has come late.
                self.remembered[name] = Departed(last, _CLOSED, witnessed=True)
                untrue = [failure for failure in self.failures if failure[1] == f"{name!r} was lost"]
                if untrue:
                    self.failures.remove(untrue[-1])
        for record in reached.values():
            self.remembered.pop(record.name, None)
        departed = [each for each in departed if each.record.name in self.remembered]
        while len(self.remembered) > MOST_REMEMBERED:
            self._forget_one()
        return departed

    def _forget_one(self) -> None:
        """The oldest that closed, or else the oldest of the largest group.

        So the far side of a partition is not forgotten, however many members come and go while it lasts.
        """
        sizes = Counter(each.group for each in self.remembered.values())
        group = _CLOSED if _CLOSED in sizes else sizes.most_common(1)[0][0]
        del self.remembered[next(name for name, each in self.remembered.items() if each.group == group)]
