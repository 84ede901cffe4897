"""Real `Node` objects on the fake network, each used by a program in a thread of its own.

Only one thread runs at a time, and the fake clock decides which, so one seed fixes everything.

    nodes = FakeNodes(nx.cycle_graph(4), seed, LinkFaults(drop=0.2), on_failure="continue")
    nodes.spawn(0, lambda node: (nodes.sleep(1.0), node.average(5.0)))
    nodes.network.run_for(60)
    nodes.stop()
"""

import queue
import threading
from fractions import Fraction

import networkx as nx
import numpy as np

from accgossip import GossipError, NetworkError, Node
from accgossip.node.peer import Peer
from tests.faults.network import NO_FAULTS, FakeNetwork, LinkFaults

RING = nx.cycle_graph(6)
VALUES = [1.0, 2.0, 3.0, 4.0, 5.0, 9.0]
LOSSY = LinkFaults(drop=0.15, repeat=0.1, jitter_s=0.004, late=0.02, late_s=0.3, burst=4)
_PARAMETERS = {}  # They take longer to compute than most scenarios take to play.


def address(place):
    return f"tcp://host-{place}:1"


def exact_mean(arrays, weights=None):
    """In rational arithmetic, as a flat list. A value of weight 0 is ignored."""
    pairs = [(Fraction(float(w)), a) for w, a in zip(weights or [1] * len(arrays), arrays, strict=True) if w]
    columns = np.array([np.ravel(array) for _, array in pairs], dtype=float).T.tolist()
    total = sum(w for w, _ in pairs)
    return [sum(w * Fraction(x) for (w, _), x in zip(pairs, c, strict=True)) / total for c in columns]


def error_of(result, exact):
    return max(abs(Fraction(float(x)) - mean) for x, mean in zip(np.ravel(result), exact, strict=True))


class Killed(BaseException):
    """Unwinds the program of a node that has crashed."""


class _Program(threading.Thread):
    def __init__(self, body, node_thread):
        super().__init__(daemon=True)
        self._body, self.node_thread, self.error, self.finished = body, node_thread, None, False
        self._may_run, self._has_paused = threading.Lock(), threading.Lock()
        self._may_run.acquire()
        self._has_paused.acquire()
        self.start()

    def run(self):
        self._may_run.acquire()
        try:
            if not self.node_thread.killed:
                self._body()
        except Killed:
            pass
        except BaseException as error:
            self.error = error
        self.finished = True
        self._has_paused.release()

    def resume(self):
        """From the test's thread: let it run until it pauses or ends."""
        if self.node_thread.frozen:
            self.node_thread.held.append(self.resume)
        elif not self.finished:
            self._may_run.release()
            assert self._has_paused.acquire(timeout=120), "a program blocked outside the fake network"
            if self.error:
                raise self.error

    def pause(self):
        self._has_paused.release()
        self._may_run.acquire()
        if self.node_thread.killed:
            raise Killed


class _WatchedPeer(Peer):
    after_event = None

    def receive(self, data, now):
        with np.errstate(all="ignore"):
            super().receive(data, now)
        self.after_event()

    def timer(self, now):
        with np.errstate(all="ignore"):
            super().timer(now)
        self.after_event()


class FakeThread:
    """Stands in for `PeerThread`."""

    ident = None

    def __init__(self, network, options, machine, listens=True):
        self._network, self.address = network, machine
        transport = network.transport(machine) if listens else network.transport(machine, listens=False)
        self.peer = _WatchedPeer(transport, options, network.new_id(), self._in_background, network.now)
        self.peer.after_event = self._wake
        self.ending, self.killed, self.frozen, self.held, self.programs = "", False, False, [], []
        self._waiters = {}
        recipes = self.peer.membership._parameters.recipes
        for kind, recipe in recipes.items():
            recipes[kind] = recipe._replace(make=_cached((kind, options.sampling), recipe.make))

    def start(self):
        self._network.add(self.address, self.peer)

    def start_beside(self, name, work):
        self.programs.append(program := _Program(work, self))
        self._network.at(self._network.now, program.resume)

    def error(self):
        return NetworkError(f"node {self.peer.links.name!r} is closed")

    def call_soon(self, action):
        if self.frozen:
            self.held.append(lambda: self.call_soon(action))
        elif not self.ending:
            with np.errstate(all="ignore"):
                self.peer.act(action, self._network.now)
            self._wake()

    def take(self, outcomes, timeout_s):
        if outcomes.empty() and not self.ending:
            program = threading.current_thread()
            assert isinstance(program, _Program), "a call that waits must be made by a spawned program"
            self._waiters[program] = outcomes
            program.pause()
        try:
            return outcomes.get_nowait()
        except queue.Empty:
            return self.error()

    def close(self, within_s=None):
        """It does not wait."""
        self.call_soon(self.peer.close)

    def kill(self):
        self.ending, self.killed, self.frozen = "was killed", True, False
        for program in self.programs:
            program.resume()

    def _wake(self):
        self.ending = self.ending or ("is closed" if self.peer.done else "")
        for program in [each for each, outcomes in self._waiters.items() if self.ending or outcomes.qsize()]:
            del self._waiters[program]
            self._network.at(self._network.now, program.resume)

    def _in_background(self, work, done):
        outcome = work()
        self._network.at(self._network.now + 0.005, lambda: self.call_soon(lambda now: done(outcome, now)))


def _cached(label, make):
    def cached(network):
        key = label, network.names, network.edges.tobytes()
        if key not in _PARAMETERS:
            _PARAMETERS[key] = make(network)
        return _PARAMETERS[key]

    return cached


class FakeNode(Node):
    """With `listen=None`, its place on the network is `machine`."""

    def __init__(self, network, /, *arguments, machine=None, **options):
        self._network, self._machine = network, machine
        super().__init__(*arguments, **options)

    def _open(self, options, listen, key, insecure):
        machine = listen or self._machine or address(options.name)
        self.thread = FakeThread(self._network, options, machine, listens=bool(listen))
        return self.thread


class FakeNodes:
    """The node at place k of the graph is named str(k), unless `names` says otherwise."""

    def __init__(self, graph, seed=0, faults=NO_FAULTS, names=None, start=True, **options):
        self.graph = nx.convert_node_labels_to_integers(graph)
        self.network = FakeNetwork(seed, faults)
        self.names, self._options = names or {}, options
        self.nodes, self._lives = {}, []
        self.outcomes = {place: [] for place in self.graph}
        for place in self.graph if start else ():
            self.start(place)

    def name(self, place):
        return self.names.get(place, str(place))

    def start(self, place, around=None, listens=True, **options):
        """Start the node at a place, or kill and restart it. `around` maps names to places."""
        if place in self.nodes:
            self.crash(place)
        around = {self.name(k): k for k in self.graph[place]} if around is None else around
        neighbors = {name: address(k) for name, k in around.items()}
        listen, options = address(place) if listens else None, self._options | options
        node = FakeNode(self.network, self.name(place), listen, neighbors, machine=address(place), **options)
        self.nodes[place] = node
        self._lives.append(node)
        self.outcomes.setdefault(place, [])
        return node

    def spawn(self, place, program):
        """Run `program(node)` from now on. What it raises is raised by the network's `run_until`."""
        node = self.nodes[place]
        running = _Program(lambda: program(node), node.thread)
        node.thread.programs = [*(each for each in node.thread.programs if not each.finished), running]
        self.network.at(self.network.now, running.resume)

    def sleep(self, seconds):
        """For a program."""
        program = threading.current_thread()
        self.network.at(self.network.now + seconds, program.resume)
        program.pause()

    def crash(self, place):
        self.network.crash(address(place))
        self.nodes[place].thread.kill()

    def freeze(self, place, blocked=False):
        """As SIGSTOP; or with `blocked`, as a long call into C that holds the GIL."""
        (self.network.block if blocked else self.network.freeze)(address(place))
        self.nodes[place].thread.frozen = not self.nodes[place].thread.killed

    def thaw(self, place):
        thread = self.nodes[place].thread
        thread.frozen, held, thread.held = False, thread.held, []
        self.network.thaw(address(place))
        for action in held:
            self.network.at(self.network.now, action)

    def pause(self, place, for_s, blocked=False):
        """A `freeze` that ends by itself."""
        self.freeze(place, blocked)
        self.network.at(self.network.now + for_s, lambda: self.thaw(place))

    def stop(self):
        """End every program's thread."""
        for node in self._lives:
            node.thread.kill()

    # Calls of `average`

    def call(self, place, *arguments, **options):
        """Begin a call. Its result or its error goes to `outcomes`."""

        def program(node):
            try:
                self.outcomes[place].append(node.average(*arguments, **options))
            except GossipError as error:
                self.outcomes[place].append(error)

        self.spawn(place, program)

    def collect(self, places=None, within_s=61.0):
        """The oldest outcome of each place, once all have one."""
        places = list(self.graph if places is None else places)
        assert self.network.run_until(lambda: all(self.outcomes[place] for place in places), within_s)
        return [self.outcomes[place].pop(0) for place in places]

    def average(self, arrays, weights=None, places=None, within_s=61.0, **options):
        """One call on each place. `arrays` and `weights` are indexed by place."""
        places = list(self.graph if places is None else places)
        for place in places:
            self.call(place, arrays[place], weights[place] if weights else 1.0, **options)
        return self.collect(places, within_s)


def assert_all_fail(outcomes, kind, *words):
    for outcome in outcomes:
        assert isinstance(outcome, kind), outcome
        assert all(word in str(outcome) for word in words), outcome
