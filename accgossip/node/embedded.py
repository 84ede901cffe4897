"""`Node`: the state machine on a thread of its own, behind a blocking call."""

import atexit
import os
import queue
import socket
import threading
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from types import TracebackType
from typing import Any, Self

import numpy as np

from accgossip.errors import GossipError, InputError, NetworkError
from accgossip.methods.plan import make_plan
from accgossip.methods.settings import Settings, number
from accgossip.node.peer import Outcome, Peer
from accgossip.node.request import LARGEST_ARRAY, make_request
from accgossip.wire import addresses
from accgossip.wire.codec import new_id
from accgossip.wire.failure import DEFAULT_TIMEOUT_S
from accgossip.wire.keys import read_key
from accgossip.wire.loop import drive
from accgossip.wire.sockets import ZmqTransport

DEFAULT_CALL_TIMEOUT_S = 60.0
_LONGEST_TIMEOUT_S = 1e9
_LARGEST_MESSAGE = 3 * 8 * LARGEST_ARRAY + 1024  # Extremes holds three arrays.
_IN_PLACE_FROM = 1 << 13
_SLACK_S = 30.0


class Node:
    """One node of a network that averages among itself.

    It listens at `listen`, and `neighbors` maps each neighbour's name to its address. Both ends of
    a link must list each other. To listen beyond loopback it needs `key`, the path of a file from
    `accgossip keygen`, or else `insecure=True`. A neighbour that is silent for `failure_timeout`
    seconds during a call fails that call. The node with the first name decides `sampling` for all.

    >>> with Node("alone", listen="127.0.0.1:0", neighbors={}) as node:
    ...     node.average([1.0, 2.0])
    array([1., 2.])
    """

    def __init__(
        self,
        name: str,
        listen: str,
        neighbors: Mapping[str, str],
        *,
        key: str | os.PathLike[str] | None = None,
        insecure: bool = False,
        sampling: str = "tuned",
        failure_timeout: float = DEFAULT_TIMEOUT_S,
    ) -> None:
        self._name = _name(name)
        peers = _peers(self._name, neighbors)
        settings, self._silence_s = Settings(sampling=sampling), number("failure_timeout", failure_timeout)
        cluster_key = None if key is None else read_key(key)
        self._port = port = ZmqTransport(addresses.parse(listen), cluster_key, insecure, _LARGEST_MESSAGE)
        port.allow_calls()
        self._pool = pool = ThreadPoolExecutor(1)
        self._peer = Peer(
            port,
            self._name,
            new_id(),
            {other: (address, _way_back(port.address, address)) for other, address in peers.items()},
            lambda network: pool.submit(make_plan, network, settings),
            self._silence_s,
            time.monotonic(),
        )
        self._ticks = 0
        self._pid, self._closed, self._busy = os.getpid(), False, threading.Lock()
        self._outcomes: queue.SimpleQueue[Outcome] = queue.SimpleQueue()
        self._stopped: GossipError | None = None
        self._thread = threading.Thread(target=self._serve, name=f"accgossip node {self._name}", daemon=True)
        self._thread.start()
        atexit.register(self.close)

    @property
    def name(self) -> str:
        return self._name

    @property
    def members(self) -> tuple[str, ...]:
        """The names of all nodes that the averages cover. It is empty until the network has been found."""
        return self._peer.members

    @property
    def ticks(self) -> int:
        """The tick at which every node stopped in the latest call that succeeded."""
        return self._ticks

    def _serve(self) -> None:
        stopped = NetworkError(f"node {self._name!r} is closed")
        try:
            with self._port, np.errstate(all="ignore"):
                drive(self._peer, self._port)
        except Exception as error:  # Such as MemoryError. The caller must hear of it, and not wait.
            stopped = NetworkError(f"node {self._name!r} has stopped: {error!r}")
            stopped.__cause__ = error
        finally:
            self._stopped = stopped
            self._outcomes.put(stopped)
            self._pool.shutdown(wait=False, cancel_futures=True)

    def average(
        self,
        array: Any,
        weight: float = 1.0,
        atol: float | None = None,
        timeout: float = DEFAULT_CALL_TIMEOUT_S,
    ) -> Any:
        """The weighted mean of what every node passes to this call, in the shape and type of `array`.

        Every component is within `atol` of the true mean. None is 1e-9, or as near to that as the
        type and the size of the values allow. Integers give float64.

        A fault on any node fails the call on all: InputError for what they were given, and
        NetworkError for a node that is dead, closed or later than `timeout` seconds.
        """
        if os.getpid() != self._pid:
            raise InputError("a Node does not survive a fork: make it in the process that uses it")
        if not self._busy.acquire(blocking=False):
            raise InputError(f"node {self._name!r} is already in a call from another thread")
        try:
            return self._average(array, weight, atol, timeout)
        finally:
            self._busy.release()

    def _average(self, array: Any, weight: float, atol: float | None, timeout: float) -> Any:
        peer, port = self._peer, self._port
        # A queue for each call, so that the outcome of an interrupted one cannot answer the next.
        outcomes: queue.SimpleQueue[Outcome] = queue.SimpleQueue()
        self._outcomes = outcomes
        if self._closed or self._stopped:
            raise self._stopped or NetworkError(f"node {self._name!r} is closed")
        try:
            request = make_request(array, weight, atol)
            timeout_s = number("timeout", timeout, below=_LONGEST_TIMEOUT_S)
        except InputError as error:
            reason = str(error)
            port.call_soon(lambda now: peer.decline(reason, now))
            raise InputError(f"on {self._name!r}, {reason}") from None
        port.in_place = request.values.size >= _IN_PLACE_FROM
        try:
            port.call_soon(lambda now: peer.average(request, timeout_s, outcomes.put, now))
            outcome = outcomes.get(timeout=timeout_s + _SLACK_S)
        except queue.Empty:
            outcome = NetworkError(f"the thread of node {self._name!r} has stopped answering")
            port.call_soon(peer.interrupt)
        except BaseException:
            port.call_soon(peer.interrupt)
            raise
        if isinstance(outcome, GossipError):
            raise outcome
        mean, self._ticks = outcome
        return request.restore(mean)

    def close(self) -> None:
        """Leave the network, once each live neighbour has this node's last messages."""
        if os.getpid() != self._pid:
            return
        if not self._closed:
            self._closed = True
            atexit.unregister(self.close)
            self._port.call_soon(self._peer.close)
        self._thread.join(2 * self._silence_s + _SLACK_S)

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()


def _name(given: object) -> str:
    name = str(given)
    if given is None or not name or name.encode(errors="replace").decode() != name:
        raise InputError(f"a node's name must be text that is not empty, not {given!r}")
    return name


def _peers(own: str, neighbors: Mapping[str, str]) -> dict[str, str]:
    if not isinstance(neighbors, Mapping):
        raise InputError("neighbors must map each neighbour's name to its address")
    peers = {_name(name): addresses.parse_peer(address) for name, address in neighbors.items()}
    if own in peers:
        raise InputError(f"{own!r} lists its own name as a neighbour: no two nodes may have one name")
    if len(set(peers.values())) < len(neighbors):
        raise InputError(f"two neighbours of {own!r} have the same name or the same address")
    return peers


def _way_back(own: str, toward: str) -> str:
    """The address at which the node at `toward` can reach one that listens at `own`."""
    if not addresses.is_wildcard(own):
        return own
    try:
        host = addresses.own_host(toward)
    except OSError:  # That host may not have started yet.
        host = socket.gethostname()
    return addresses.join(host, addresses.split(own)[1])
