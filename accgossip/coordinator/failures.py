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
        self._silent = f"silent for {detector.timeout_s:g} s"
        self._stuck = f"passed only short messages for {detector.timeout_s:g} s (check its MTU)"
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

    def collector_failure(self, now: float) -> str | None:
        """How the collector has failed, if it has."""
        if collector := self._roster.collector:
            if self._timed_out(collector, now):
                return f"the collector was {self._silent}"
            if collector.channel.stuck_bytes:
                return f"the link from the coordinator to the collector {self._stuck}"
        return None

    def _timed_out(self, process: Process, now: float) -> bool:
        return now >= self._detector.deadline(process.channel.heard_at)

    def evict_failed(self, now: float) -> Loss | None:
        """Evict the processes that are silent, or else those that long messages do not reach."""
        processes = self._roster.processes.values()
        silent = [process for process in processes if self._timed_out(process, now)]
        failed = silent or [process for process in processes if process.channel.stuck_bytes]
        for process in failed:
            self._admission.evict(process)
        if not (nodes := sorted(process.index for process in failed if process.index is not None)):
            return None
        who = self._roster.listing(nodes)
        if not silent:
            return Loss(nodes, f"the link from the coordinator to {who} {self._stuck}")
        return Loss(nodes, f"{f'agents {who} were' if nodes[1:] else f'agent {who} was'} {self._silent}")

    def on_link_down(
        self, agent: Process, other: Process, report: m.LinkDown, evict: bool, now: float
    ) -> Loss | None:
        """The loss of the link from `agent` to `other`, if both ends have been responsive.

        Otherwise an end has failed, and will time out, or has resumed, and the reports will stop.
        With `evict`, an agent that cannot reach the collector is evicted.
        """
        assert agent.index is not None
        if report.times < _MOST_LINK_REPORTS and not all(
            end.responsive(self.pause_s, now) for end in (agent, other)
        ):
            return None
        names, how = self._roster.names, self._stuck if report.short_pass else f"was {self._silent}"
        if other.index is None:
            if evict:
                self._admission.evict(agent)
            return Loss([agent.index], f"the link from {names[agent.index]!r} to the collector {how}")
        i, j = sorted((agent.index, other.index))
        self.cut.add((i, j))
        advice = (
            _SLOW_LINK_ADVICE
            if (self._roster.width or 0) >= _SLOW_TO_SEND_WIDTH and not report.short_pass
            else ""
        )
        return Loss([i, j], f"the link between {names[i]!r} and {names[j]!r} {how}{advice}")

    def stalled(self, now: float) -> str | None:
        """Words that say so, if the run has stood still for too long though every process is alive."""
        backlog = sum(process.channel.backlog for process in self._roster.processes.values())
        if backlog < self._backlog:  # A long message is crossing a slow link.
            self.advanced_at = now
        self._backlog, timeout_s = backlog, self._detector.timeout_s
        if now < self._detector.deadline(self.advanced_at) + (STALL_TIMEOUTS - 1) * timeout_s:
            return None
        return f"no progress for {STALL_TIMEOUTS * timeout_s:g} s"
