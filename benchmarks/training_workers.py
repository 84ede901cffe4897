"""A ring of worker processes on loopback TCP, each with a `Node` and a gloo process group."""

import contextlib
import datetime
import importlib.util
import multiprocessing
import os
import socket
import tempfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from typing import Any, NamedTuple

from accgossip import Node
from accgossip.node.network.bound import BoundAddress, Emulation
from accgossip.wire.sockets import ZmqTransport
from benchmarks.measuring import skip

_PRELOADED = ["torch", "torch._dynamo", "accgossip.torch", "torchft"]


class Worker(NamedTuple):
    rank: int
    addresses: list[str]
    folder: str

    def node(self, delay_s: float = 0.0) -> Node:
        """This worker's node of the ring. `delay_s` is added to every message, one way."""
        around = {(self.rank + side) % len(self.addresses) for side in (-1, 1)}
        neighbors = {f"{k:02}": self.addresses[k] for k in around}
        name, sockets = f"{self.rank:02}", ZmqTransport(f"tcp://{self.addresses[self.rank]}", duplex=True)
        return Node(name, BoundAddress(sockets, Emulation(delay_s).links(sockets, name)), neighbors)

    @contextlib.contextmanager
    def gloo(self) -> Iterator[Any]:
        """`torch.distributed`, with all workers in its default group."""
        import torch.distributed

        os.environ["GLOO_SOCKET_IFNAME"] = socket.if_indextoname(1)  # Loopback.
        torch.set_num_threads(1)
        where, size = f"file://{self.folder}/store", len(self.addresses)
        torch.distributed.init_process_group("gloo", where, datetime.timedelta(seconds=300), size, self.rank)
        try:
            yield torch.distributed
        finally:
            torch.distributed.destroy_process_group()


def installed(*modules: str) -> bool:
    missing = [name for name in modules if not importlib.util.find_spec(name)]
    if missing:
        skip(f"training, which needs {' and '.join(missing)}")
    return not missing


def process_context() -> Any:
    """torch takes seconds to import, so all workers are forked from one process that has done it."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(_PRELOADED)
    return context


def on_ring(size: int, program: Callable[..., Any], *arguments: Any) -> list[Any]:
    """The result of `program(worker, *arguments)` on each worker, in a new process."""
    with contextlib.ExitStack() as stack:
        addresses = [f"127.0.0.1:{_reserve(stack.enter_context(socket.socket()))}" for _ in range(size)]
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        pool = stack.enter_context(ProcessPoolExecutor(size, process_context()))
        futures = [pool.submit(program, Worker(rank, addresses, folder), *arguments) for rank in range(size)]
        return [future.result() for future in futures]


def _reserve(holder: socket.socket) -> int:
    """A port that no outgoing connection will take, and on which a node can still listen."""
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder.getsockname()[1]
