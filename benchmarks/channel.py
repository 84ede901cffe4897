"""What reliable delivery costs long arrays: a ring of 8 swaps 4 MB each way, against bare zero-copy sends."""

import math
import multiprocessing
import resource
import time
from collections.abc import Callable
from statistics import median
from typing import Any, cast

from accgossip.roles.messages import Window
from accgossip.wire.channel import Channel
from accgossip.wire.loop import drive
from accgossip.wire.messages import Frame
from accgossip.wire.sockets import ZmqTransport
from accgossip.wire.state_machine import StateMachine
from benchmarks.measuring import Row

RING, ARRAY_BYTES, WARM_ROUNDS, ROUNDS, REPEATS = 8, 4 << 20, 5, 30, 3
_WAIT_S = 120

Swap = Callable[[ZmqTransport, int, dict[int, str], list[memoryview], Callable[[int], None]], None]


class _Swapper(StateMachine):
    def __init__(
        self,
        port: ZmqTransport,
        index: int,
        neighbors: dict[int, str],
        pieces: list[memoryview],
        on_round: Callable[[int], None],
    ) -> None:
        super().__init__(10.0, now := time.monotonic())
        self._channels = {
            other: Channel(self, port, address, (0, 0, index), now, beat=True)
            for other, address in neighbors.items()
        }
        self._pieces, self._on_round, self._round = pieces, on_round, 0
        self._arrived = dict.fromkeys(neighbors, 0)
        self._advance(now)

    def _advance(self, now: float) -> None:
        last = WARM_ROUNDS + ROUNDS
        while self._round <= last and min(self._arrived.values()) >= self._round * len(self._pieces):
            self._on_round(self._round)
            for channel in self._channels.values():
                for piece in self._pieces if self._round < last else ():
                    channel.send(Window(0, cast(bytes, piece)), now)
            self._round += 1
        self.done = self._round > last and all(channel.flushed for channel in self._channels.values())
        for channel in self._channels.values() if self.done else ():
            channel.acknowledge(now)

    def _receive(self, frame: Frame, now: float) -> None:
        self._arrived[frame.sender] += len(self._channels[frame.sender].receive(frame, now))
        self._advance(now)

    def _timer(self, now: float) -> float:
        return min((channel.timer(now) for channel in self._channels.values()), default=math.inf)


def through_channels(port: ZmqTransport, *arguments: Any) -> None:
    drive(_Swapper(port, *arguments), port)


def bare(
    port: ZmqTransport,
    index: int,
    neighbors: dict[int, str],
    pieces: list[memoryview],
    on_round: Callable[[int], None],
) -> None:
    """No header, no copy and no acknowledgement. A message's first byte names its sender."""
    arrived = dict.fromkeys(neighbors, 0)
    for number in range(WARM_ROUNDS + ROUNDS):
        on_round(number)
        for address in neighbors.values():
            for piece in pieces:
                port.send(address, piece)
        while min(arrived.values()) <= (number + 1) * len(pieces) - 1:
            arrived[port.inbox.recv(copy=False).buffer[0]] += 1
    on_round(WARM_ROUNDS + ROUNDS)


def _member(swap: Swap, index: int, piece_bytes: int, pipe: Any) -> None:
    array, clocks = memoryview(bytes([index]) * ARRAY_BYTES), {}

    def on_round(number: int) -> None:
        clocks[number] = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_SELF)[:2])

    with ZmqTransport("tcp://127.0.0.1:*") as port:
        pipe.send(port.address)
        addresses = pipe.recv()
        neighbors = {other % RING: addresses[other % RING] for other in (index - 1, index + 1)}
        pieces = [array[start : start + piece_bytes] for start in range(0, ARRAY_BYTES, piece_bytes)]
        swap(port, index, neighbors, pieces, on_round)
        pipe.send([b - a for a, b in zip(clocks[WARM_ROUNDS], clocks[WARM_ROUNDS + ROUNDS], strict=True)])
        pipe.recv()


def ring_s(swap: Swap, piece_bytes: int) -> tuple[float, float]:
    """The seconds that the rounds take, and the CPU seconds of all members."""
    context = multiprocessing.get_context("fork")
    pipes: list[Any] = []
    members = []

    def from_all() -> list[Any]:
        if not all(pipe.poll(_WAIT_S) for pipe in pipes):
            raise TimeoutError("a member of the ring has stalled")
        return [pipe.recv() for pipe in pipes]

    try:
        for index in range(RING):
            ours, theirs = context.Pipe()
            pipes.append(ours)
            members.append(context.Process(target=_member, args=(swap, index, piece_bytes, theirs)))
            members[-1].start()
        addresses = from_all()
        for pipe in pipes:
            pipe.send(addresses)
        times = from_all()
    finally:
        for member in members:
            member.kill()
            member.join()
    return max(wall for wall, _ in times), sum(cpu for _, cpu in times)


def measure() -> list[Row]:
    rows = []
    for name, piece_bytes in (("1 MB", 1 << 20), ("256 KB", 1 << 18)):
        pairs = [(ring_s(through_channels, piece_bytes), ring_s(bare, piece_bytes)) for _ in range(REPEATS)]
        for column, what in enumerate(("seconds", "CPU")):
            ratio = median(ours[column] / theirs[column] for ours, theirs in pairs)
            rows.append((f"{what}, channel / bare zero-copy, ring of 8, messages of {name}", ratio, ""))
    return rows
