"""The coordinator's dealings with processes that are not on its roster: newcomers, and those it gave up."""

from collections.abc import Callable

from accgossip.coordinator.roster import Process, Roster
from accgossip.errors import GossipError
from accgossip.gossip import messages as m
from accgossip.limits import MAX_WIDTH
from accgossip.wire import addresses
from accgossip.wire.channel import Channel
from accgossip.wire.codec import WireError, encode
from accgossip.wire.state_machine import StateMachine
from accgossip.wire.transport import Transport

_REMEMBERED = 1 << 16


class Admission:
    def __init__(
        self, owner: StateMachine, transport: Transport, run: int, roster: Roster, log: Callable[[str], None]
    ) -> None:
        self._owner, self._transport, self._run, self._roster, self._log = owner, transport, run, roster, log
        self.closed = ""
        """Why nobody may join any more, once that is so."""
        self._parted: dict[int, tuple[str, m.Evicted | m.Refuse]] = {}

    def greet(self, sender: int, hello: m.Hello, now: float) -> bool:
        """Answer a Hello, and say whether it admitted a new process."""
        roster = self._roster
        if sender in roster.processes or self.remind(sender):
            return False
        try:
            addresses.parse_peer(hello.address)
        except GossipError:
            raise WireError("no usable address") from None
        if not 0 <= (hello.width or 0) <= MAX_WIDTH:
            raise WireError("a value of impossible length")
        if objection := self.closed or roster.objection(hello):
            self._refuse(sender, hello, objection)
            return False
        channel = Channel(self._owner, self._transport, hello.address, (self._run, 0, sender), now, beat=True)
        channel.send(m.Welcome(self._owner.detector.timeout_s), now)
        width = roster.width
        roster.admit(Process(sender, hello, channel, now))
        if roster.width != width:
            for process in list(roster.processes.values()):
                if not process.hello.collector and (objection := roster.value_objection(process.hello)):
                    self.turn_out(process, objection)
        return True

    def turn_out(self, process: Process, reason: str) -> None:
        """Refuse a process that had been admitted."""
        self._roster.remove(process)
        self._refuse(process.id, process.hello, reason)

    def evict(self, process: Process) -> None:
        """Give a process up for dead. Should it speak again, it is told to join anew."""
        self._roster.remove(process)
        if process.seat is not None:
            self._roster.given_up.add(process.seat)
        self._transport.disconnect(process.hello.address)
        self._part(process.id, process.hello.address, m.Evicted())

    def remind(self, sender: int) -> bool:
        """Tell a process that it is out, if it is. The answer may be lost, so each of its frames gets one."""
        if sender not in self._parted:
            return False
        address, message = self._parted[sender]
        self._transport.send(address, encode(self._run, 0, sender, 0, message))
        if all(process.hello.address != address for process in self._roster.processes.values()):
            self._transport.disconnect(address)
        return True

    def _refuse(self, sender: int, hello: m.Hello, reason: str) -> None:
        self._log(f"refused the process at {hello.address}: {reason}")
        self._part(sender, hello.address, m.Refuse(reason))
        self.remind(sender)

    def _part(self, sender: int, address: str, message: m.Evicted | m.Refuse) -> None:
        self._parted[sender] = address, message
        if len(self._parted) > _REMEMBERED:
            del self._parted[next(iter(self._parted))]
