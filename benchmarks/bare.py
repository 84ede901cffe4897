"""The floor: one forked process per node swaps messages over ZeroMQ, and does nothing else.

Standard input holds the two nodes of every tick, as JSON. The messages have the product's fields.
The clock starts once every connection is up, and stops when the last node has done its last swap.
"""

import json
import multiprocessing
import sys
import tempfile
import time
from multiprocessing.connection import Connection

import msgpack
import zmq

_TIMEOUT_S = 120


def run_node(node: int, steps: list[tuple[int, int]], folder: str, parent: Connection) -> None:
    context = zmq.Context()
    inbox = context.socket(zmq.PULL)
    inbox.bind(f"ipc://{folder}/{node}")
    outboxes = {partner: context.socket(zmq.PUSH) for partner in {partner for _, partner in steps}}
    parent.send("bound")
    parent.recv()
    for partner, outbox in outboxes.items():
        outbox.connect(f"ipc://{folder}/{partner}")
        outbox.send(b"")
    for _ in outboxes:
        inbox.recv()
    pack, unpack, send, recv = msgpack.Packer().pack, msgpack.unpackb, zmq.backend.Socket.send, inbox.recv
    y, held = float(node), {}
    parent.send("connected")
    parent.recv()
    for tick, partner in steps:
        send(outboxes[partner], pack([1, 0, 1 << 61, 1, node, tick, y]))
        while tick not in held:
            message = unpack(recv())
            held[message[5]] = message[6]
        y = (y + held.pop(tick)) / 2
    parent.send(time.monotonic())
    parent.recv()


def main() -> None:
    steps: dict[int, list[tuple[int, int]]] = {}
    for tick, (i, j) in enumerate(json.load(sys.stdin)):
        steps.setdefault(i, []).append((tick, j))
        steps.setdefault(j, []).append((tick, i))
    fork, pipes = multiprocessing.get_context("fork"), []

    def barrier() -> tuple[list[float], float]:
        if not all(pipe.poll(_TIMEOUT_S) for pipe in pipes):
            raise TimeoutError("a node did not finish")
        said, released_at = [pipe.recv() for pipe in pipes], time.monotonic()
        for pipe in pipes:
            pipe.send("go")
        return said, released_at

    with tempfile.TemporaryDirectory() as folder:
        for node, own in steps.items():
            ours, theirs = fork.Pipe()
            pipes.append(ours)
            fork.Process(target=run_node, args=(node, own, folder, theirs), daemon=True).start()
        barrier()
        began_at = barrier()[1]
        print(max(barrier()[0]) - began_at)


if __name__ == "__main__":
    main()
