"""An event simulation of one tracker on every node of a fixed network.

It runs the real `TrackerState` on real channels, and so the real exchanges, timing, safeguards and resends.
It leaves out sockets, sessions and membership, which lets it hold a thousand nodes.
"""

import heapq
import itertools
import math
import random
from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from accgossip.arrays import Floats
from accgossip.methods.rule import Value
from accgossip.node.track.messages import TrackerMessage
from accgossip.node.track.pacing import DEFAULT_INTERVAL_S as INTERVAL_S
from accgossip.node.track.pacing import RequestQueue
from accgossip.node.track.rule import Momentum, graph_constants
from accgossip.node.track.state import TrackerState
from accgossip.readers import load_network
from accgossip.wire.channel import Channel
from accgossip.wire.codec import LEAST_ID, Bytes
from accgossip.wire.failure import DEFAULT_TIMEOUT_S
from accgossip.wire.messages import Frame
from accgossip.wire.state_machine import StateMachine


class _Node(StateMachine):
    """One tracker, with a channel to each neighbour. It is also those channels' transport."""

    state: TrackerState

    def __init__(self, simulation: "Simulation", index: int, around: Sequence[int], rate: float) -> None:
        super().__init__(DEFAULT_TIMEOUT_S, 0.0)
        self._simulation, self.index, self.rate = simulation, index, rate
        self.alarm = math.inf
        """When its next timer event is, by the simulation's clock."""
        self.queue = RequestQueue(simulation.chance, self.wake_by)
        transport, label = cast(Any, self), (0, 0, LEAST_ID + index)
        self._channels = {
            str(other): Channel(self, transport, str(other), label, 0.0, beat=False) for other in around
        }
        self._measure_at = 0.0

    def send(self, address: str, data: Bytes) -> None:
        self._simulation.carry(self.index, int(address), data)

    def send_message(self, name: str, message: Any, now: float) -> None:
        self._simulation.tap(self.index, int(name), message)
        self._channels[name].send(message, now)

    def _receive(self, frame: Frame, now: float) -> None:
        name = str(frame.sender - LEAST_ID)
        for message in self._channels[name].receive(frame, now):
            self.state.receive(name, cast(TrackerMessage, message), now)

    def _timer(self, now: float) -> float:
        if now >= self._measure_at:  # As a new session does.
            unmeasured = [channel for channel in self._channels.values() if channel.round_trip_s is None]
            for channel in unmeasured:
                channel.poll(now)
            self._measure_at = now + INTERVAL_S if unmeasured else math.inf
        return min(
            [
                self._measure_at,
                self.queue.timer(now),
                *(channel.timer(now) for channel in self._channels.values()),
            ]
        )


class Simulation:
    """Each frame is lost with probability `loss`, or takes `delay_s` ± 50%. Clocks differ by up to `skew`.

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
        self.tap: Callable[[int, int, TrackerMessage], object] = lambda source, target, message: None
        """It is shown every message that a tracker sends."""
        self.chance = random.Random(seed)
        self._events: list[tuple[float, int, int, Bytes | None]] = []
        self._order = itertools.count()
        constants = Momentum.of(*graph_constants(network))
        self._nodes: list[_Node] = []
        for index, around in enumerate(network.neighbors()):
            node = _Node(self, index, around, rate=1 + skew * (self.chance.random() - 0.5))
            node.state = TrackerState(
                str(index), 1, inputs(index), node.send_message, node.queue, lambda links: constants
            )
            for other in around:
                node.state.add_link(str(other), 1, INTERVAL_S, momentum, index < other, 0.0)
            self._nodes.append(node)
            self._set_alarm(node)
        self.states = [node.state for node in self._nodes]
        self._seen = [state.input for state in self.states]
        self._watches = [0] * network.n

    @property
    def exchanges(self) -> float:
        return sum(state.exchanges for state in self.states) / 2

    @property
    def bytes_sent(self) -> int:
        return sum(node.bytes_sent for node in self._nodes)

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
        for index, node in enumerate(self._nodes):  # What `Tracker.update` does.
            state = node.state
            if state.watches != self._watches[index] and state.input is not self._seen[index]:
                self._watches[index], self._seen[index] = state.watches, state.input
                state.watch_input(self.now * node.rate)
                self._set_alarm(node)
        while events and events[0][0] <= until:
            self.now, _, index, data = heapq.heappop(events)
            node = self._nodes[index]
            if data is not None:
                node.receive(data, self.now * node.rate)
                assert not node.dropped, "a tracker has refused another's message"
            elif node.alarm == self.now:
                node.alarm = math.inf
                node.timer(self.now * node.rate)
            self._set_alarm(node)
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

    def carry(self, source: int, target: int, data: Bytes) -> None:
        """Lose a frame, or have it arrive."""
        if self.chance.random() >= self.loss:
            delay_s = self.delays_s[min(source, target), max(source, target)] * (0.5 + self.chance.random())
            heapq.heappush(self._events, (self.now + delay_s, next(self._order), target, data))

    def _set_alarm(self, node: _Node) -> None:
        when = max(self.now, node.wake_at / node.rate) + 1e-9
        if when < node.alarm:
            node.alarm = when
            heapq.heappush(self._events, (when, next(self._order), node.index, None))
