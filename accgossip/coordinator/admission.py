"""How the coordinator answers processes that are not on its roster: new, refused and evicted ones."""

import logging
from collections.abc import Callable

from accgossip.coordinator.roster import Process, Roster
from accgossip.errors import GossipError
from accgossip.roles import messages as m
from accgossip.roles.member import open_channel
from accgossip.wire import addresses
from accgossip.wire.codec import WireError, encode
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport

_log = logging.getLogger(__name__)

_REMEMBERED = 1 << 16


class Admission:
    """Admits processes to `roster`, and removes them. `notify` gets the level and text of each refusal."""

    def __init__(
        self,
        owner: StateMachine,
        transport: Transport,
        run: int,
        roster: Roster,
        notify: Callable[[int, str], None],
    ) -> None:
        self._owner, self._transport, self._run = owner, transport, run
        self._roster, self._notify = roster, notify
        self.closed = ""
        """Why nobody may join any more, once that is so."""
        self._notices: dict[int, tuple[str, m.Evicted | m.Refuse]] = {}

    def on_hello(self, sender: int, hello: m.Hello, now: float) -> bool:
        """Answer a Hello, and say whether it admitted a new process."""
        roster = self._roster
        if sender in roster.processes or self.repeat_notice(sender):
            return False
        try:
            addresses.parse_peer(hello.address)
        except GossipError:
            raise WireError("no usable address") from None
        if refusal := self.closed or roster.refusal(hello):
            self._refuse(sender, hello, refusal)
            return False
        channel = open_channel(
            self._owner, self._transport, hello.address, (self._run, 0, sender), now, beat=True
        )
        channel.send(m.Welcome(self._owner.detector.timeout_s), now)
        width = roster.width
        roster.admit(Process(sender, hello, channel, now))
        named = "an agent" if hello.node is None else f"agent {hello.node!r}"
        _log.info("%s joined from %s", "the collector" if hello.collector else named, hello.address)
        if roster.width != width:
            for process in list(roster.processes.values()):
                if not process.hello.collector and (refusal := roster.value_refusal(process.hello)):
                    self.reject(process, refusal)
        return True

    def reject(self, process: Process, reason: str) -> None:
        """Refuse a process that had been admitted."""
        self._roster.remove(process)
        self._refuse(process.id, process.hello, reason)

    def evict(self, process: Process) -> None:
        """Remove a failed process. If it sends another message, it is told to join again."""
        self._roster.remove(process)
        if process.index is not None:
            self._roster.absent.add(process.index)
        self._transport.disconnect(process.hello.address)
        self._keep_notice(process.id, process.hello.address, m.Evicted())

    def repeat_notice(self, sender: int) -> bool:
        """Repeat a process's refusal or eviction, which may have been lost. Say whether it has one."""
        if sender not in self._notices:
            return False
        address, message = self._notices[sender]
        self._transport.send(address, encode(self._run, 0, sender, 0, message))
        if all(process.hello.address != address for process in self._roster.processes.values()):
            self._transport.disconnect(address)
        return True

    def _refuse(self, sender: int, hello: m.Hello, reason: str) -> None:
        self._notify(logging.WARNING, f"refused the process at {hello.address}: {reason}")
        self._keep_notice(sender, hello.address, m.Refuse(reason))
        self.repeat_notice(sender)

    def _keep_notice(self, sender: int, address: str, message: m.Evicted | m.Refuse) -> None:
        self._notices[sender] = address, message
        if len(self._notices) > _REMEMBERED:
            del self._notices[next(iter(self._notices))]
