"""An event simulation of one tracker on every node of a fixed network.

It runs the real `TrackerState`, and so the real exchanges, timing and safeguards. It leaves out sockets,
sessions and membership, which lets it hold a thousand nodes.
"""

import functools
import heapq
import itertools
import math
import random
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from accgossip.arrays import Floats
from accgossip.methods.rule import Value
from accgossip.node.track.messages import Moved, TrackerMessage
from accgossip.node.track.pacing import DEFAULT_INTERVAL_S as INTERVAL_S
from accgossip.node.track.pacing import RequestQueue
from accgossip.node.track.rule import Momentum, graph_constants
from accgossip.node.track.state import TrackerState
from accgossip.readers import load_network
from accgossip.wire.messages import Message

RESEND_S = 0.25
"""What each loss adds to the time of a reliable message."""


class Simulation:
    """Each message is lost with probability `loss`, or takes `delay_s` ± 50%. Clocks differ by up to `skew`.

    `inputs` gives each node's first input, by its index.
    """

    def __init__(
        self,
        topology: str,
        inputs: Callable[[int], Value] = lambda node: 0.0,
        momentum: bool = True,
        seed: int = 0,
        loss: float = 0.0,
        delay_s: float = 0.0005,
        skew: float = 0.0,
    ) -> None:
        self.network = network = load_network(topology, seed=seed, notify=lambda notice: None)
        self.now, self.loss = 0.0, loss
        self.delays_s = dict.fromkeys(map(tuple, network.edges.tolist()), delay_s)
        """By link, as (i, j) with i < j."""
        self.tap: Callable[[int, int, TrackerMessage | Moved], object] = lambda source, target, message: None
        """It is shown every message that is sent."""
        self._chance = chance = random.Random(seed)
        self._events: list[tuple[float, int, int, str, TrackerMessage | Moved | None]] = []
        self._order = itertools.count()
        self._rates = [1 + skew * (chance.random() - 0.5) for _ in network.names]
        self._alarms = [math.inf] * network.n
        constants = Momentum.of(*graph_constants(network))
        self._queues = [
            RequestQueue(chance, functools.partial(self._wake, node)) for node in range(network.n)
        ]
        self.states: list[TrackerState] = []
        for node, around in enumerate(network.neighbors()):
            value = inputs(node)
            state = TrackerState(
                str(node), 1, value, self._sender(node), self._queues[node], lambda links: constants
            )
            for other in around:
                state.add_link(str(other), 1, INTERVAL_S, momentum, node < other, 0.0)
            self.states.append(state)
        self._seen = [state.input for state in self.states]
        self._watches = [0] * network.n

    @property
    def exchanges(self) -> float:
        return sum(state.exchanges for state in self.states) / 2

    def errors(self) -> Floats:
        """Each node's estimate, less the mean of the inputs."""
        mean = np.mean([state.input for state in self.states], axis=0)
        return np.asarray(np.array([state.estimate() for state in self.states]) - mean)

    def squared_error(self) -> float:
        return float(np.square(self.errors()).sum())

    def flows(self) -> Sequence[Any]:
        return [link.flow.f for state in self.states for link in state.links.values()]

    def run_for(self, seconds: float) -> None:
        until, events = self.now + seconds, self._events
        for node, state in enumerate(self.states):  # What `Tracker.update` does.
            if state.watches != self._watches[node] and state.input is not self._seen[node]:
                self._watches[node], self._seen[node] = state.watches, state.input
                state.watch_input(self.now * self._rates[node])
        while events and events[0][0] <= until:
            self.now, _, node, source, message = heapq.heappop(events)
            state, clock = self.states[node], self.now * self._rates[node]
            if message is not None:
                state.receive(source, message, clock)
            elif self._alarms[node] == self.now:
                self._alarms[node] = math.inf
                self._wake(node, self._queues[node].timer(clock))
        self.now = until

    def settle(self, squared_error: float, within_s: float = 600.0) -> float:
        """The exchanges until the squared error is this small. Raises TimeoutError after the time."""
        before, deadline = self.exchanges, self.now + within_s
        while not self.squared_error() <= squared_error:
            if self.now > deadline:
                raise TimeoutError(f"the squared error is still {self.squared_error():.3g}")
            self.run_for(INTERVAL_S)
        return self.exchanges - before

    def go_quiet(self, within_s: float = 600.0) -> float:
        """The seconds until nothing more is sent. Raises TimeoutError after the time."""
        began = self.now
        self.run_for(INTERVAL_S)
        while self._events:
            if self.now > began + within_s:
                raise TimeoutError(f"still not quiet, with a squared error of {self.squared_error():.3g}")
            self.run_for(INTERVAL_S)
        return self.now - began

    def _wake(self, node: int, due_at: float) -> None:
        when = max(self.now, due_at / self._rates[node]) + 1e-9
        if when < self._alarms[node]:
            self._alarms[node] = when
            heapq.heappush(self._events, (when, next(self._order), node, "", None))

    def _sender(self, node: int) -> Callable[[str, Message, float], None]:
        def send(name: str, message: Any, clock: float) -> None:
            target, chance = int(name), self._chance.random
            self.tap(node, target, message)
            when = self.now
            while chance() < self.loss:
                if not message.IN_CHANNEL:
                    return
                when += RESEND_S
            when += self.delays_s[min(node, target), max(node, target)] * (0.5 + chance())
            heapq.heappush(self._events, (when, next(self._order), target, str(node), message))

        return send
