"""How the coordinator decides that a process or a link has failed, or that the run stands still."""

from collections.abc import Sequence
from typing import NamedTuple

from accgossip.coordinator.admission import Admission
from accgossip.coordinator.roster import Process, Roster
from accgossip.roles import messages as m
from accgossip.wire.failure import FailureDetector

STALL_TIMEOUTS = 10  # Well past the three in which a failed process or link is found and named.
_MOST_LINK_REPORTS = 20  # After two more time-outs, a silent link counts as failed whatever its ends do.
_SLOW_TO_SEND_WIDTH = 1000
_SLOW_LINK_ADVICE = " (if a value needs that long to cross it, raise --failure-timeout)"


class Loss(NamedTuple):
    """The nodes that a failure concerns, by their index in the whole network, and the failure in words."""

    nodes: Sequence[int]
    reason: str


class Supervision:
    """Evicts the processes that fail, and says what is lost with them."""

    def __init__(self, detector: FailureDetector, roster: Roster, admission: Admission, now: float) -> None:
        self._detector, self._roster, self._admission = detector, roster, admission
        self.silence = f"silent for {detector.timeout_s:g} s"
        self.pause_s = detector.timeout_s / 2
        """A process that was unheard for this long may be the reason why its links seem silent."""
        self.cut: set[tuple[int, int]] = set()
        """The links that have failed."""
        self.advanced_at = now
        """When the run last made any progress."""
        self._backlog = 0

    def on_exit(self, gone: m.Gone) -> Loss | None:
        """The loss of an agent whose process has ended."""
        if (index := self._roster.index.get(gone.node)) is None:
            return None
        self._roster.absent.add(index)
        if process := self._roster.agents.get(index):
            self._admission.evict(process)
        return Loss([index], f"agent {gone.node!r} {gone.how}")

    def timed_out(self, process: Process, now: float) -> bool:
        """Whether nothing has come from a process for the whole time-out."""
        return now >= self._detector.deadline(process.channel.heard_at)

    def evict_timed_out(self, now: float) -> Loss | None:
        """Evict every process that has timed out, and return the loss of the agents among them."""
        silent = [process for process in self._roster.processes.values() if self.timed_out(process, now)]
        for process in silent:
            self._admission.evict(process)
        if not (nodes := sorted(process.index for process in silent if process.index is not None)):
            return None
        who = self._roster.listing(nodes)
        return Loss(nodes, f"{f'agents {who} were' if nodes[1:] else f'agent {who} was'} {self.silence}")

    def on_link_down(
        self, agent: Process, other: Process, times: int, evict: bool, now: float
    ) -> Loss | None:
        """The loss of the link from `agent` to `other`, if both ends have been responsive.

        Otherwise an end has failed, and will time out, or has resumed, and the reports will stop.
        With `evict`, an agent that cannot reach the collector is evicted.
        """
        assert agent.index is not None
        if times < _MOST_LINK_REPORTS and not all(
            end.responsive(self.pause_s, now) for end in (agent, other)
        ):
            return None
        names = self._roster.names
        if other.index is None:
            if evict:
                self._admission.evict(agent)
            return Loss(
                [agent.index], f"the link from {names[agent.index]!r} to the collector was {self.silence}"
            )
        i, j = sorted((agent.index, other.index))
        self.cut.add((i, j))
        advice = "" if (self._roster.width or 0) < _SLOW_TO_SEND_WIDTH else _SLOW_LINK_ADVICE
        return Loss([i, j], f"the link between {names[i]!r} and {names[j]!r} was {self.silence}{advice}")

    def stalled(self, now: float) -> str | None:
        """Words that say so, if the run has stood still for too long though every process is alive."""
        backlog = sum(process.channel.backlog for process in self._roster.processes.values())
        if backlog < self._backlog:  # A long message is crossing a slow link.
            self.advanced_at = now
        self._backlog, timeout_s = backlog, self._detector.timeout_s
        if now < self._detector.deadline(self.advanced_at) + (STALL_TIMEOUTS - 1) * timeout_s:
            return None
        return f"no progress for {STALL_TIMEOUTS * timeout_s:g} s"
