"""The coordinator's state machine.

    JOINING → PLANNING → PREPARING → RUNNING → SAVING → STOPPING
                  ↑__________|__________|   a node or link is lost, or a node returns

An epoch has fixed members, links and parameters, and starts from the members' own inputs. Nothing
is carried from one epoch to the next, so no loss can leave a trace in the result. Agents are told
to stop only after the collector has saved the result, because some container engines stop
everything when the first container exits.

Every phase has a deadline. JOINING has the join time-out, PLANNING `_PLANNING_S`, and STOPPING the
failure time-out. The other three may last as long as they advance: see `Supervision.stalled`.
"""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Enum, auto

from accgossip.arrays import Floats
from accgossip.coordinator.admission import Admission
from accgossip.coordinator.epoch import Epoch
from accgossip.coordinator.failures import STALL_TIMEOUTS, Loss, Supervision
from accgossip.coordinator.options import RunOptions
from accgossip.coordinator.roster import Process, Roster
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
        self._planner, self._show = planner, notify
        self._roster = Roster(plan.network.names, values, columns)
        self._admission = Admission(self, transport, run, self._roster, self._notify)
        self._supervision = Supervision(self.detector, self._roster, self._admission, now)
        self._phase = Phase.JOINING
        self._deadline, self._status_at = now + run_options.join_timeout, now + _STATUS_EVERY_S / 4
        self._epoch, self._number = Epoch(self._roster, [], plan.network, []), 0
        self._began_at: float | None = None
        self._tick = 0
        self._losses: list[str] = []
        self.status, self.reason = "failed", ""
        self.lost: list[str] = []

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
            if not self._admission.closed:
                self._on_loss(self._supervision.on_exit(message), now)
        elif process := self._roster.processes.get(frame.sender):
            for ready in process.receive(frame, self._supervision.pause_s, now):
                self._handle(process, ready, now)
            if self._phase is Phase.STOPPING and process.channel.flushed:
                self._roster.remove(process)
                self.done = not self._roster.processes
        else:
            self._admission.repeat_notice(frame.sender)

    def _handle(self, process: Process, message: Message, now: float) -> None:
        epoch, collector = self._epoch, self._roster.collector
        match message:
            case m.Ready(epoch=self._number) if self._phase is Phase.PREPARING:
                epoch.unready.discard(process)
                self._supervision.advanced_at = now
                if not epoch.unready:
                    self._begin(now)
            case m.Progress(epoch=self._number) if process is collector and epoch.windows:
                self._tick = message.tick
                if message.status:
                    self._finish(message.status, "; ".join(self._losses), now)
                else:
                    epoch.windows.measured(message.tick, message.error)
                    self._advance(now, message.stop)
            case m.Done(epoch=self._number) if epoch.windows:
                self._advance(now, message.stop)
            case m.Working(epoch=self._number):
                self._supervision.advanced_at = now
            case m.LinkDown(epoch=self._number) if epoch.windows and process in epoch.members:
                if other := {m.COLLECTOR: collector, **dict(enumerate(epoch.members))}.get(message.partner):
                    evict = self._run_options.on_failure == "continue"
                    self._on_loss(self._supervision.on_link_down(process, other, message, evict, now), now)
            case m.Saved() if process is collector:
                self._stop(message.status, message.reason, now)

    # Epochs

    def _on_loss(self, loss: Loss | None, now: float) -> None:
        if loss is None or self._admission.closed:
            return
        if self._run_options.on_failure == "abort":
            _log.warning("%s", loss.reason)
            self.lost = [self._roster.names[index] for index in loss.nodes]
            self._finish("failed", loss.reason, now)
        else:
            self._notify(logging.WARNING, loss.reason)
            self._losses = [*self._losses[-9:], loss.reason]
            self._update_epoch(now)

    def _update_epoch(self, now: float) -> None:
        """Assign nodes to waiting agents, and open a new epoch if the largest connected part has changed."""
        roster, cut = self._roster, self._supervision.cut
        assigned = roster.assign_nodes()
        if self._phase is Phase.JOINING and not roster.complete:
            return
        if roster.started and assigned:
            self._notify(logging.INFO, f"{roster.listing(assigned)} joined")
        roster.started = True
        cut -= {link for link in cut if set(link) & set(assigned)}
        if not roster.agents:
            self.lost = list(roster.names)
            self._finish("failed", "; ".join([*self._losses, "no agent is left"]), now)
            return
        epoch = Epoch.largest(roster, self._whole.network, cut)
        if (epoch.members, epoch.network.m) == (self._epoch.members, self._epoch.network.m):
            return
        self._epoch.abandon(now)
        self._epoch, self.lost = epoch, epoch.lost
        if not self.lost and epoch.network.m == self._whole.network.m:
            self._prepare(self._whole, now)
        else:
            self._phase, epoch.planning = Phase.PLANNING, self._planner(epoch.network)
            self._deadline = now + max(_PLANNING_S, STALL_TIMEOUTS * self.detector.timeout_s)
            self.wake_by(now)

    def _prepare(self, plan: Plan, now: float) -> None:
        self._phase, self._deadline, self._supervision.advanced_at = Phase.PREPARING, math.inf, now
        self._number += 1
        self._epoch.set_up(self._number, plan, self._run_options, now)
        if len({addresses.is_loopback(process.hello.address) for process in self._epoch.unready}) > 1:
            advice = "which other hosts cannot reach: see --advertise"
            self._notify(logging.WARNING, f"some processes gave a loopback address, {advice}")
        synthetic = ", on synthetic values from the seed" if self._roster.width is None else ""
        size = f"{plan.network.n} agents, {plan.network.m} links"
        self._notify(logging.INFO, f"epoch {self._number}: {size}{synthetic}")

    def _begin(self, now: float) -> None:
        assert self._roster.collector and self._epoch.windows
        self._phase = Phase.RUNNING
        _log.info("all are ready, and the gossip begins")
        self._epoch.windows.start(now)
        self._began_at = now if self._began_at is None else self._began_at
        self._roster.collector.channel.send(m.Begin(), now)
        self._advance(now)

    def _advance(self, now: float, replied: int | None = None) -> None:
        """Count any reply to the window that ends at `replied`, and send the windows that are due."""
        if windows := self._epoch.windows:
            if replied is not None:
                windows.replied(replied)
            if self._epoch.broadcast(now) or replied is not None:
                self._supervision.advanced_at = now
            self.wake_by(windows.due_at)

    # The end

    def _finish(self, status: str, reason: str, now: float) -> None:
        """Have the collector save the result."""
        collector = self._roster.collector
        if self._admission.closed:
            return
        if not collector:
            self._stop(status, reason, now)
            return
        _log.info("the run ends at tick %d: %s", self._tick, status)
        self._enter_final_phase(Phase.SAVING, status, reason, math.inf)
        self._supervision.advanced_at = now
        if not self._number:  # Even a run that never began has a result, which names the missing.
            self._number = 1
            Epoch(self._roster, [], self._whole.network, self.lost).brief(1, self._whole, now)
        resent = sum(process.channel.resent for process in self._roster.processes.values())
        consensus_s = 0.0 if self._began_at is None else now - self._began_at
        finish = m.Finish(
            status=status,
            reason=reason,
            lost=self.lost,
            consensus_s=consensus_s,
            resent=resent,
            dropped=self.dropped,
        )
        collector.channel.send(finish, now)

    def _stop(self, status: str, reason: str, now: float) -> None:
        if self._phase is not Phase.STOPPING:
            wait_s = _INTERRUPT_GRACE_S if status == "interrupted" else self.detector.timeout_s
            self._enter_final_phase(Phase.STOPPING, status, reason, now + wait_s)
            self.wake_by(now)
            self._epoch.stop(m.Stop(status, reason, self._tick), now)

    def _enter_final_phase(self, phase: Phase, status: str, reason: str, deadline: float) -> None:
        self._phase, self._epoch.windows, self._deadline = phase, None, deadline
        self.status, self.reason = status, reason
        self._admission.closed = f"the run is over ({reason or status})"

    # Time

    def _timer(self, now: float) -> float:
        roster, supervision, due = self._roster, self._supervision, now + self.detector.heartbeat_s
        if reason := supervision.collector_failure(now):
            _log.warning("%s", reason)
            self._stop("failed", reason, now)
        self._on_loss(supervision.evict_failed(now), now)
        for process in roster.duplicates(self.detector.heartbeat_s):
            self._admission.reject(process, f"another agent holds node {process.hello.node!r}")
        if self._phase is Phase.JOINING:
            self._wait_for_joiners(now)
        if self._phase is Phase.PLANNING:
            due = now + _POLL_PLAN_S
            self._wait_for_plan(now)
        self._advance(now)
        if stalled := supervision.stalled(now):
            self._on_stall(stalled, now)
        if self._phase is Phase.SAVING and now >= self._deadline:
            self._stop(self.status, self.reason, now)
        if self._phase is Phase.STOPPING:
            self.done = now >= self._deadline or not roster.processes
        for process in roster.processes.values():
            due = min(due, process.channel.timer(now), self.detector.deadline(process.channel.heard_at))
        return min(due, self._deadline)

    def _wait_for_joiners(self, now: float) -> None:
        roster = self._roster
        if now >= self._deadline:
            reason = f"gave up after {self._run_options.join_timeout:g} s of waiting for {roster.awaited()}"
            roster.started, self._deadline = True, math.inf
            roster.assign_nodes()
            roster.absent.update(missing := roster.unassigned())
            if roster.collector:
                self._on_loss(Loss(missing, reason), now)
            else:
                self._stop("failed", reason, now)
        elif now >= self._status_at:
            self._notify(logging.INFO, f"waiting for {roster.awaited()}")
            self._status_at = now + _STATUS_EVERY_S

    def _wait_for_plan(self, now: float) -> None:
        planning = self._epoch.planning
        assert planning
        if not planning.done():
            if now >= self._deadline:
                self._finish("failed", "the parameters for the survivors took too long to compute", now)
        elif error := planning.exception():
            self._finish("failed", f"no parameters could be computed for the survivors: {error}", now)
        else:
            self._prepare(replace(planning.result(), auto=self._whole.auto), now)

    def _on_stall(self, stalled: str, now: float) -> None:
        if self._phase is Phase.PREPARING:
            late = [process.index for process in self._epoch.unready if process.index is not None]
            who = f"agents {self._roster.listing(late)}" if late else "the collector"
            self._finish("failed", f"{stalled}, while waiting for {who} to be ready", now)
        elif self._epoch.windows and self._epoch.windows.busy:
            self._finish("failed", f"{stalled}, after tick {self._tick}", now)
        elif self._phase is Phase.SAVING:
            self._stop("failed", f"{stalled}, while waiting for the collector to save the result", now)
