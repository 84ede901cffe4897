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
from typing import NamedTuple

from accgossip.wire.codec import decode
from accgossip.wire.transport import PROBE_LAG, Trouble

_GRAIN_S = 0.001  # ZeroMQ waits in whole milliseconds.
_BACKLOG = 512  # What the queues in front of a frozen process hold.
_MOST_SPINS = 100
_ROUTE = "route://"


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


class _Route(NamedTuple):
    """The way back along the connection that the transport `life`, at `caller`, has made to `called`."""

    caller: str
    life: str
    called: str

    def __str__(self):
        return _ROUTE + " ".join(self)

    @classmethod
    def parse(cls, address):
        return cls(*address.removeprefix(_ROUTE).split(" ")) if address.startswith(_ROUTE) else None


class FakeTransport:
    def __init__(self, network, address, life, listens):
        self._network, self._address, self.life = network, address, life
        self.address = address if listens else ""
        self.connected = set()
        """The addresses for which a real port would hold a socket."""
        self.reading = set()
        """The addresses whose replies are read."""
        self.source = ""
        self.probes = {}
        self._looked_up = {}
        self._backends = {}

    def send(self, address, data):
        if not address.startswith(_ROUTE):
            self.connected.add(address)
        self._network.send(self._address, address, bytes(data))

    def connect(self, address):
        self.connected.add(address)

    def disconnect(self, address):
        self.connected.discard(address)
        self.reading.discard(address)
        self.probes.pop(address, None)
        self._backends.pop(address, None)
        self._looked_up.pop(address, None)

    def reconnect(self, address):
        """A fake connection holds no queue that could be stuck."""

    def read_replies(self, address, wanted):
        (self.reading.add if wanted else self.reading.discard)(address)

    def lookup(self, address):
        return tuple(self._network.names.get(address, [address]))

    def look_up_again(self, address):
        self._looked_up.pop(address, None)
        self.update_probe(address)

    def reached(self, address):
        """The machine to which a connection leads, if any. A name is looked up again only while it fails."""
        network = self._network
        if address in network.balancers:
            if self._backends.get(address) not in network.machines:
                self._backends[address] = network.balancers[address](self._address)
            return self._backends[address]
        ips = [self._looked_up[address]] if address in self._looked_up else []
        for ip in ips + [network.ip_of.get(each, each) for each in self.lookup(address)]:
            self._looked_up[address] = ip
            machine = network.machine_at.get(ip, ip)
            if machine in network.machines:
                break
        return machine if network.may_connect(self._address, self._looked_up[address], machine) else None

    def probe(self, address, timeout_s):
        self.connected.add(address)
        self.probes.setdefault(address, _Probe(timeout_s)).lag_s = PROBE_LAG * timeout_s
        self.update_probe(address)

    def alive_at(self, address, since, now):
        if route := _Route.parse(address):
            probe = self._probe_from(route)
            return now - probe.lag_s if probe else -math.inf
        probe = self.probes.get(address)
        return min(probe.lost_at, now - probe.lag_s) if probe and probe.made_at <= since else -math.inf

    def _probe_from(self, route):
        caller = self._network.caller(route)
        if caller and self._network.answers(self._address, route.caller):
            return caller.probes.get(route.called)
        return None

    def trouble(self, address):
        network = self._network
        if route := _Route.parse(address):
            return None if self._probe_from(route) else Trouble.hung_up()
        if address not in self.probes:
            return None
        machine = self.reached(address)
        if not network.answers(self._address, machine):
            return Trouble.no_answer(address)
        if not network.share_key(self._address, machine):
            return Trouble.wrong_key(address, keyed=network.keys.get(self._address) is not None)
        return None

    def hung_up(self, address, since):
        """A crash and a `refuse` close a connection. A cut hides that, and a freeze leaves it open."""
        network = self._network
        if route := _Route.parse(address):
            other, caller = route.caller, network.caller(route)
            closed = not caller or caller.reached(route.called) != self._address
        else:
            other, probe = self.reached(address), self.probes.get(address)
            closed = probe is None or since < probe.made_at < math.inf
        return (closed or other not in network.machines) and not network.is_cut(self._address, other)

    def add_canary(self, address):
        """A fake probe shows a frozen caller from its first moment."""

    def make_room(self, peers):
        """A fake connection takes no file."""

    def update_probe(self, address):
        if probe := self.probes.get(address):
            network, machine = self._network, self.reached(address)
            up = network.answers(self._address, machine) and network.share_key(self._address, machine)
            probe.update(network.machines[machine] if up else None, network.now)


def _directions(source, target, both_ways):
    return {(source, target), (target, source)} if both_ways else {(source, target)}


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
        self.names = {}
        """For an address whose host name stands for several, the list of those."""
        self.hidden = set()
        """Machines behind NAT. Nobody can connect to their own address."""
        self.machine_at = {}
        """For a forwarded port, the machine to which it leads."""
        self.balancers = {}
        """For a balancer's address, a function from a caller to the machine that its new connection gets."""
        self.ip_of = {}
        """For an address that `swap_addresses` has moved, what a look-up gives."""
        self.counts = Counter()
        self._random = random.Random(f"network {seed}")
        self._events = []
        self._order = itertools.count()
        self._alarms = {}
        self._frozen = {}
        self._blocked = set()
        self._transports = weakref.WeakValueDictionary()
        self._lives = itertools.count()
        self._idle_at = defaultdict(float)
        self._cut = set()
        self._refused = set()
        self._largest = {}
        self._triggers = {}
        self._mishaps = defaultdict(int)
        self._spins = defaultdict(int)

    def transport(self, address, listens=True):
        """The `Transport` for a machine at this address."""
        transport = self._transports[address] = FakeTransport(self, address, str(next(self._lives)), listens)
        return transport

    def caller(self, route):
        """The transport that has made the connection of a route, while it keeps that."""
        transport = self._transports.get(route.caller)
        return transport if transport and transport.life == route.life else None

    def new_id(self):
        """A seeded stand-in for `codec.new_id`."""
        return (1 << 32) + self._random.getrandbits(62)

    def add(self, address, machine):
        """Start a machine. Messages on their way to an earlier one at this address will reach it."""
        self.crash(address)
        self.machines[address] = machine
        self._update_probes(address)
        return machine

    # Faults

    def crash(self, address):
        for table in (self.machines, self._alarms, self._frozen):
            table.pop(address, None)
        self._blocked.discard(address)
        self._update_probes(address)

    def freeze(self, address):
        """As SIGSTOP: no timer fires, and messages pile up."""
        if address in self.machines:
            self._frozen.setdefault(address, [])
        self._blocked.discard(address)
        self._update_probes(address)

    def block(self, address):
        """As a long call into C: like `freeze`, but probes still succeed."""
        if address in self.machines:
            self._frozen.setdefault(address, [])
            self._blocked.add(address)
        self._update_probes(address)

    def thaw(self, address):
        """End a `freeze` or a `block`."""
        piled_up = self._frozen.pop(address, ())
        self._blocked.discard(address)
        self._update_probes(address)
        for data, origin in piled_up:
            self._arrive(address, data, origin)
        self._alarms.pop(address, None)

    def pause(self, address, for_s, blocked=False):
        """A `freeze`, or a `block`, that ends by itself."""
        (self.block if blocked else self.freeze)(address)
        self.at(self.now + for_s, lambda: self.thaw(address))

    def cut(self, source, target, both_ways=True):
        """Lose every packet. Even in one direction, that breaks the probes of both ends."""
        self._cut |= _directions(source, target, both_ways)
        self._update_probes(source, target)

    def refuse(self, source, target):
        """As a firewall: `source` cannot connect to `target`, whose own connections work, with replies."""
        self._refused.add((source, target))
        self._update_probes(source, target)

    def limit(self, source, target, largest, both_ways=False):
        """As a wrong MTU: lose every message of more than `largest` bytes. Probes pass."""
        self._largest |= dict.fromkeys(_directions(source, target, both_ways), largest)

    def cut_at(self, source, target, number, for_s=math.inf, counted=lambda message: True):
        """Let `number` of the `counted` messages from `source` to `target` pass, and `cut` at the next."""
        self._triggers[source, target] = number, for_s, counted

    def swap_addresses(self, one, other, lag_s=0.0):
        """Two machines take each other's IP address, and their host names follow after `lag_s`."""
        ips = {self.machine_at.get(ip, ip): ip for ip in (one, other, *self.machine_at)}
        self.machine_at |= {ips[one]: other, ips[other]: one}
        self._update_probes()

        def follow():
            self.ip_of |= {machine: ip for ip, machine in self.machine_at.items() if machine in (one, other)}
            self._update_probes()

        self.at(self.now + lag_s, follow)

    def mend(self, source, target):
        """End a `cut`, a `refuse` and a `limit`, in both directions."""
        for direction in _directions(source, target, True):
            self._cut.discard(direction)
            self._refused.discard(direction)
            self._largest.pop(direction, None)
        self._update_probes(source, target)

    def partition(self, some, others):
        for source, target in itertools.product(some, others):
            self._cut |= _directions(source, target, True)
        self._update_probes()

    def heal(self):
        """Mend every link, and forget each `cut_at` that has not happened."""
        for table in (self._cut, self._refused, self._largest, self._triggers):
            table.clear()
        self._update_probes()

    # Probes

    def answers(self, source, target):
        """Whether a process runs at `target`, and packets pass both ways."""
        running = target in self.machines and (target not in self._frozen or target in self._blocked)
        return running and not self.is_cut(source, target)

    def is_cut(self, one, other):
        return bool(_directions(one, other, True) & self._cut)

    def may_connect(self, source, ip, machine):
        if machine in self._transports and not self._transports[machine].address:
            return False
        return (source, machine) not in self._refused and (ip not in self.hidden or source == machine)

    def share_key(self, source, target):
        return self.keys.get(source) == self.keys.get(target)

    def _update_probes(self, *changed):
        """Those to the `changed` machines, or else all."""
        everywhere = not changed or self.machine_at or self.names or self.balancers
        for transport in list(self._transports.values()):
            for address in transport.probes if everywhere else changed:
                transport.update_probe(address)

    # Messages

    def _destination(self, source, target):
        """The machine that a message reaches, if any, and the address to which it could reply."""
        if route := _Route.parse(target):
            stands = self.caller(route) and (route.caller, source) not in self._refused
            return route.caller if stands else None, route.called
        if transport := self._transports.get(source):
            return transport.reached(target), str(_Route(source, transport.life, target))
        return target, ""

    def _check_trigger(self, source, target, data):
        number, for_s, counted = self._triggers[source, target]
        if counted(decode(data).message):
            self._triggers[source, target] = number - 1, for_s, counted
            if not number:
                del self._triggers[source, target]
                self.counts["cut at a message"] += 1
                self.cut(source, target)
                self.at(self.now + for_s, lambda: self.mend(source, target))

    def send(self, source, target, data):
        self.counts["sent"] += 1
        self.counts["bytes"] += len(data)
        target, origin = self._destination(source, target)
        route, faults, chance = (source, target), self.faults, self._random.random
        if route in self._triggers:
            self._check_trigger(source, target, data)
        if target is None or route in self._cut or not self.share_key(source, target):
            return
        if len(data) > self._largest.get(route, math.inf):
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
        self._push(passed_at + delay_s, self._arrive, target, data, origin)
        if chance() < faults.repeat:
            self.counts["repeated"] += 1
            again_s = max(faults.late_s, faults.jitter_s, faults.delay_s) * chance() ** 3
            self._push(passed_at + delay_s + again_s, self._arrive, target, data, origin)

    def _arrive(self, address, data, origin):
        if address in self._frozen:
            if len(self._frozen[address]) < _BACKLOG:
                self._frozen[address].append((data, origin))
        elif machine := self.machines.get(address):
            if transport := self._transports.get(address):
                if origin and not origin.startswith(_ROUTE) and origin not in transport.reading:
                    return
                transport.source = origin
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
