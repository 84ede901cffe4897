"""The coordinator's state machine.

    JOINING → PLANNING → PREPARING → RUNNING → SAVING → STOPPING
                  ↑__________|__________|   a node or link is lost, or a node returns

An epoch has fixed members, links and parameters, and starts from the members' own inputs. Nothing
is carried from one epoch to the next, so no loss can leave a trace in the result. Agents are told
to stop only after the collector has saved the result, because some container engines stop
everything when the first container exits.
"""

import json
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from enum import Enum, auto

from accgossip.arrays import Floats
from accgossip.coordinator.options import Conduct
from accgossip.coordinator.roster import Process, Roster
from accgossip.coordinator.windows import Windows
from accgossip.errors import GossipError, listing
from accgossip.methods.plan import Plan
from accgossip.topologies.network import Network
from accgossip.wire import addresses
from accgossip.wire import messages as m
from accgossip.wire.channel import Channel
from accgossip.wire.codec import WireError, encode, raw
from accgossip.wire.machine import Machine, Post

_REMIND_S = 2.0
_POLL_PLAN_S = 0.01
_HURRY_S = 1.0
_REMEMBERED = 1 << 16

Planner = Callable[[Network], "Future[Plan]"]


class Phase(Enum):
    JOINING = auto()
    PLANNING = auto()
    PREPARING = auto()
    RUNNING = auto()
    SAVING = auto()
    STOPPING = auto()


class Coordinator(Machine):
    """`values` go to agents that bring none. `columns` names them, and is None for made-up ones.

    `planner` works in the background, so that heartbeats go on while a new spectrum is computed.
    """

    def __init__(
        self,
        post: Post,
        run: int,
        plan: Plan,
        conduct: Conduct,
        values: Floats | None,
        columns: Sequence[str] | None,
        planner: Planner,
        log: Callable[[str], None],
        now: float,
    ) -> None:
        super().__init__(conduct.failure_timeout, now)
        self._post, self._run, self._whole, self._conduct = post, run, plan, conduct
        self._values, self._columns, self._planner, self._log = values, columns, planner, log
        self._names = plan.network.names
        real = values is not None and columns is not None
        self._roster = Roster(self._names, sum(values.shape[1:]) if real and values is not None else None)
        self._phase = Phase.JOINING
        self._give_up_at, self._remind_at = now + conduct.join_timeout, now + _REMIND_S / 4
        self._evicted: dict[int, str] = {}
        self._cut: set[tuple[int, int]] = set()
        self._suspects: list[tuple[float, Process, Process]] = []
        self._epoch = 0
        self._members: list[Process] = []
        self._network = plan.network
        self._planning: Future[Plan] | None = None
        self._plan = plan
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

    def interrupt(self, now: float) -> None:
        self._finish("interrupted", "", now)
        self._give_up_at = min(self._give_up_at, now + _HURRY_S)
        self.wake_by(now)

    # Messages

    def _receive(self, frame: m.Frame, now: float) -> None:
        message = frame.message
        if isinstance(message, m.Hello):
            self._greet(frame.sender, message, now)
        elif frame.run != self._run:
            raise WireError("of another run")
        elif isinstance(message, m.Gone):
            self._gone(message, now)
        elif process := self._roster.processes.get(frame.sender):
            for ready in process.channel.receive(frame, now):
                self._handle(process, ready, now)
            if self._phase is Phase.STOPPING and process.channel.flushed:
                self._roster.remove(process)
                self.done = not self._roster.processes
        elif address := self._evicted.get(frame.sender):
            self._send_once(address, frame.sender, m.Evicted())

    def _handle(self, process: Process, message: m.Message, now: float) -> None:
        is_collector = process is self._roster.collector
        match message:
            case m.Ready(epoch=self._epoch) if self._phase is Phase.PREPARING:
                self._unready.discard(process)
                if not self._unready:
                    self._begin(now)
            case m.Progress(epoch=self._epoch) if is_collector and self._windows:
                self._tick = message.tick
                if message.status:
                    self._finish(message.status, "; ".join(self._losses), now)
                else:
                    self._windows.finished(message.tick, message.error)
                    self._broadcast(now)
            case m.LinkDown(epoch=self._epoch) if self._windows and process in self._members:
                if not m.COLLECTOR <= message.partner < len(self._members):
                    raise WireError("no such partner")
                other = [*self._members, self._roster.collector][message.partner]
                if other:
                    self._suspects.append((now, process, other))
            case m.Saved() if is_collector:
                self._stop(message.status, message.reason, now)

    # Admission

    def _greet(self, sender: int, hello: m.Hello, now: float) -> None:
        roster = self._roster
        if sender in roster.processes or sender in self._evicted:
            return
        try:
            addresses.parse_peer(hello.address)
        except GossipError:
            raise WireError("no usable address") from None
        if objection := "the run is over" if self._ending else roster.objection(hello):
            self._refuse(sender, hello, objection)
            return
        channel = Channel(self, self._post, hello.address, (self._run, 0, sender), now, beat=True)
        channel.send(m.Welcome(self.watch.timeout_s), now)
        width = roster.width
        roster.admit(Process(sender, hello, channel, now))
        if roster.width != width:
            for process in list(roster.processes.values()):
                if not process.hello.collector and (objection := roster.value_objection(process.hello)):
                    self._turn_out(process, objection)
        if self._phase is Phase.JOINING:
            self._give_up_at = now + self._conduct.join_timeout
        self._regroup(now)

    def _refuse(self, sender: int, hello: m.Hello, reason: str) -> None:
        self._log(f"refused the process at {hello.address}: {reason}")
        self._send_once(hello.address, sender, m.Refuse(reason))

    def _turn_out(self, process: Process, reason: str) -> None:
        self._roster.remove(process)
        self._refuse(process.id, process.hello, reason)

    def _send_once(self, address: str, sender: int, message: m.Message) -> None:
        self._post.send(address, encode(self._run, 0, sender, 0, message))
        if all(process.hello.address != address for process in self._roster.processes.values()):
            self._post.disconnect(address)

    # Losses

    def _gone(self, gone: m.Gone, now: float) -> None:
        seat = self._roster.index.get(gone.node)
        if seat is None or self._ending:
            return
        self._roster.given_up.add(seat)
        if process := self._roster.seats.get(seat):
            self._evict(process)
        self._lose([seat], f"agent {gone.node!r} {gone.how}", now)

    def _evict(self, process: Process) -> None:
        self._roster.remove(process)
        if process.seat is not None:
            self._roster.given_up.add(process.seat)
        self._post.disconnect(process.hello.address)
        self._evicted[process.id] = process.hello.address
        if len(self._evicted) > _REMEMBERED:
            del self._evicted[next(iter(self._evicted))]

    def _lose(self, seats: Sequence[int], reason: str, now: float) -> None:
        if self._conduct.on_failure == "abort":
            self.lost = [self._names[seat] for seat in sorted(seats)]
            self._finish("failed", reason, now)
        else:
            self._log(reason)
            self._losses = [*self._losses[-9:], reason]
            self._regroup(now)

    def _bury_the_silent(self, now: float) -> None:
        silent = [
            p for p in self._roster.processes.values() if now >= self.watch.deadline(p.channel.heard_at)
        ]
        how = f"silent for {self.watch.timeout_s:g} s"
        if self._roster.collector in silent:
            self._stop("failed", f"the collector was {how}", now)
        for process in silent:
            self._evict(process)
        seats = [process.seat for process in silent if process.seat is not None]
        if seats and not self._ending:
            who = listing(self._names[seat] for seat in seats)
            self._lose(seats, f"agents {who} were {how}" if seats[1:] else f"agent {who} was {how}", now)

    def _judge_suspects(self, now: float) -> None:
        """A silent link is at fault only if its far end has been heard from since; else that end is dead."""
        for since, process, other in list(self._suspects):
            if self._suspects and other.channel.heard_at > since:
                assert process.seat is not None
                name, how = self._names[process.seat], f"silent for {self.watch.timeout_s:g} s"
                if other.seat is None:
                    self._evict(process)
                    self._lose([process.seat], f"the link from {name!r} to the collector was {how}", now)
                else:
                    self._cut.add((process.seat, other.seat))
                    reason = f"the link between {name!r} and {self._names[other.seat]!r} was {how}"
                    self._lose([process.seat, other.seat], reason, now)

    # Epochs

    def _regroup(self, now: float) -> None:
        """Seat whoever can be seated, and open a new epoch if the largest connected part has changed."""
        roster = self._roster
        seated = roster.seat_the_waiting()
        if self._phase is Phase.JOINING and not roster.complete:
            return
        if roster.started and seated:
            self._log(f"{listing(self._names[seat] for seat in seated)} joined")
        roster.started = True
        self._cut = {link for link in self._cut if not set(link) & set(seated)}
        alive = sorted(roster.seats)
        if not alive:
            self.lost = list(self._names)
            self._finish("failed", "; ".join([*self._losses, "no agent is left"]), now)
            return
        seats = [alive[i] for i in self._whole.network.subnetwork(alive, self._cut).components()[0]]
        members = [roster.seats[seat] for seat in seats]
        network = self._whole.network.subnetwork(seats, self._cut)
        if members == self._members and network.m == self._network.m:
            return
        for process in self._members:
            if process.id in roster.processes:
                process.channel.send(m.Standby(), now)
        self._members, self._network, self._windows, self._suspects = members, network, None, []
        self.lost = [self._names[seat] for seat in sorted(set(range(len(self._names))) - set(seats))]
        if not self.lost and network.m == self._whole.network.m:
            self._prepare(self._whole, now)
        else:
            if self._planning:
                self._planning.cancel()
            self._phase, self._planning = Phase.PLANNING, self._planner(network)
            self.wake_by(now)

    @property
    def _width(self) -> int:
        return self._roster.width or 0

    def _brief(self, plan: Plan, reachable: list[str], now: float) -> None:
        assert self._roster.collector
        self._epoch += 1
        columns = list(self._columns or ())
        if len(columns) != (self._width or 1):
            columns = [f"value_{k + 1}" for k in range(self._width)] or ["value"]
        brief = m.Brief(self._epoch, plan.to_json(), json.dumps(columns), self._width > 0, reachable)
        self._roster.collector.channel.send(brief, now)

    def _prepare(self, plan: Plan, now: float) -> None:
        collector = self._roster.collector
        assert collector
        self._phase, self._plan, self._planning = Phase.PREPARING, plan, None
        self._unready = {collector, *self._members}
        self._give_up_at = math.inf
        reachable = [process.hello.address for process in self._members]
        if len({addresses.is_loopback(address) for address in [*reachable, collector.hello.address]}) > 1:
            self._log(
                "some processes gave a loopback address, which other hosts cannot reach: see --advertise"
            )
        self._brief(plan, reachable, now)
        made_up = ", on synthetic values from the seed" if self._roster.width is None else ""
        self._log(f"epoch {self._epoch}: {plan.network.n} agents, {plan.network.m} links{made_up}")
        for index, (process, neighbors) in enumerate(
            zip(self._members, plan.network.neighbors(), strict=True)
        ):
            value = None
            if process.hello.width is None and self._values is not None:
                row = self._values[process.seat]
                value = raw(row) if self._width else float(row)
            setup = m.Setup(
                self._epoch,
                index,
                plan.network.names[index],
                value,
                plan.settings.momentum,
                neighbors,
                [reachable[neighbor] for neighbor in neighbors],
                collector.hello.address,
            )
            process.channel.send(setup, now)

    def _begin(self, now: float) -> None:
        assert self._roster.collector
        self._phase, self._windows = Phase.RUNNING, Windows(self._plan, self._conduct, self._width or 1, now)
        self._began_at = now if self._began_at is None else self._began_at
        self._roster.collector.channel.send(m.Begin(), now)
        self._broadcast(now)

    def _broadcast(self, now: float) -> None:
        assert self._windows
        while now >= self._windows.due_at:
            stop, steps = self._windows.take()
            for process, own in zip(self._members, steps, strict=True):
                process.channel.send(m.Window(stop, own), now)
        self.wake_by(self._windows.due_at)

    # The end

    def _finish(self, status: str, reason: str, now: float) -> None:
        """Have the collector save the result."""
        collector = self._roster.collector
        if self._ending:
            return
        if not collector:
            self._stop(status, reason, now)
            return
        self._phase, self._windows, self._suspects = Phase.SAVING, None, []
        self.status, self.reason, self._give_up_at = status, reason, math.inf
        if not self._epoch:  # Even a run that never began has a result, which names the missing.
            self._brief(self._whole, [], now)
        resent = sum(process.channel.resent for process in self._roster.processes.values())
        consensus_s = 0.0 if self._began_at is None else now - self._began_at
        collector.channel.send(m.Finish(status, reason, self.lost, consensus_s, resent, self.dropped), now)

    def _stop(self, status: str, reason: str, now: float) -> None:
        if self._phase is Phase.STOPPING:
            return
        self._phase, self._windows, self._suspects = Phase.STOPPING, None, []
        self.status, self.reason = status, reason
        self._give_up_at = now + (_HURRY_S if status == "interrupted" else self.watch.timeout_s)
        self.wake_by(now)
        taking_part = {self._roster.collector, *self._members}
        for process in self._roster.processes.values():
            stop = m.Stop(status, reason, self._tick)
            if process not in taking_part and status not in ("failed", "interrupted"):
                if process.seat is not None:
                    stop = m.Stop("failed", "this node was cut off, and is not in the average", 0)
                elif process.hello.node is not None:
                    stop = m.Stop("failed", "another agent holds this node", 0)
                else:
                    stop = m.Stop(status, "this agent was not needed: every node was taken", 0)
            process.channel.send(stop, now)

    # Time

    def _timer(self, now: float) -> float:
        self._bury_the_silent(now)
        self._judge_suspects(now)
        for process in self._roster.twins(self.watch.heartbeat_s):
            self._turn_out(process, f"another agent holds node {process.hello.node!r}")
        due = now + self.watch.heartbeat_s
        if self._phase is Phase.JOINING:
            self._wait_for_joiners(now)
        if self._phase is Phase.PLANNING and self._planning:
            due = now + _POLL_PLAN_S
            if self._planning.done():
                self._use_plan(self._planning, now)
        if self._windows:
            self._broadcast(now)
        if self._phase is Phase.SAVING and now >= self._give_up_at:
            self._stop(self.status, self.reason, now)
        if self._phase is Phase.STOPPING:
            self.done = now >= self._give_up_at or not self._roster.processes
        for process in self._roster.processes.values():
            due = min(due, process.channel.timer(now), self.watch.deadline(process.channel.heard_at))
        return min(due, self._give_up_at)

    def _use_plan(self, planning: "Future[Plan]", now: float) -> None:
        if error := planning.exception():
            self._finish("failed", f"no parameters could be computed for the survivors: {error}", now)
        else:
            self._prepare(planning.result(), now)

    def _wait_for_joiners(self, now: float) -> None:
        roster = self._roster
        if now >= self._give_up_at:
            reason = f"gave up after {self._conduct.join_timeout:g} s of waiting for {roster.awaited()}"
            roster.started, self._give_up_at = True, math.inf
            roster.seat_the_waiting()
            roster.given_up.update(missing := roster.empty_seats())
            if roster.collector:
                self._lose(missing, reason, now)
            else:
                self._stop("failed", reason, now)
        elif now >= self._remind_at:
            self._log(f"waiting for {roster.awaited()}")
            self._remind_at = now + _REMIND_S
