"""What an agent and the collector have in common: joining the coordinator, and detecting its failure."""

import logging
import math
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

from accgossip.roles.messages import Evicted, Hello, Refuse, Welcome
from accgossip.wire.channel import Channel
from accgossip.wire.codec import WireError, encode, new_id
from accgossip.wire.failure import DEFAULT_TIMEOUT_S
from accgossip.wire.messages import Frame, Message
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport

_log = logging.getLogger(__name__)

_HELLO_EVERY_S = 0.5
_PROBE_AFTER_S = 2.0  # A probe costs the coordinator a connection, and most members are admitted sooner.
_FIRST_WINDOW = 1 << 17  # An agent's steps for a window then go as one message, with no poll behind it.

REFUSED = "refused"
"""In place of a status, for a member that was never admitted."""


def open_channel(
    owner: StateMachine,
    transport: Transport,
    address: str,
    label: tuple[int, int, int],
    now: float,
    beat: bool,
) -> Channel:
    """A `Channel` between two roles. It acknowledges late, since waking a process costs several exchanges."""
    ack_delay_s = max(owner.detector.grain_s, owner.detector.heartbeat_s / 4)
    return Channel(owner, transport, address, label, now, beat, ack_delay_s, _FIRST_WINDOW)


@dataclass(frozen=True)
class Ending:
    """How a member ended: a result's status or REFUSED, and why."""

    status: str
    reason: str = ""


class Member(StateMachine):
    """Sends `hello` to the coordinator, which is known to have started, and ends if that fails.

    `done` is set together with `ending`. `make_id` names each attempt to join.
    """

    def __init__(
        self,
        transport: Transport,
        coordinator: str,
        hello: Hello,
        join_timeout_s: float,
        now: float,
        make_id: Callable[[], int] = new_id,
    ) -> None:
        super().__init__(DEFAULT_TIMEOUT_S, now)
        self.transport, self.coordinator, self._hello = transport, coordinator, hello
        self._join_timeout_s, self._make_id = join_timeout_s, make_id
        self.ending: Ending | None = None
        self._evicted = False
        self._join_by = now + join_timeout_s
        self._start_joining(now)

    def _start_joining(self, now: float) -> None:
        self.run = 0
        self.control: Channel | None = None
        self._id = self._make_id()
        self._hello_at = self._reachable_at = now
        self._probe_at = now + _PROBE_AFTER_S
        self.wake_by(now)

    def end(self, status: str, reason: str, now: float) -> None:
        """Stop with this status, unless the member has already stopped."""
        if not self.done:
            self.ending, self.done = Ending(status, reason), True

    def tell(self, message: Message, now: float) -> None:
        """Send to the coordinator."""
        if self.control:
            self.control.send(message, now)

    def _receive(self, frame: Frame, now: float) -> None:
        message = frame.message
        if frame.sender != self._id:
            if frame.run != self.run:
                raise WireError("of another run")
            self._from_peer(frame, now)
            return
        if isinstance(message, Refuse):
            self._on_join_failed(REFUSED, f"the coordinator refused this process: {message.reason}", now)
            return
        if isinstance(message, Evicted):
            if self.control:  # The coordinator is up, so there is no start to wait for.
                _log.warning("the coordinator counted this process as failed; joining again")
                self._evicted, self._join_timeout_s = True, self.detector.timeout_s
                self._join_by = now + self._join_timeout_s
            self._leave_epoch()
            self._start_joining(now)
            return
        if self.control is None:
            if not isinstance(message, Welcome):
                return  # It overtook the Welcome, and will be sent again.
            self.run, self.detector.timeout_s = frame.run, message.timeout_s
            _log.info("joined the coordinator at %s", self.coordinator)
            self.control = open_channel(
                self, self.transport, self.coordinator, (self.run, 0, self._id), now, beat=True
            )
        if frame.run != self.run:
            raise WireError("of another run")
        for ready in self.control.receive(frame, now):
            try:
                self._from_coordinator(ready, now)
            except WireError as error:  # It will not be sent again, so the run would wait for ever.
                self.end("failed", f"the coordinator sent {error}", now)

    def _on_join_failed(self, status: str, reason: str, now: float) -> None:
        if self._evicted:
            status, reason = "failed", f"this process was counted as failed, and could not rejoin: {reason}"
        self.end(status, reason, now)

    def _join_timer(self, now: float) -> float:
        """A coordinator that runs gets the whole join time-out, since it may not yet be able to reach us.

        One that has gone, perhaps with our Welcome still in its queue, gets only the failure time-out.
        """
        if now >= self._probe_at:
            self._probe_at = math.inf
            self.transport.probe(self.coordinator, self.detector.timeout_s)
        trouble = self.transport.trouble(self.coordinator)
        if trouble is None:
            self._reachable_at = now
        elif now >= self.detector.deadline(self._reachable_at):
            reason = f"the coordinator was lost before it admitted this process: {trouble.text}"
            self._on_join_failed("failed", reason, now)
        if now >= self._join_by:
            self._on_join_failed(
                "failed",
                f"no answer from the coordinator at {self.coordinator} in {self._join_timeout_s:g} s."
                f" Is it running, and can it reach this process at {self._hello.address}?",
                now,
            )
        elif now >= self._hello_at:
            self.transport.send(self.coordinator, encode(0, 0, self._id, 0, self._hello))
            self._hello_at = now + min(_HELLO_EVERY_S, self._join_timeout_s / 20)
        return min(self._hello_at, self._join_by)

    def _timer(self, now: float) -> float:
        if self.control is None:
            return self._join_timer(now)
        failed_at = self.detector.deadline(self.control.heard_at)
        if now >= failed_at:
            self.end("failed", f"the coordinator was silent for {self.detector.timeout_s:g} s", now)
        return min(failed_at, self.control.timer(now), self._epoch_timer(now))

    @abstractmethod
    def _from_coordinator(self, message: Message, now: float) -> None: ...

    @abstractmethod
    def _from_peer(self, frame: Frame, now: float) -> None:
        """A frame of this run from anyone but the coordinator."""

    @abstractmethod
    def _epoch_timer(self, now: float) -> float: ...

    @abstractmethod
    def _leave_epoch(self) -> None: ...
