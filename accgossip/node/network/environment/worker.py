"""From a job and a topology to a worker's `Node`."""

import contextlib
import itertools
import os
import socket
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import msgspec

from accgossip.errors import GossipWarning, InputError, NetworkError
from accgossip.node.network.bound import BoundAddress
from accgossip.node.network.environment import rendezvous
from accgossip.node.network.environment.job import Job, Spawned, is_local, read_job, spawned_path
from accgossip.topologies.generators import EXAMPLES
from accgossip.topologies.network import Network
from accgossip.wire import addresses
from accgossip.wire.failure import DEFAULT_JOIN_TIMEOUT_S
from accgossip.wire.keys import read_key
from accgossip.wire.sockets import ZmqTransport

N = TypeVar("N")

_POLL_S = 0.05
_CONNECT_S = 2.0
_RETURNING_WAIT_S = 30.0
"""After this, a worker that has run before takes the last address of a neighbour that is not running."""

_open_nodes: dict[int, ZmqTransport] = {}
"""The sockets of this process's nodes, by their number. Nodes with the same number form one network."""


def node_from_env(make: Callable[..., N], topology: Any, options: dict[str, Any]) -> N:
    """Call `make`, which is the class `Node`, for this worker. `Node.from_env` lists the errors."""
    job = read_job(os.environ)
    neighbors = _neighbors(topology, job)
    key = options.get("key") or os.environ.get("ACCGOSSIP_KEY") or None
    insecure = options.get("insecure", False)
    if not (job.one_host or key or insecure):
        raise InputError(
            "this job runs on several hosts, so it needs a cluster key: make one with `accgossip keygen` and"
            " pass its path as key= or in ACCGOSSIP_KEY, or take the risk with insecure=True"
        )
    secret, spawned = read_key(key) if key else None, job.spawned
    number = next(k for k in itertools.count() if k not in _open_nodes or _open_nodes[k].inbox.closed)
    with contextlib.ExitStack() as on_error:

        def bind(address: str) -> ZmqTransport:
            _open_nodes[number] = on_error.enter_context(ZmqTransport(address, secret, insecure, duplex=True))
            return _open_nodes[number]

        try:
            meeting = _meet(job, number, list(neighbors.values()), bind)
        except OSError as error:
            raise InputError(f"rank {job.rank} cannot make its address known: {error}") from None
        name, links = str(job.rank), None
        if spawned:
            name, links = spawned.node, spawned.emulation.links(meeting.sockets, spawned.node)
            options = msgspec.structs.asdict(spawned.defaults) | options
        around = {other: meeting.around[rank] for other, rank in neighbors.items() if rank in meeting.around}
        node = make(name, BoundAddress(meeting.sockets, links), around, **options | {"key": key})
        on_error.pop_all()
    return node


def _neighbors(topology: Any, job: Job) -> dict[str, int]:
    """The rank of each neighbour, by its name."""
    if job.spawned and isinstance(topology, str) and topology == "cycle":  # That is only the default.
        return job.spawned.neighbors
    ranks = _network(topology, job.size).neighbors()[job.rank]
    if not job.spawned:
        return {str(rank): rank for rank in ranks}
    if ranks != sorted(job.spawned.neighbors.values()):
        warnings.warn(
            "from_env uses the graph that spawn was given, and not its own", GossipWarning, stacklevel=4
        )
    return job.spawned.neighbors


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


class _Meeting(NamedTuple):
    sockets: ZmqTransport
    around: dict[int, str]
    """The address of each neighbour that is not left out, by its rank."""


def _meet(job: Job, number: int, ranks: list[int], bind: Callable[[str], ZmqTransport]) -> _Meeting:
    """Bind the sockets of this worker's node of that `number`, and find the addresses of `ranks`."""
    spawned = job.spawned
    if job.one_host:
        folder = Path(spawned.folder) if spawned else rendezvous.private_folder()
        if spawned.ipc if spawned else sys.platform != "win32":
            ipc = rendezvous.IpcAddresses(job, number, folder)
            sockets = bind(ipc.of(job.rank))
            if spawned and spawned.binding_s is not None:
                return _Meeting(sockets, _bound_within(spawned.binding_s, ipc.find, spawned))
            return _Meeting(sockets, {rank: ipc.of(rank) for rank in ranks})
        directory: rendezvous.Directory = rendezvous.SharedFolder(job, number, folder)
        listen = known_as = "127.0.0.1"
    else:
        master = os.environ.get("MASTER_ADDR", "")
        host = os.environ.get("ACCGOSSIP_HOST") or ("127.0.0.1" if is_local(master) else None)
        directory = rendezvous.open_directory(job, number)
        listen, known_as = host or "0.0.0.0", host or _own_host(master)
    earlier = directory.find(job.rank)
    try:  # Neighbours that are still running look for this worker at its earlier port.
        sockets = bind(addresses.parse(addresses.join(listen, addresses.split(earlier or ":0")[1])))
    except InputError:
        sockets = bind(addresses.join(listen, addresses.ANY_PORT))
    directory.publish(addresses.join(known_as, addresses.split(sockets.address)[1]))
    if spawned and spawned.binding_s is not None:
        return _Meeting(sockets, _bound_within(spawned.binding_s, directory.find, spawned))
    began_at = time.monotonic()
    around = {rank: _await_neighbor(directory, job, rank, bool(earlier), began_at) for rank in ranks}
    return _Meeting(sockets, around)


def _bound_within(limit_s: float, find: Callable[[int], str | None], spawned: Spawned) -> dict[int, str]:
    """The addresses of the neighbours that bind in time. One that has ended is not waited for."""
    around, began_at = {}, time.monotonic()
    for rank in spawned.neighbors.values():
        while spawned_path(spawned.folder, rank).exists():
            if address := find(rank):
                around[rank] = address
                break
            if (waited_s := time.monotonic() - began_at) > limit_s:
                break
            time.sleep(min(0.001 + waited_s / 8, 0.25))  # Forks bind within milliseconds of each other.
    return around


def _own_host(master: str) -> str:
    """This host as others reach it: by its address on the route to the first host, or else by its name."""
    if master:
        host = addresses.own_host(addresses.join(master, 1))
        return master if is_local(host) else host
    return socket.gethostname()


def _await_neighbor(
    directory: rendezvous.Directory, job: Job, rank: int, returning: bool, began_at: float
) -> str:
    """An address counts once it takes connections, since it may be left from before a restart of the job."""
    while True:
        address, waited_s = directory.find(rank), time.monotonic() - began_at
        if address and ((returning and waited_s > _RETURNING_WAIT_S) or _is_listening(address)):
            return address
        if waited_s > DEFAULT_JOIN_TIMEOUT_S:
            found = f", and nothing answers at the address there, {address}" if address else ""
            raise NetworkError(
                f"rank {job.rank} waited {waited_s:.0f} s for rank {rank} in {directory}{found}"
            )
        time.sleep(min(_POLL_S + waited_s / 20, 1.0))


def _is_listening(address: str) -> bool:
    host, port = addresses.split(address)
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_S).close()
    except (OSError, ValueError, OverflowError):
        return False
    return True
