"""Admission: who has joined, and which node each agent holds.

- An agent that names its node takes that seat. If the seat is held, the newcomer waits: it is a
  restart if the holder turns out dead, and is refused if the holder turns out alive.
- Agents with no name take the seats that are left. Before the start they are seated only when they
  can fill them all, since a named agent may yet come for any seat.
- Made-up values are never averaged with real ones.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from accgossip.arrays import Floats
from accgossip.errors import listing
from accgossip.gossip.messages import Hello
from accgossip.wire.channel import Channel
from accgossip.wire.messages import Frame, Message

_MOST_WAITING = 1024
_MOST_SEATINGS = 6  # A process that keeps crashing and returning must not restart the run for ever.


@dataclass(eq=False)
class Process:
    id: int
    hello: Hello
    channel: Channel
    joined_at: float
    seat: int | None = None
    back_at: float = -math.inf
    """When it was last heard after a long pause."""

    def receive(self, frame: Frame, pause_s: float, now: float) -> list[Message]:
        heard_at = self.channel.heard_at
        ready = self.channel.receive(frame, now)
        if now - heard_at > pause_s:
            self.back_at = now
        return ready

    def steady(self, pause_s: float, now: float) -> bool:
        """Whether it is neither in a long pause nor just out of one."""
        return now - self.channel.heard_at <= pause_s < now - self.back_at


class Roster:
    """`values` are the coordinator's own, if it has any. `columns` is None where they are made up."""

    def __init__(self, names: tuple[str, ...], values: Floats | None, columns: Sequence[str] | None) -> None:
        self.names = names
        self.processes: dict[int, Process] = {}
        self.collector: Process | None = None
        self.seats: dict[int, Process] = {}
        self.waiting: list[Process] = []
        self.given_up: set[int] = set()
        """Empty seats that the start does not wait for."""
        self.started = False
        self._has_values = values is not None and columns is not None
        self._needs_values = values is None
        self._columns = None if columns is None else len(columns)
        self.width = sum(values.shape[1:]) if values is not None and self._has_values else None
        """The length of the real values: 0 for scalars, and None until there are any."""
        self.index = {name: seat for seat, name in enumerate(names)}
        self._seatings = [0] * len(names)

    def objection(self, hello: Hello) -> str | None:
        """Why this process cannot join, if there is a reason."""
        if hello.collector:
            return "a collector has already joined" if self.collector else None
        if hello.node is not None and hello.node not in self.index:
            return f"the network has no node {hello.node!r}; its nodes are {listing(self.names)}"
        if hello.node is not None and self._seatings[self.index[hello.node]] >= _MOST_SEATINGS:
            return f"node {hello.node!r} has been lost {_MOST_SEATINGS} times in this run"
        if len(self.waiting) >= len(self.names) + _MOST_WAITING:
            return "too many agents are waiting for a node"
        return self.value_objection(hello)

    def value_objection(self, hello: Hello) -> str | None:
        if hello.width is None:
            if self._needs_values:
                return "the coordinator has no values to give, so this agent needs --node and --value"
            if self.width is not None and not self._has_values:
                return "other agents bring their own values, so this one needs --node and --value too"
        elif hello.node is None:
            return "an agent that brings a value must name its node"
        elif self.width is None and self._columns not in (None, hello.width or 1):
            return f"its value has {hello.width or 1} numbers, and the run needs {self._columns}"
        elif self.width is None and self.started:
            return "the run has begun on made-up values, and a real one cannot join them"
        elif self.width is not None and hello.width != self.width:
            return f"its value has {hello.width or 1} numbers, and the others have {self.width or 1}"
        return None

    def admit(self, process: Process) -> None:
        self.processes[process.id] = process
        if process.hello.collector:
            self.collector = process
            return
        if self.width is None:
            self.width = process.hello.width
        self.waiting.append(process)

    def remove(self, process: Process) -> None:
        del self.processes[process.id]
        if process is self.collector:
            self.collector = None
        elif process.seat is None:
            self.waiting.remove(process)
        else:
            del self.seats[process.seat]

    def seat_the_waiting(self) -> list[int]:
        """Fill what seats can be filled, and return them."""
        filled = []
        for process in list(self.waiting):
            if process.hello.node is not None and self.index[process.hello.node] not in self.seats:
                filled.append(self._seat(process, self.index[process.hello.node]))
        unnamed = [process for process in self.waiting if process.hello.node is None]
        if unnamed and (
            self.started or len(unnamed) + len(self.seats) + len(self.given_up) >= len(self.names)
        ):
            free = [seat for seat in self.empty_seats() if self._seatings[seat] < _MOST_SEATINGS]
            free.sort(key=self.given_up.__contains__)
            filled += [self._seat(process, seat) for process, seat in zip(unnamed, free, strict=False)]
        return filled

    def _seat(self, process: Process, seat: int) -> int:
        self.waiting.remove(process)
        process.seat, self.seats[seat] = seat, process
        self.given_up.discard(seat)
        self._seatings[seat] += 1
        return seat

    def empty_seats(self) -> list[int]:
        return [seat for seat in range(len(self.names)) if seat not in self.seats]

    @property
    def complete(self) -> bool:
        return self.collector is not None and len(self.seats) + len(self.given_up) == len(self.names)

    def awaited(self) -> str:
        """Whom the start is waiting for."""
        empty = [self.names[seat] for seat in self.empty_seats() if seat not in self.given_up]
        unnamed = sum(process.hello.node is None for process in self.waiting)
        parts = [] if self.collector else ["the collector"]
        if empty:
            which = "among the nodes" if unnamed else "for"
            parts.append(f"{len(empty) - unnamed} of {len(self.names)} agents, {which} {listing(empty)}")
        return " and ".join(parts)

    def twins(self, margin_s: float) -> list[Process]:
        """Waiting agents whose node is held by one that has been heard from since they came."""
        return [
            process
            for process in self.waiting
            if process.hello.node is not None
            and (holder := self.seats.get(self.index[process.hello.node]))
            and holder.channel.heard_at > process.joined_at + margin_s
        ]
