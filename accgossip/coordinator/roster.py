"""Who has joined, and which node each agent holds.

- An agent that names its node gets that node. If another agent holds it, the new one waits: it is a
  restart if the holder has failed, and is refused if the holder is alive.
- Agents with no name get the nodes that are left. Before the start they get them only when they
  can take them all, since a named agent may yet come for any node.
- Synthetic values are never averaged with real ones.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from accgossip.arrays import Floats
from accgossip.errors import listing
from accgossip.roles.messages import Hello
from accgossip.wire.channel import Channel
from accgossip.wire.messages import Frame, Message

_MOST_WAITING = 1024
_MOST_JOINS = 6  # A process that keeps crashing and returning must not restart the run for ever.


@dataclass(eq=False)
class Process:
    """An admitted agent or collector."""

    id: int
    hello: Hello
    channel: Channel
    joined_at: float
    index: int | None = None
    """The index of its node in the whole network. None for the collector and for a waiting agent."""
    resumed_at: float = -math.inf
    """When it was last heard after a long pause."""

    def receive(self, frame: Frame, pause_s: float, now: float) -> list[Message]:
        """The messages that a frame makes ready. A silence over `pause_s` is noted in `resumed_at`."""
        heard_at = self.channel.heard_at
        ready = self.channel.receive(frame, now)
        if now - heard_at > pause_s:
            self.resumed_at = now
        return ready

    def responsive(self, pause_s: float, now: float) -> bool:
        """Whether it is neither in a long pause nor just out of one."""
        return now - self.channel.heard_at <= pause_s < now - self.resumed_at


class Roster:
    """`values` are the coordinator's own, if it has any. `columns` is None where they are synthetic."""

    def __init__(self, names: tuple[str, ...], values: Floats | None, columns: Sequence[str] | None) -> None:
        self.names, self.values, self.columns = names, values, columns
        self.processes: dict[int, Process] = {}
        self.collector: Process | None = None
        self.agents: dict[int, Process] = {}
        """By the index of their node."""
        self.waiting: list[Process] = []
        self.absent: set[int] = set()
        """Unassigned nodes that the start does not wait for."""
        self.started = False
        self._has_values = values is not None and columns is not None
        self.width = sum(values.shape[1:]) if values is not None and self._has_values else None
        """The length of the real values: 0 for scalars, and None until there are any."""
        self.index = {name: index for index, name in enumerate(names)}
        self._joins = [0] * len(names)

    def refusal(self, hello: Hello) -> str | None:
        """Why this process cannot join, if there is a reason."""
        if hello.collector:
            return "a collector has already joined" if self.collector else None
        if hello.node is not None and hello.node not in self.index:
            return f"the network has no node {hello.node!r}; its nodes are {listing(self.names)}"
        if hello.node is not None and self._joins[self.index[hello.node]] >= _MOST_JOINS:
            return f"node {hello.node!r} has been lost {_MOST_JOINS} times in this run"
        if len(self.waiting) >= len(self.names) + _MOST_WAITING:
            return "too many agents are waiting for a node"
        return self.value_refusal(hello)

    def value_refusal(self, hello: Hello) -> str | None:
        """Why this agent's value, or its lack of one, does not fit the run, if it does not."""
        if hello.width is None:
            if self.values is None:
                return "the coordinator has no values to give, so this agent needs --node and --value"
            if self.width is not None and not self._has_values:
                return "other agents bring their own values, so this one needs --node and --value too"
        elif hello.node is None:
            return "an agent that brings a value must name its node"
        elif self.width is None and self.columns is not None and len(self.columns) != (hello.width or 1):
            return f"its value has {hello.width or 1} numbers, and the run needs {len(self.columns)}"
        elif self.width is None and self.started:
            return "the run has begun on synthetic values, and a real one cannot join them"
        elif self.width is not None and hello.width != self.width:
            return f"its value has {hello.width or 1} numbers, and the others have {self.width or 1}"
        return None

    def admit(self, process: Process) -> None:
        """Add a process. An agent then waits for `assign_nodes`."""
        self.processes[process.id] = process
        if process.hello.collector:
            self.collector = process
            return
        if self.width is None:
            self.width = process.hello.width
        self.waiting.append(process)

    def remove(self, process: Process) -> None:
        """Forget a process, and free its node."""
        del self.processes[process.id]
        if process is self.collector:
            self.collector = None
        elif process.index is None:
            self.waiting.remove(process)
        else:
            del self.agents[process.index]

    def assign_nodes(self) -> list[int]:
        """Give waiting agents their nodes where possible, and return those nodes' indices."""
        assigned = []
        for process in list(self.waiting):
            if process.hello.node is not None and self.index[process.hello.node] not in self.agents:
                assigned.append(self._assign(process, self.index[process.hello.node]))
        unnamed = [process for process in self.waiting if process.hello.node is None]
        if unnamed and (
            self.started or len(unnamed) + len(self.agents) + len(self.absent) >= len(self.names)
        ):
            free = [index for index in self.unassigned() if self._joins[index] < _MOST_JOINS]
            free.sort(key=self.absent.__contains__)
            assigned += [self._assign(process, index) for process, index in zip(unnamed, free, strict=False)]
        return assigned

    def _assign(self, process: Process, index: int) -> int:
        self.waiting.remove(process)
        process.index, self.agents[index] = index, process
        self.absent.discard(index)
        self._joins[index] += 1
        return index

    def listing(self, indices: Iterable[int]) -> str:
        """The names of these nodes, for a message."""
        return listing(self.names[index] for index in sorted(indices))

    def unassigned(self) -> list[int]:
        """The indices of the nodes that no agent holds."""
        return [index for index in range(len(self.names)) if index not in self.agents]

    @property
    def complete(self) -> bool:
        """Whether the start has nobody left to wait for."""
        return self.collector is not None and len(self.agents) + len(self.absent) == len(self.names)

    def awaited(self) -> str:
        """Whom the start is waiting for."""
        empty = [index for index in self.unassigned() if index not in self.absent]
        unnamed = sum(process.hello.node is None for process in self.waiting)
        parts = [] if self.collector else ["the collector"]
        if empty:
            which = "among the nodes" if unnamed else "for"
            parts.append(f"{len(empty) - unnamed} of {len(self.names)} agents, {which} {self.listing(empty)}")
        return " and ".join(parts)

    def duplicates(self, margin_s: float) -> list[Process]:
        """Waiting agents whose node is held by one that has been heard from since they came."""
        return [
            process
            for process in self.waiting
            if process.hello.node is not None
            and (holder := self.agents.get(self.index[process.hello.node]))
            and holder.channel.heard_at > process.joined_at + margin_s
        ]
