"""Slow and lossy links between agents, for experiments on one machine."""

import heapq
import itertools
import math
import random
import time
from typing import Any

from accgossip.wire.codec import Bytes
from accgossip.wire.transport import Transport

_GRAIN_S = 0.001  # ZeroMQ waits in whole milliseconds.


class EmulatedLinks:
    """A `Transport` that loses, queues and delays what is sent through `transport`.

    The link to each address is a FIFO queue that passes `bytes_per_s`. A message that has passed it is
    lost with probability `loss`, drawn from `seed`, or arrives `delay_s` later. Probes are not affected.
    """

    def __init__(
        self, transport: Transport, delay_s: float, loss: float, seed: str, bytes_per_s: float = math.inf
    ) -> None:
        self._transport, self._delay_s, self._loss, self._bytes_per_s = transport, delay_s, loss, bytes_per_s
        self._random = random.Random(seed)
        self._held: list[tuple[float, int, str, Bytes]] = []
        self._order = itertools.count()
        self._idle_at: dict[str, float] = {}

    def send(self, address: str, data: Bytes) -> None:
        starts_at = max(time.monotonic(), self._idle_at.get(address, -math.inf))
        passed_at = self._idle_at[address] = starts_at + len(data) / self._bytes_per_s
        if self._random.random() >= self._loss:
            heapq.heappush(self._held, (passed_at + self._delay_s, next(self._order), address, data))

    def __getattr__(self, name: str) -> Any:
        """All but sending is left to the transport."""
        return getattr(self._transport, name)

    def flush(self) -> float:
        """Send what is due, and return how long the caller may wait before it calls again."""
        while self._held:
            early_s = self._held[0][0] - time.monotonic()
            if early_s > _GRAIN_S:
                return early_s - _GRAIN_S
            if early_s > 0:
                time.sleep(early_s)
            _, _, address, data = heapq.heappop(self._held)
            self._transport.send(address, data)
        return math.inf
