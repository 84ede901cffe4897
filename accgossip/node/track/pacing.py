"""When the asking end of a link sends its requests, and how bold an exchange its timing allows.

No node waits for one neighbour before it serves another, so an exchange may rest on an estimate that
has changed since. Two measures keep that stable. An exchange that overlaps others at its node moves a
smaller share of the gap, and momentum acts more slowly on a link that is slow or late.
"""

import heapq
import itertools
import math
import random
from collections import OrderedDict, defaultdict
from collections.abc import Callable

DEFAULT_INTERVAL_S = 0.05
_JITTER = 0.2
_SMOOTHING = 0.2
_LAG_WEIGHT = 2.0
MOST_OPEN = 64
"""Exchanges with one neighbour at a time, so that many trackers cannot crowd out the node's other calls."""


class RequestQueue:
    """The requests of all of a node's trackers, in order of time. `wake_by` asks for a call of `timer`."""

    def __init__(self, chance: random.Random, wake_by: Callable[[float], None]) -> None:
        self.chance, self._wake_by = chance, wake_by
        self._heap: list[tuple[float, int, Pacing]] = []
        self._order = itertools.count()
        self._open: defaultdict[str, set[Pacing]] = defaultdict(set)
        self._waiting: defaultdict[str, OrderedDict[Pacing, None]] = defaultdict(OrderedDict)
        """By neighbour, the links that are due, in the order in which they will get their turn."""

    def set(self, pacing: "Pacing", due_at: float) -> None:
        """Replace the time of a link's next request."""
        pacing.due_at = due_at
        heapq.heappush(self._heap, (due_at, next(self._order), pacing))
        self._wake_by(due_at)

    def timer(self, now: float) -> float:
        """Send the requests that are due, and return when the next is."""
        heap = self._heap
        while heap:
            due_at, _, pacing = heap[0]
            if now < due_at == pacing.due_at:
                return due_at
            heapq.heappop(heap)
            if due_at != pacing.due_at:  # That time has been replaced.
                continue
            if len(self._open[pacing.neighbor]) < MOST_OPEN:
                self._open[pacing.neighbor].add(pacing)
                pacing.ask(now)
            else:
                self._waiting[pacing.neighbor][pacing] = None
        return math.inf

    def release(self, pacing: "Pacing", now: float) -> None:
        """A link's exchange, or its wait for one, is over. The link that has waited longest goes next."""
        opened, waiting = self._open[pacing.neighbor], self._waiting[pacing.neighbor]
        opened.discard(pacing)
        waiting.pop(pacing, None)
        pacing.due_at = math.inf
        if waiting and len(opened) < MOST_OPEN:
            following, _ = waiting.popitem(last=False)
            opened.add(following)
            following.ask(now)

    def forget(self, neighbor: str) -> None:
        """The session with a neighbour has ended, so none of its links gets another turn."""
        self._open.pop(neighbor, None)
        self._waiting.pop(neighbor, None)


class Pacing:
    """The timing of one link. One exchange is open at a time.

    The queue calls `ask(now)` for each request, and that must call `sent`.
    """

    def __init__(
        self, queue: RequestQueue, neighbor: str, ask: Callable[[float], None], interval_s: float, now: float
    ) -> None:
        self._queue, self.neighbor, self.ask = queue, neighbor, ask
        self._interval_s = interval_s
        self.due_at = self._next_at = now + interval_s * queue.chance.random()
        """When to send a request."""
        self.open = False
        self.opened_at = now
        """When the latest request left."""
        self._lag_s = self._waited_s = self._overlap = 0.0
        queue.set(self, self.due_at)

    @property
    def share(self) -> float:
        """How much of the gap the next exchange may move."""
        return 1 / (2 + self._overlap)

    @property
    def period_s(self) -> float:
        """The time between exchanges that momentum should assume."""
        return self._interval_s + _LAG_WEIGHT * (self._lag_s + self._waited_s)

    def sent(self, now: float) -> None:
        """A request leaves, which opens an exchange."""
        self.open, self.opened_at = True, now
        # Counting from when it was due keeps the rate, where timers are a little late.
        began_at = max(self._next_at, now - self._interval_s / 2)
        self._waited_s = max(0.0, began_at - self.due_at)
        jitter = _JITTER * (2 * self._queue.chance.random() - 1)
        self._next_at = began_at + self._interval_s * (1 + jitter)
        self.due_at = math.inf

    def answered(self, overlap: int, now: float) -> None:
        """The request has its reply, and `overlap` other links have exchanged meanwhile."""
        # One long outage says little about the exchanges to come.
        lag_s = min(now - self.opened_at, 4 * self.period_s)
        self._lag_s += _SMOOTHING * (lag_s - self._lag_s)
        self._overlap += (0.5 if overlap > self._overlap else _SMOOTHING) * (overlap - self._overlap)
        self.stop(now)
        self._queue.set(self, max(self._next_at, now))

    def stop(self, now: float) -> None:
        """Send no request until `resume`."""
        self.open = False
        self._queue.release(self, now)

    def resume(self, now: float) -> None:
        """Ask again within half an interval. Links that all asked at once would overlap, and overshoot."""
        soon = now + self._interval_s / 2 * self._queue.chance.random()
        self._next_at = max(self._next_at, soon)
        self._queue.set(self, self._next_at)
