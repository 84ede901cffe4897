"""The coordinator's state machine.

    JOINING → PLANNING → PREPARING → RUNNING → SAVING → STOPPING
                  ↑__________|__________|   a node or link is lost, or a node returns

An epoch has fixed members, links and parameters, and starts from the members' own inputs. Nothing
is carried from one epoch to the next, so no loss can leave a trace in the result. Agents are told
to stop only after the collector has saved the result, because some container engines stop
everything when the first container exits.

Every phase has a deadline. JOINING has the join time-out, PLANNING `_PLANNING_S`, and STOPPING the
failure time-out. The other three may last as long as they advance: see `_check_progress`.
"""

import logging
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from enum import Enum, auto

from accgossip.arrays import Floats
from accgossip.coordinator.admission import Admission
from accgossip.coordinator.epoch import EpochMembers
from accgossip.coordinator.options import RunOptions
from accgossip.coordinator.roster import Process, Roster
from accgossip.coordinator.windows import Windows
from accgossip.errors import listing
from accgossip.methods.plan import Plan, Planner
from accgossip.roles import messages as m
from accgossip.wire import addresses
from accgossip.wire.codec import WireError
from accgossip.wire.messages import Frame, Message
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport

_log = logging.getLogger(__name__)

_STATUS_EVERY_S = 2.0
_POLL_PLAN_S = 0.01
_INTERRUPT_GRACE_S = 1.0
_PLANNING_S = 600.0
_SLOW_TO_SEND_WIDTH = 1000
_SLOW_LINK_ADVICE = " (if a value needs that long to cross it, raise --failure-timeout)"
_STALL_TIMEOUTS = 10  # Well past the three in which a failed process or link is found and named.
_MOST_LINK_REPORTS = (
    20  # Two more time-outs, after which a silent link counts as failed whatever its ends do.
)


class Phase(Enum):
    """The module's docstring shows the transitions."""

    JOINING = auto()
    PLANNING = auto()
    PREPARING = auto()
    RUNNING = auto()
    SAVING = auto()
    STOPPING = auto()


class Coordinator(StateMachine):
    """`values` go to agents that bring none. `columns` names them, and is None for synthetic ones.

    `planner` works in the background, so that heartbeats go on while a new spectrum is computed.
    `notify` gets the lines that an operator should see even without logging. They are logged too.
    """

    def __init__(
        self,
        transport: Transport,
        run: int,
        plan: Plan,
        run_options: RunOptions,
        values: Floats | None,
        columns: Sequence[str] | None,
        planner: Planner,
        notify: Callable[[str], None],
        now: float,
    ) -> None:
        super().__init__(run_options.timeout_s, now)
        self._run, self._whole, self._run_options = run, plan, run_options
        self._values, self._columns, self._planner, self._show = values, columns, planner, notify
        self._names = plan.network.names
        self._roster = Roster(self._names, values, columns)
        self._admission = Admission(self, transport, run, self._roster, self._notify)
        self._phase = Phase.JOINING
        self._deadline, self._status_at = now + run_options.join_timeout, now + _STATUS_EVERY_S / 4
        self._advanced_at, self._backlog = now, 0
        self._cut: set[tuple[int, int]] = set()
        self._epoch = 0
        self._epoch_members = EpochMembers([], plan.network, [])
        self._planning: Future[Plan] | None = None
        self._unready: set[Process] = set()
        self._windows: Windows | None = None
        self._began_at: float | None = None
        self._tick = 0
        self._losses: list[str] = []
        self.status, self.reason = "failed", ""
        self.lost: list[str] = []

    @property
    def _ending(self) -> bool:
        return self._phase in (Phase.SAVING, Phase.STOPPING)

    @property
    def _silence(self) -> str:
        return f"silent for {self.detector.timeout_s:g} s"

    @property
    def _pause_s(self) -> float:
        return self.detector.timeout_s / 2

    def _notify(self, level: int, line: str) -> None:
        _log.log(level, "%s", line)
        self._show(line)

    def interrupt(self, now: float) -> None:
        """End the run as "interrupted", with what has been measured so far."""
        self._finish("interrupted", "", now)
        self._deadline = min(self._deadline, now + _INTERRUPT_GRACE_S)
        self.wake_by(now)

    # Messages

    def _receive(self, frame: Frame, now: float) -> None:
        message = frame.message
        if isinstance(message, m.Hello):
            if self._admission.on_hello(frame.sender, message, now):
                if self._phase is Phase.JOINING:
                    self._deadline = now + self._run_options.join_timeout
                self._update_epoch(now)
        elif frame.run != self._run:
            raise WireError("of another run")
        elif isinstance(message, m.Gone):
            self._on_agent_exit(message, now)
        elif process := self._roster.processes.get(frame.sender):
            for ready in process.receive(frame, self._pause_s, now):
                self._handle(process, ready, now)
            if self._phase is Phase.STOPPING and process.channel.flushed:
                self._roster.remove(process)
                self.done = not self._roster.processes
        else:
            self._admission.repeat_notice(frame.sender)

    def _handle(self, process: Process, message: Message, now: float) -> None:
        is_collector = process is self._roster.collector
        match message:
            case m.Ready(epoch=self._epoch) if self._phase is Phase.PREPARING:
                self._unready.discard(process)
                self._advanced_at = now
                if not self._unready:
                    self._begin(now)
            case m.Progress(epoch=self._epoch) if is_collector and self._windows:
                self._tick = message.tick
                if message.status:
                    self._finish(message.status, "; ".join(self._losses), now)
                else:
                    self._windows.measured(message.tick, message.error)
                    self._on_reply(self._windows, message.stop, now)
            case m.Done(epoch=self._epoch) if self._windows:
                self._on_reply(self._windows, message.stop, now)
            case m.Working(epoch=self._epoch):
                self._advanced_at = now
            case m.LinkDown(epoch=self._epoch) if self._windows and process in self._epoch_members.members:
                self._on_link_down(process, message, now)
            case m.Saved() if is_collector:
                self._stop(message.status, message.reason, now)

    # Losses

    def _on_agent_exit(self, gone: m.Gone, now: float) -> None:
        index = self._roster.index.get(gone.node)
        if index is None or self._ending:
            return
        self._roster.absent.add(index)
        if process := self._roster.agents.get(index):
            self._admission.evict(process)
        self._on_loss([index], f"agent {gone.node!r} {gone.how}", now)

    def _on_loss(self, indices: Sequence[int], reason: str, now: float) -> None:
        if self._run_options.on_failure == "abort":
            _log.warning("%s", reason)
            self.lost = [self._names[index] for index in sorted(indices)]
            self._finish("failed", reason, now)
        else:
            self._notify(logging.WARNING, reason)
            self._losses = [*self._losses[-9:], reason]
            self._update_epoch(now)

    def _evict_timed_out(self, now: float) -> None:
        silent = [
            p for p in self._roster.processes.values() if now >= self.detector.deadline(p.channel.heard_at)
        ]
        how = self._silence
        if self._roster.collector in silent:
            _log.warning("the collector was %s", how)
            self._stop("failed", f"the collector was {how}", now)
        indices = [process.index for process in silent if process.index is not None]
        for process in silent:
            self._admission.evict(process)
        if indices and not self._ending:
            who = listing(self._names[index] for index in sorted(indices))
            self._on_loss(
                indices, f"agents {who} were {how}" if indices[1:] else f"agent {who} was {how}", now
            )

    def _on_link_down(self, process: Process, report: m.LinkDown, now: float) -> None:
        """A silent link is at fault only if both its ends have been responsive.

        Otherwise an end has failed, and will time out, or has resumed, and the reports will stop.
        """
        ends = {m.COLLECTOR: self._roster.collector, **dict(enumerate(self._epoch_members.members))}
        other = ends.get(report.partner)
        if other is None or process.index is None:
            return
        responsive = process.responsive(self._pause_s, now) and other.responsive(self._pause_s, now)
        if not responsive and report.times < _MOST_LINK_REPORTS:
            return
        if other.index is None:
            name = self._names[process.index]
            if self._run_options.on_failure == "continue":
                self._admission.evict(process)
            self._on_loss(
                [process.index], f"the link from {name!r} to the collector was {self._silence}", now
            )
        else:
            i, j = sorted((process.index, other.index))
            self._cut.add((i, j))
            link = f"the link between {self._names[i]!r} and {self._names[j]!r}"
            advice = "" if (self._roster.width or 0) < _SLOW_TO_SEND_WIDTH else _SLOW_LINK_ADVICE
            self._on_loss([i, j], f"{link} was {self._silence}{advice}", now)

    # Epochs

    def _update_epoch(self, now: float) -> None:
        """Assign nodes to waiting agents, and open a new epoch if the largest connected part has changed."""
        roster = self._roster
        assigned = roster.assign_nodes()
        if self._phase is Phase.JOINING and not roster.complete:
            return
        if roster.started and assigned:
            self._notify(logging.INFO, f"{listing(self._names[index] for index in assigned)} joined")
        roster.started = True
        self._cut = {link for link in self._cut if not set(link) & set(assigned)}
        if not roster.agents:
            self.lost = list(self._names)
            self._finish("failed", "; ".join([*self._losses, "no agent is left"]), now)
            return
        epoch_members = EpochMembers.largest(self._whole.network, roster, self._cut)
        if epoch_members.same_as(self._epoch_members):
            return
        for process in self._epoch_members.members:
            if process.id in roster.processes:
                process.channel.send(m.Standby(), now)
        self._epoch_members, self.lost = epoch_members, epoch_members.lost
        self._windows, self._deadline = None, math.inf
        if self._planning:
            self._planning.cancel()
        if not self.lost and epoch_members.network.m == self._whole.network.m:
            self._prepare(self._whole, now)
        else:
            self._phase, self._planning = Phase.PLANNING, self._planner(epoch_members.network)
            self._deadline = now + max(_PLANNING_S, _STALL_TIMEOUTS * self.detector.timeout_s)
            self.wake_by(now)

    def _set_up_collector(self, epoch_members: EpochMembers, plan: Plan, now: float) -> None:
        assert self._roster.collector
        self._epoch += 1
        brief = epoch_members.brief(self._epoch, plan, self._columns, self._roster.width or 0)
        self._roster.collector.channel.send(brief, now)

    def _prepare(self, plan: Plan, now: float) -> None:
        collector, epoch_members = self._roster.collector, self._epoch_members
        assert collector
        self._phase, self._planning = Phase.PREPARING, None
        self._advanced_at, self._deadline = now, math.inf
        self._unready = {collector, *epoch_members.members}
        if len({addresses.is_loopback(process.hello.address) for process in self._unready}) > 1:
            self._notify(
                logging.WARNING,
                "some processes gave a loopback address, which other hosts cannot reach: see --advertise",
            )
        self._set_up_collector(epoch_members, plan, now)
        synthetic = ", on synthetic values from the seed" if self._roster.width is None else ""
        self._notify(
            logging.INFO, f"epoch {self._epoch}: {plan.network.n} agents, {plan.network.m} links{synthetic}"
        )
        setups = epoch_members.setups(self._epoch, plan, self._values, collector.hello.address)
        for process, setup in setups:
            process.channel.send(setup, now)
        self._windows = Windows(plan, self._run_options, self._roster.width or 1)

    def _begin(self, now: float) -> None:
        assert self._roster.collector and self._windows
        self._phase = Phase.RUNNING
        _log.info("all are ready, and the gossip begins")
        self._windows.start(now)
        self._began_at = now if self._began_at is None else self._began_at
        self._roster.collector.channel.send(m.Begin(), now)
        self._broadcast(now)

    def _broadcast(self, now: float) -> None:
        assert self._windows
        while now >= self._windows.due_at:
            stop, steps = self._windows.take()
            self._advanced_at = now
            for index, own in steps.items():
                self._epoch_members.members[index].channel.send(m.Window(stop, own), now)
        self.wake_by(self._windows.due_at)

    def _on_reply(self, windows: Windows, stop: int, now: float) -> None:
        self._advanced_at = now
        windows.replied(stop)
        self._broadcast(now)

    # The end

    def _finish(self, status: str, reason: str, now: float) -> None:
        """Have the collector save the result."""
        collector = self._roster.collector
        if self._ending:
            return
        if not collector:
            self._stop(status, reason, now)
            return
        _log.info("the run ends at tick %d: %s", self._tick, status)
        self._enter_final_phase(Phase.SAVING, status, reason, math.inf)
        self._advanced_at = now
        if not self._epoch:  # Even a run that never began has a result, which names the missing.
            self._set_up_collector(EpochMembers([], self._whole.network, self.lost), self._whole, now)
        resent = sum(process.channel.resent for process in self._roster.processes.values())
        consensus_s = 0.0 if self._began_at is None else now - self._began_at
        collector.channel.send(m.Finish(status, reason, self.lost, consensus_s, resent, self.dropped), now)

    def _stop(self, status: str, reason: str, now: float) -> None:
        if self._phase is Phase.STOPPING:
            return
        wait_s = _INTERRUPT_GRACE_S if status == "interrupted" else self.detector.timeout_s
        self._enter_final_phase(Phase.STOPPING, status, reason, now + wait_s)
        self.wake_by(now)
        for process, stop in self._epoch_members.stops(self._roster, m.Stop(status, reason, self._tick)):
            process.channel.send(stop, now)

    def _enter_final_phase(self, phase: Phase, status: str, reason: str, deadline: float) -> None:
        self._phase, self._windows, self._deadline = phase, None, deadline
        self.status, self.reason = status, reason
        self._admission.closed = f"the run is over ({reason or status})"

    # Time

    def _timer(self, now: float) -> float:
        self._evict_timed_out(now)
        for process in self._roster.duplicates(self.detector.heartbeat_s):
            self._admission.reject(process, f"another agent holds node {process.hello.node!r}")
        due = now + self.detector.heartbeat_s
        if self._phase is Phase.JOINING:
            self._wait_for_joiners(now)
        if self._phase is Phase.PLANNING and self._planning:
            due = now + _POLL_PLAN_S
            if self._planning.done():
                self._use_plan(self._planning, now)
            elif now >= self._deadline:
                self._finish("failed", "the parameters for the survivors took too long to compute", now)
        if self._windows:
            self._broadcast(now)
        self._check_progress(now)
        if self._phase is Phase.SAVING and now >= self._deadline:
            self._stop(self.status, self.reason, now)
        if self._phase is Phase.STOPPING:
            self.done = now >= self._deadline or not self._roster.processes
        for process in self._roster.processes.values():
            due = min(due, process.channel.timer(now), self.detector.deadline(process.channel.heard_at))
        return min(due, self._deadline)

    def _check_progress(self, now: float) -> None:
        """End a run that stands still though every process is alive."""
        backlog = sum(process.channel.backlog for process in self._roster.processes.values())
        if backlog < self._backlog:  # A long message is crossing a slow link.
            self._advanced_at = now
        self._backlog = backlog
        timeout_s = self.detector.timeout_s
        if now < self.detector.deadline(self._advanced_at) + (_STALL_TIMEOUTS - 1) * timeout_s:
            return
        stalled = f"no progress for {_STALL_TIMEOUTS * timeout_s:g} s"
        if self._phase is Phase.PREPARING:
            late = sorted(process.index for process in self._unready if process.index is not None)
            who = f"agents {listing(self._names[index] for index in late)}" if late else "the collector"
            self._finish("failed", f"{stalled}, while waiting for {who} to be ready", now)
        elif self._windows and self._windows.busy:
            self._finish("failed", f"{stalled}, after tick {self._tick}", now)
        elif self._phase is Phase.SAVING:
            self._stop("failed", f"{stalled}, while waiting for the collector to save the result", now)

    def _use_plan(self, planning: "Future[Plan]", now: float) -> None:
        if error := planning.exception():
            self._finish("failed", f"no parameters could be computed for the survivors: {error}", now)
        else:
            self._prepare(replace(planning.result(), auto=self._whole.auto), now)

    def _wait_for_joiners(self, now: float) -> None:
        roster = self._roster
        if now >= self._deadline:
            reason = f"gave up after {self._run_options.join_timeout:g} s of waiting for {roster.awaited()}"
            roster.started, self._deadline = True, math.inf
            roster.assign_nodes()
            roster.absent.update(missing := roster.unassigned())
            if roster.collector:
                self._on_loss(missing, reason, now)
            else:
                self._stop("failed", reason, now)
        elif now >= self._status_at:
            self._notify(logging.INFO, f"waiting for {roster.awaited()}")
            self._status_at = now + _STATUS_EVERY_S
