"""An agent takes its steps from the coordinator, gossips, and reports its x to the collector."""

import logging
import math
from collections import deque
from collections.abc import Callable
from typing import Any

from msgpack import unpackb

from accgossip.methods.rule import Value
from accgossip.roles import messages as m
from accgossip.roles.exchange import Exchanger, Neighbor, Reads
from accgossip.roles.member import Member, open_channel
from accgossip.wire.channel import Channel
from accgossip.wire.codec import Bytes, WireError, floats, header, new_id, raw_values
from accgossip.wire.messages import Ack, Frame, Message
from accgossip.wire.transport import Transport

_log = logging.getLogger(__name__)

_SCALAR_OFFER_BYTES = 48


class Agent(Member):
    """`links` carries the messages to neighbours, and `transport` all others."""

    def __init__(
        self,
        transport: Transport,
        links: Transport,
        address: str,
        coordinator: str,
        node: str | None,
        value: Value | None,
        join_timeout_s: float,
        now: float,
        make_id: Callable[[], int] = new_id,
    ) -> None:
        width = None if value is None else 0 if isinstance(value, float) else len(value)
        hello = m.Hello(collector=False, address=address, node=node, width=width)
        super().__init__(transport, coordinator, hello, join_timeout_s, now, make_id)
        self.node = node
        self.tick = 0
        self.value: Value | None = None
        """This agent's x at the run's last tick, once it has been told which that is."""
        self._links, self._input = links, value
        self._exchanger: Exchanger | None = None
        self._reports: Channel | None = None
        self._by_header: dict[tuple[int, ...], Neighbor] = {}
        # The verdict falls in one of the two windows that can be in flight.
        self._recent: deque[Reads] = deque(maxlen=2)
        self._link_reports, self._report_link_at = 0, -math.inf
        self._resent_before = 0
        self._position, self._position_at = (-1, 0), now

    def receive(self, data: Bytes, now: float) -> None:
        """Act on one frame. One that is malformed is counted in `dropped`."""
        # Nearly every message is a neighbour's scalar y. One look-up checks its whole header, which
        # is several times cheaper than `decode`. Anything else takes the general path.
        if len(data) <= _SCALAR_OFFER_BYTES:
            try:
                version, kind, run, epoch, sender, tick, y = unpackb(data)
                link = self._by_header[version, kind, run, epoch, sender]
            except Exception:
                pass
            else:
                if type(y) is float and type(tick) is int and self._exchanger:
                    self._exchanger.take(link, tick, y, now)
                    return
        super().receive(data, now)

    def _from_coordinator(self, message: Message, now: float) -> None:
        match message:
            case m.Window() if self._exchanger:
                self._exchanger.load(message.stop, message.steps, now)
            case m.Setup():
                self._enter_epoch(message, now)
            case m.Standby():
                self._leave_epoch()
            case m.Stop() if self.control:
                self.tick = message.tick
                found = [x for reads in self._recent for tick, x in reads if tick == message.tick]
                self.value = found[0] if found else None
                self.control.acknowledge(now)
                self.end(message.status, message.reason, now)

    def _enter_epoch(self, setup: m.Setup, now: float) -> None:
        given: Any = floats(setup.value) if isinstance(setup.value, bytes) else setup.value
        value = given if self._input is None else self._input
        if value is None:
            raise WireError("a Setup with no value, to an agent that brought none")
        neighbors = {contact.index: contact.address for contact in setup.neighbors}
        weights = None if setup.weights is None else floats(setup.weights, len(neighbors)).tolist()
        self._leave_epoch()
        self.node = setup.node
        _log.debug("epoch %d: node %r, with %d neighbours", setup.epoch, setup.node, len(setup.neighbors))
        label = (self.run, setup.epoch, setup.index)
        self._exchanger = Exchanger(
            self, self._links, label, neighbors, value, setup.momentum, self._report, weights
        )
        self._reports = open_channel(self, self.transport, setup.collector, label, now, beat=False)
        if isinstance(value, float):
            links = self._exchanger.links
            self._by_header = {header(m.Offer, self.run, setup.epoch, i): links[i] for i in links}
        for address in (*neighbors.values(), setup.collector):
            self.transport.connect(address)
        self.tell(m.Ready(setup.epoch), now)

    def _leave_epoch(self) -> None:
        if self._exchanger and self._reports:
            self._resent_before += self._exchanger.resent + self._reports.resent
            for link in self._exchanger.links.values():
                self.transport.disconnect(link.address)
            self._exchanger.close()
        self._exchanger = self._reports = None
        self._by_header, self._link_reports = {}, 0
        self._recent.clear()

    def _report(self, stop: int, reads: Reads, now: float) -> None:
        assert self._exchanger and self._reports and self.control
        if not reads:
            self.tell(m.Done(self._exchanger.label[1], stop), now)
            return
        self._recent.append(reads)
        links = self._exchanger.links
        resent = self._resent_before + self._exchanger.resent + self._reports.resent + self.control.resent
        report = m.Report(
            stop=stop,
            samples=raw_values([x for _, x in reads]),
            waits=[(link.index, link.waited_s) for link in links.values()],
            resent=resent,
            dropped=self.dropped,
        )
        self._reports.send(report, now)

    def _from_peer(self, frame: Frame, now: float) -> None:
        if not self._exchanger or not self._reports or frame.epoch != self._exchanger.label[1]:
            return
        if isinstance(frame.message, Ack) and frame.sender == self._exchanger.label[2]:
            self._reports.receive(frame, now)
        else:
            self._exchanger.receive(frame, now)

    def _epoch_timer(self, now: float) -> float:
        if not self._exchanger or not self._reports:
            return math.inf
        silent, short_pass = self._exchanger.silent_partner(now), self._exchanger.losing_copies
        if self._reports.stuck_bytes or now >= self.detector.deadline(self._reports.unanswered_since):
            silent, short_pass = m.COLLECTOR, self._reports.stuck_bytes > 0
        if silent is None:
            self._link_reports = 0
        elif now >= self._report_link_at:
            self._link_reports, self._report_link_at = self._link_reports + 1, now + self.detector.heartbeat_s
            down = m.LinkDown(
                epoch=self._exchanger.label[1],
                partner=silent,
                times=self._link_reports,
                short_pass=short_pass,
            )
            self.tell(down, now)
        if now >= self._position_at + self.detector.timeout_s:
            position = (self._exchanger.tick, self._reports.backlog)
            if position != self._position:
                self.tell(m.Working(self._exchanger.label[1]), now)
            self._position, self._position_at = position, now
        return min(self._exchanger.timer(now), self._reports.timer(now))
