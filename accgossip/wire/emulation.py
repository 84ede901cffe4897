"""Slow and lossy links between agents, for experiments on one machine."""

import math
import random
import time
from collections import deque

from accgossip.wire.codec import Bytes
from accgossip.wire.transport import Transport

_GRAIN_S = 0.001  # ZeroMQ waits in whole milliseconds.


class EmulatedLinks:
    """A `Transport` that loses each message with probability `loss`, and holds the others for `delay_s`."""

    def __init__(self, transport: Transport, delay_s: float, loss: float, seed: str) -> None:
        self._transport, self._delay_s, self._loss = transport, delay_s, loss
        self._random = random.Random(seed)
        self._held: deque[tuple[float, str, Bytes]] = deque()

    def send(self, address: str, data: Bytes) -> None:
        if self._random.random() >= self._loss:
            self._held.append((time.monotonic() + self._delay_s, address, data))

    def connect(self, address: str) -> None:
        self._transport.connect(address)

    def disconnect(self, address: str) -> None:
        self._transport.disconnect(address)

    def flush(self) -> float:
        """Send what is due, and return how long the caller may wait before it calls again."""
        while self._held:
            early_s = self._held[0][0] - time.monotonic()
            if early_s > _GRAIN_S:
                return early_s - _GRAIN_S
            if early_s > 0:
                time.sleep(early_s)
            _, address, data = self._held.popleft()
            self._transport.send(address, data)
        return math.inf
