"""The collector joins the agents' reports into samples of the whole network, and makes the result.

It only observes: all that it ever sends to an agent is an acknowledgement.
"""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import msgspec
import numpy as np

from accgossip.collector.observer import Observer
from accgossip.errors import GossipError
from accgossip.limits import MAX_MAGNITUDE
from accgossip.methods.plan import Plan
from accgossip.methods.schedule import sample_ticks
from accgossip.results.recorder import Recorder
from accgossip.results.result import Result, TracePoint
from accgossip.roles import messages as m
from accgossip.roles.member import REFUSED, Member, open_channel
from accgossip.wire.channel import Channel
from accgossip.wire.codec import WireError, floats, new_id
from accgossip.wire.messages import Frame, Message
from accgossip.wire.transport import Transport


class _EpochReports:
    def __init__(self, brief: m.Brief, channels: list[Channel], observer: Observer | None) -> None:
        columns = brief.columns
        try:
            self.recorder = Recorder(Plan.from_json(brief.plan), columns, brief.vector)
        except (ValueError, TypeError, RecursionError) as error:
            raise WireError(f"an unreadable Brief: {error}") from None
        self.number, self.channels, self.width = brief.epoch, channels, len(columns)
        if len(channels) not in (0, self.recorder.plan.network.n):  # None, where the run never began.
            raise WireError("a Brief with the wrong number of addresses")
        if not columns or (len(columns) > 1 and not brief.vector):
            raise WireError("a Brief with the wrong number of columns")
        self.lost, self.columns, self._observer = brief.lost, columns, observer
        self.pending: list[deque[m.Report]] = [deque() for _ in channels]
        self.missing = len(channels)
        """How many agents have yet to report the oldest open window."""
        self.latest: list[m.Report] = []
        self.tick = 0
        self.began_at: float | None = None

    def add(self, index: int, report: m.Report, now: float) -> bool:
        """Take a report, and say whether it completed a window."""
        self.missing -= not self.pending[index]
        self.pending[index].append(report)
        if self.missing:
            return False
        self.latest = [reports.popleft() for reports in self.pending]
        self.missing = sum(not reports for reports in self.pending)
        n, stop = len(self.latest), self.latest[0].stop
        last_tick, size = self.recorder.plan.last_tick, len(self.latest[0].samples)
        every = self.recorder.plan.sample_every
        if any(report.stop != stop or len(report.samples) != size for report in self.latest):
            raise WireError("they are of different windows")
        if not self.tick <= stop <= min(last_tick, self.tick + every * (size + 1)):
            raise WireError(f"they cannot reach from tick {self.tick} to {stop}")
        ticks = sample_ticks(every, last_tick, self.tick, stop)
        table = floats(b"".join(report.samples for report in self.latest), n * len(ticks) * self.width)
        samples = np.ascontiguousarray(table.reshape(n, len(ticks), self.width).swapaxes(0, 1))
        if ticks[:1] == [0] and not np.abs(samples[0]).max() <= MAX_MAGNITUDE:
            raise WireError("an input is not a finite number")
        self.began_at = now if self.began_at is None else self.began_at
        self.recorder.observe(ticks, samples, now - self.began_at)
        if self._observer and self.recorder.latest:
            self._observer.window(ticks, samples, self.recorder.latest, self.waits, now)
        self.tick = stop
        return True

    def waits(self) -> list[list[float]]:
        """[node, neighbour, seconds that the node waited for it], by index."""
        return [
            [index, neighbor, waited_s]
            for index, report in enumerate(self.latest)
            for neighbor, waited_s in report.waits
            if math.isfinite(waited_s)
        ]


class Collector(Member):
    """`deliver` gets the result exactly once, however the run ends, provided that an epoch was set up."""

    def __init__(
        self,
        transport: Transport,
        address: str,
        coordinator: str,
        deliver: Callable[[Result], None],
        progress: Callable[[TracePoint], None],
        join_timeout_s: float,
        now: float,
        make_id: Callable[[], int] = new_id,
    ) -> None:
        hello = m.Hello(collector=True, address=address, node=None, width=None)
        super().__init__(transport, coordinator, hello, join_timeout_s, now, make_id)
        self._deliver, self._progress = deliver, progress
        self._epoch: _EpochReports | None = None
        self.launched_at = now
        """Where start-up is measured from."""
        self.observer: Observer | None = None
        self._first_began_at: float | None = None
        self._saved: m.Saved | None = None

    def end(self, status: str, reason: str, now: float) -> None:
        """Deliver what has been measured, unless that is done already, and stop."""
        if status != REFUSED:
            lost = self._epoch.lost if self._epoch else []
            finish = m.Finish(status=status, reason=reason, lost=lost, consensus_s=None, resent=0, dropped=0)
            saved = self._save(finish, now)
            status, reason = saved.status, saved.reason
        super().end(status, reason, now)

    def _save(self, finish: m.Finish, now: float) -> m.Saved:
        if self._saved is None:
            if finish.status not in (*m.UNFINISHED, self._epoch and self._epoch.recorder.status):
                reason = f"the coordinator said {finish.status!r}, which the agents' reports do not confirm"
                finish = msgspec.structs.replace(finish, status="failed", reason=reason)
            self._saved = m.Saved(finish.status, finish.reason)
            if self.observer:
                self.observer.finish()
            try:
                if self._epoch:
                    self._deliver(self._result(self._epoch, finish, now))
            except GossipError as error:
                self._saved = m.Saved("failed", str(error))
            self.tell(self._saved, now)
        return self._saved

    def _result(self, epoch: _EpochReports, finish: m.Finish, now: float) -> Result:
        began_at = now if self._first_began_at is None else self._first_began_at
        consensus_s = now - began_at if finish.consensus_s is None else finish.consensus_s
        result = epoch.recorder.result(finish.status, began_at - self.launched_at, consensus_s)
        return replace(
            result,
            lost=finish.lost,
            reason=finish.reason,
            epochs=epoch.number,
            resent=finish.resent + sum(report.resent for report in epoch.latest),
            dropped=finish.dropped + self.dropped + sum(report.dropped for report in epoch.latest),
            _detail={**result._detail, "waits": epoch.waits()},
        )

    def _from_coordinator(self, message: Message, now: float) -> None:
        match message:
            case m.Brief():
                channels = [
                    open_channel(
                        self, self.transport, address, (self.run, message.epoch, index), now, beat=False
                    )
                    for index, address in enumerate(message.addresses)
                ]
                previous, self._epoch = self._epoch, _EpochReports(message, channels, self.observer)
                if self.observer:
                    plan, columns = self._epoch.recorder.plan, self._epoch.columns
                    self.observer.epoch(message.epoch, plan, columns, message.lost, now)
                if previous:
                    for address in {channel.address for channel in previous.channels} - {*message.addresses}:
                        self.transport.disconnect(address)
                for address in message.addresses:
                    self.transport.connect(address)
                self.tell(m.Ready(message.epoch), now)
            case m.Begin() if self._epoch:
                self._epoch.began_at = now if self._epoch.began_at is None else self._epoch.began_at
                self._first_began_at = now if self._first_began_at is None else self._first_began_at
            case m.Finish():
                if not math.isfinite(message.consensus_s or 0.0):
                    raise WireError("a time that is not finite")
                self._save(message, now)
            case m.Stop() if self.control:
                self.control.acknowledge(now)
                self.end(message.status, message.reason, now)

    def _from_peer(self, frame: Frame, now: float) -> None:
        epoch = self._epoch
        if not epoch or frame.epoch != epoch.number:
            return
        if frame.sender >= len(epoch.channels):
            raise WireError("not from an agent")
        for report in epoch.channels[frame.sender].receive(frame, now):
            if isinstance(report, m.Report) and not epoch.recorder.status:
                self._take(epoch, frame.sender, report, now)

    def _take(self, epoch: _EpochReports, index: int, report: m.Report, now: float) -> None:
        try:
            complete = epoch.add(index, report, now)
        except WireError as error:  # The window cannot be had again, so waiting would never end.
            self.end("failed", f"the agents' reports do not fit together: {error}", now)
            return
        if complete:
            point, status = epoch.recorder.latest or TracePoint(0, 0.0, 1.0), epoch.recorder.status
            progress = m.Progress(
                epoch=epoch.number,
                stop=epoch.tick,
                tick=point.tick,
                error=point.relative_error,
                status=status,
            )
            self.tell(progress, now)
            self._progress(point)

    def _epoch_timer(self, now: float) -> float:
        channels = self._epoch.channels if self._epoch else []
        return min((channel.timer(now) for channel in channels), default=math.inf)

    def _leave_epoch(self) -> None:
        """Keep the epoch: its trace is still worth saving."""
