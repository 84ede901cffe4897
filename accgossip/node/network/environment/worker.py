"""From a job and a topology to the first three arguments of `Node`."""

import contextlib
import os
import socket
import time
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

from accgossip.errors import GossipWarning, InputError, NetworkError
from accgossip.node.network.environment.job import Job, is_local, read_job
from accgossip.topologies.generators import EXAMPLES
from accgossip.topologies.network import Network
from accgossip.wire import addresses
from accgossip.wire.failure import DEFAULT_JOIN_TIMEOUT_S

if TYPE_CHECKING:
    from accgossip.node.network.environment.rendezvous import Directory

N = TypeVar("N")

_POLL_S = 0.05
_RETURNING_WAIT_S = 30.0
"""After this, a worker that has run before takes the last address of a neighbour that is not running."""


def node_from_env(make: Callable[..., N], topology: Any, options: dict[str, Any]) -> N:
    """Call `make`, which is the class `Node`, with this worker's name, address and neighbours."""
    options["key"] = options.get("key") or os.environ.get("ACCGOSSIP_KEY") or None
    with find_worker(topology, bool(options["key"] or options.get("insecure"))) as worker:
        return make(*worker, **options)


@contextlib.contextmanager
def find_worker(topology: Any, secured: bool) -> Iterator[tuple[str, str, dict[str, str]]]:
    """This worker's name, address and neighbours. Its port stays reserved until the block ends.

    `secured` says that the caller has a key or has waived it. `Node.from_env` lists the errors.
    """
    # Imported here because it needs POSIX locks, and the rest of the node does not.
    from accgossip.node.network.environment.rendezvous import local_addresses, open_directory

    job = read_job(os.environ)
    ranks = _network(topology, job.size).neighbors()[job.rank]
    if not (job.one_host or secured):
        raise InputError(
            "this job runs on several hosts, so it needs a cluster key: make one with `accgossip keygen` and"
            " pass its path as key= or in ACCGOSSIP_KEY, or take the risk with insecure=True"
        )
    with contextlib.ExitStack() as stack:
        try:
            if job.one_host:
                listen, *around = local_addresses(job, [job.rank, *ranks])
            else:
                directory = open_directory(job)
                returning = directory.earlier()
                listen = _publish(directory, returning, stack.enter_context(socket.socket()))
                around = _await_neighbors(directory, job, ranks, bool(returning))
        except OSError as error:
            raise InputError(f"rank {job.rank} cannot make its address known: {error}") from None
        yield str(job.rank), listen, dict(zip(map(str, ranks), around, strict=True))


def _network(topology: Any, size: int) -> Network:
    # Imported here so that a program that lists its own neighbours loads no readers.
    from accgossip.readers import load_network

    if isinstance(topology, str) and (kind := topology.strip().lower()) in EXAMPLES:
        topology = f"{kind}:{_sizes(kind, size)}"
    network = load_network(topology, notify=lambda line: warnings.warn(line, GossipWarning, stacklevel=2))
    if network.n != size:
        raise InputError(f"the topology has {network.n} nodes, but the job has {size} workers")
    return network


def _sizes(kind: str, size: int) -> str:
    if kind in ("grid", "torus"):
        rows = max(k for k in range(1, int(size**0.5) + 1) if size % k == 0)
        return f"{rows}x{size // rows}"
    if kind == "regular":
        return f"{size},{min(4, size - 1)}"
    return str(size.bit_length() - 1 if kind == "hypercube" else size)


def _publish(directory: "Directory", earlier: str | None, reservation: socket.socket) -> str:
    """Reserve a port and publish it: the `earlier` one if possible, since running neighbours look there."""
    master = os.environ.get("MASTER_ADDR", "")
    host = os.environ.get("ACCGOSSIP_HOST") or ("127.0.0.1" if is_local(master) else None)
    bound = host or "0.0.0.0"
    # Two sockets with this option may share a port while only one listens, so ZeroMQ can bind beside this.
    reservation.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    try:
        reservation.bind((bound, int(addresses.split(earlier or ":0")[1])))
    except (OSError, ValueError, OverflowError):
        reservation.bind((bound, 0))
    port = reservation.getsockname()[1]
    directory.publish(addresses.join(host or _own_host(master), port))
    return addresses.join(bound, port)


def _own_host(master: str) -> str:
    """This host as others reach it: by its address on the route to the first host, or else by its name."""
    if master:
        host = addresses.own_host(addresses.join(master, 1))
        return master if is_local(host) else host
    return socket.gethostname()


def _await_neighbors(directory: "Directory", job: Job, ranks: list[int], returning: bool) -> list[str]:
    began, found = time.monotonic(), []
    for rank in ranks:
        while True:
            waited_s = time.monotonic() - began
            if address := directory.find(rank, running=not returning or waited_s < _RETURNING_WAIT_S):
                found.append(address)
                break
            if waited_s > DEFAULT_JOIN_TIMEOUT_S:
                raise NetworkError(f"rank {job.rank} waited {waited_s:.0f} s for rank {rank} in {directory}")
            time.sleep(_POLL_S)
    return found
