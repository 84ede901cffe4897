"""A fake clock and network for any `StateMachine`. One seed fixes everything that happens on it.

    network = FakeNetwork(seed, LinkFaults(drop=0.2))
    network.add(address, SomeMachine(network.transport(address), ..., now=network.now))
    network.at(1.5, lambda: network.crash(address))
    assert network.run_until(lambda: not network.machines, within_s=60)

Machines are driven as `accgossip.wire.loop.drive` drives them, and one that is done leaves the network.
"""

import heapq
import itertools
import math
import random
import weakref
from collections import Counter, defaultdict
from dataclasses import dataclass

from accgossip.wire.transport import PROBE_LAG, Trouble

_GRAIN_S = 0.001  # ZeroMQ waits in whole milliseconds.
_BACKLOG = 512  # What the queues in front of a frozen process hold.
_MOST_SPINS = 100


@dataclass(frozen=True)
class LinkFaults:
    """What befalls each message. Unequal delays reorder messages."""

    drop: float = 0.0
    repeat: float = 0.0
    delay_s: float = 0.001
    jitter_s: float = 0.0
    late: float = 0.0
    """The share of messages that are held up, by as much as `late_s`."""
    late_s: float = 0.0
    burst: float = math.inf
    """The most messages in a row that are dropped or held up on one route. Enough of them are a cut link."""
    bytes_per_s: float = math.inf
    """Each route is a FIFO queue that passes this much."""


NO_FAULTS = LinkFaults()


class _Probe:
    """A connection to one machine. It outlasts a short interruption, but not the machine."""

    def __init__(self, timeout_s):
        self.lag_s = PROBE_LAG * timeout_s
        self.machine, self.made_at, self.lost_at = None, math.inf, -math.inf

    def update(self, machine, now):
        """`machine` is the one that answers from now on, or None."""
        if machine is None:
            self.lost_at = min(self.lost_at, now)
            return
        if self.machine is None:
            self.made_at = now - _GRAIN_S  # What the machine sent as it started is no older.
        elif machine is not self.machine() or now - self.lost_at > self.lag_s:
            self.made_at = now
        self.machine, self.lost_at = weakref.ref(machine), math.inf


class FakeTransport:
    def __init__(self, network, address):
        self._network, self._address = network, address
        self.connected = set()
        """The addresses for which a real port would hold a socket."""
        self._probes = {}

    def send(self, address, data):
        self.connected.add(address)
        self._network.send(self._address, address, bytes(data))

    def connect(self, address):
        self.connected.add(address)

    def disconnect(self, address):
        self.connected.discard(address)
        self._probes.pop(address, None)

    def probe(self, address, timeout_s):
        self.connected.add(address)
        self._probes.setdefault(address, _Probe(timeout_s)).lag_s = PROBE_LAG * timeout_s
        self.update_probes()

    def alive_at(self, address, since, now):
        probe = self._probes.get(address)
        return min(probe.lost_at, now - probe.lag_s) if probe and probe.made_at <= since else -math.inf

    def trouble(self, address):
        network = self._network
        if address not in self._probes:
            return None
        if not network.answers(self._address, address):
            return Trouble.no_answer(address)
        if not network.share_key(self._address, address):
            return Trouble.wrong_key(address, keyed=network.keys.get(self._address) is not None)
        return None

    def update_probes(self):
        network = self._network
        for address, probe in self._probes.items():
            up = network.answers(self._address, address) and network.share_key(self._address, address)
            probe.update(network.machines[address] if up else None, network.now)


class FakeNetwork:
    def __init__(self, seed=0, faults=NO_FAULTS):
        self.now = 0.0
        self.faults = faults
        self.machines = {}
        """By address, those that are neither done nor crashed."""
        self.taps = {}
        """By address, a function that is shown each message before the machine there is."""
        self.keys = {}
        """By address, any stand-in for a cluster key. Set it before `add`. Nothing passes between two."""
        self.counts = Counter()
        self._random = random.Random(f"network {seed}")
        self._events = []
        self._order = itertools.count()
        self._alarms = {}
        self._frozen = {}
        self._blocked = set()
        self._transports = weakref.WeakSet()
        self._idle_at = defaultdict(float)
        self._cut = set()
        self._mishaps = defaultdict(int)
        self._spins = defaultdict(int)

    def transport(self, address):
        """The `Transport` for a machine at this address."""
        transport = FakeTransport(self, address)
        self._transports.add(transport)
        return transport

    def new_id(self):
        """A seeded stand-in for `codec.new_id`."""
        return (1 << 32) + self._random.getrandbits(62)

    def add(self, address, machine):
        """Start a machine. Messages on their way to an earlier one at this address will reach it."""
        self.crash(address)
        self.machines[address] = machine
        self._update_probes()
        return machine

    # Faults

    def crash(self, address):
        for table in (self.machines, self._alarms, self._frozen):
            table.pop(address, None)
        self._blocked.discard(address)
        self._update_probes()

    def freeze(self, address):
        """As SIGSTOP: no timer fires, and messages pile up."""
        if address in self.machines:
            self._frozen.setdefault(address, [])
        self._blocked.discard(address)
        self._update_probes()

    def block(self, address):
        """As a long call into C: like `freeze`, but probes still succeed."""
        if address in self.machines:
            self._frozen.setdefault(address, [])
            self._blocked.add(address)
        self._update_probes()

    def thaw(self, address):
        """End a `freeze` or a `block`."""
        piled_up = self._frozen.pop(address, ())
        self._blocked.discard(address)
        self._update_probes()
        for data in piled_up:
            self._arrive(address, data)
        self._alarms.pop(address, None)

    def cut(self, source, target, both_ways=True):
        self._cut |= {(source, target), (target, source)} if both_ways else {(source, target)}
        self._update_probes()

    def mend(self, source, target):
        self._cut -= {(source, target), (target, source)}
        self._update_probes()

    def partition(self, some, others):
        for source, target in itertools.product(some, others):
            self.cut(source, target)

    def heal(self):
        """Mend every cut."""
        self._cut.clear()
        self._update_probes()

    # Probes

    def answers(self, source, target):
        """Whether a process runs at `target`, and packets pass both ways."""
        running = target in self.machines and (target not in self._frozen or target in self._blocked)
        return running and not {(source, target), (target, source)} & self._cut

    def share_key(self, source, target):
        return self.keys.get(source) == self.keys.get(target)

    def _update_probes(self):
        for transport in self._transports:
            transport.update_probes()

    # Messages

    def send(self, source, target, data):
        self.counts["sent"] += 1
        self.counts["bytes"] += len(data)
        route, faults, chance = (source, target), self.faults, self._random.random
        if route in self._cut or not self.share_key(source, target):
            return
        passed_at = self._idle_at[route] = (
            max(self.now, self._idle_at[route]) + len(data) / faults.bytes_per_s
        )
        luck = chance() if self._mishaps[route] < faults.burst else 1.0
        self._mishaps[route] = self._mishaps[route] + 1 if luck < faults.drop + faults.late else 0
        if luck < faults.drop:
            self.counts["dropped"] += 1
            return
        delay_s = faults.delay_s + faults.jitter_s * chance()
        if luck < faults.drop + faults.late:
            delay_s += faults.late_s * chance()
        self._push(passed_at + delay_s, self._arrive, target, data)
        if chance() < faults.repeat:
            self.counts["repeated"] += 1
            again_s = max(faults.late_s, faults.jitter_s, faults.delay_s) * chance() ** 3
            self._push(passed_at + delay_s + again_s, self._arrive, target, data)

    def _arrive(self, address, data):
        if address in self._frozen:
            if len(self._frozen[address]) < _BACKLOG:
                self._frozen[address].append(data)
        elif machine := self.machines.get(address):
            if tap := self.taps.get(address):
                tap(data)
            machine.receive(data, self.now)
            self._tend(address, machine)

    # Time

    def at(self, when, action):
        """Call `action()` at this time. It may add, harm or call machines."""
        self._push(max(when, self.now), self._act, action)

    def run_until(self, condition, within_s):
        """Let time pass until `condition()` holds, and say whether it did within the time."""
        deadline, events = self.now + within_s, self._events
        self._tend_all()
        while not condition():
            if not events or events[0][0] > deadline:
                self.now = deadline
                return False
            self.now, _, handler, arguments = heapq.heappop(events)
            handler(*arguments)
        return True

    def run_for(self, seconds):
        self.run_until(lambda: False, seconds)

    def _push(self, when, handler, *arguments):
        heapq.heappush(self._events, (when, next(self._order), handler, arguments))

    def _act(self, action):
        action()
        self._tend_all()

    def _ring(self, address, when):
        if self._alarms.get(address) == when and address not in self._frozen:
            del self._alarms[address]
            self._tend(address, self.machines[address])

    def _tend_all(self):
        for address, machine in list(self.machines.items()):
            if address not in self._frozen:
                self._tend(address, machine)

    def _tend(self, address, machine):
        if self.now >= machine.wake_at:
            machine.timer(self.now)
            self._spins[address] = self._spins[address] + 1 if machine.wake_at <= self.now else 0
            assert self._spins[address] < _MOST_SPINS, f"{address} spins: its timer is always overdue"
        if machine.done:
            self.crash(address)
        elif (when := max(machine.wake_at, self.now + _GRAIN_S)) < self._alarms.get(address, math.inf):
            self._alarms[address] = when
            self._push(when, self._ring, address, when)
