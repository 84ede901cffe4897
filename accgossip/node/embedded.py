"""`Node`: the public face of the embedded node."""

import os
from collections.abc import Mapping, Sequence
from functools import partial
from types import TracebackType
from typing import Any, Self

from accgossip.errors import InputError
from accgossip.methods.settings import flag, number, one_of
from accgossip.node.average.call import AverageCall
from accgossip.node.average.plans import SAMPLINGS
from accgossip.node.average.service import AverageService
from accgossip.node.exchange import ExchangeCall
from accgossip.node.fetch import Fetches
from accgossip.node.mix.calls import MixCall, Part
from accgossip.node.mix.catch_up import CatchUp, CatchUpCall
from accgossip.node.mix.service import Mixer
from accgossip.node.network.bound import BoundAddress
from accgossip.node.network.environment import node_from_env
from accgossip.node.network.links import SHORTEST_TIMEOUT_S
from accgossip.node.network.status import as_json, describe
from accgossip.node.notifier import Notifier, OnChange
from accgossip.node.runner import CallInfo, Runner
from accgossip.node.service import DEFAULT_CALL_TIMEOUT_S, PeerOptions, Service
from accgossip.node.steps.service import Steps
from accgossip.node.thread import PeerThread
from accgossip.node.track.pacing import DEFAULT_INTERVAL_S
from accgossip.node.track.service import TrackService
from accgossip.node.track.tracker import Tracker, track
from accgossip.node.wait_for import WaitForCall
from accgossip.wire import addresses
from accgossip.wire.failure import DEFAULT_TIMEOUT_S
from accgossip.wire.keys import read_key
from accgossip.wire.open_files import make_room
from accgossip.wire.sockets import ZmqTransport

_SERVICES: tuple[type[Service], ...] = (Fetches, AverageService, Steps, Mixer, CatchUp, TrackService)
_LONGEST_SILENCE_S = 1e6
"""Eleven days, which stands for never. Longer times overflow the system's timers."""


class Node:
    """One node of a network that averages among itself, on a background thread of your program.

    Args:
        name: this node's name, which no other node may have.
        listen: where its neighbours reach it: "HOST:PORT", "tcp://HOST:PORT" or "ipc://PATH". With None
            it only connects outwards, as a node behind NAT must. Listed neighbours then need `accept_new`.
        neighbors: each neighbour's address, by name. Both ends of a link must list each other.
        join: in place of `neighbors`, the address of any member, or a list of addresses. The nodes then
            choose their own links. A host name stands for all its addresses. Give the first node its own.
        key: the path of a file from `accgossip keygen`. It is needed to listen beyond loopback.
        insecure: listen beyond loopback with no key.
        sampling: how `average` gossips. With "sweep", "tuned" or "uniform", one pair of nodes exchanges at
            each tick. With "polynomial", every node swaps with all its neighbours in each round. "auto"
            takes the faster of a sweep and rounds, for the measured round trips and the size of the value,
            so the last bits of a result may differ from run to run. If members differ, the setting of the
            one whose name sorts first is used.
        failure_timeout: seconds without a sign of life before a neighbour counts as failed.
        on_failure: "abort" raises while any listed node is missing, or with `join` any member that has
            failed. "continue" goes on with the nodes that are still connected. The default is "abort",
            and with `join` it is "continue".
        accept_new: take any node that lists this one as a neighbour, without `add_neighbor`.
        advertise: the address at which others reach this node, if that is not `listen`, as with a
            forwarded port.
        on_change: a function that is called with `members` after each change of them, in order. It runs on
            a thread of its own and may use the node. What it raises is logged.
        network: the network's name. Nodes link only if they give the same name, or both give none.

    Raises:
        InputError: an argument is wrong, or the address cannot be listened on.

    >>> with Node("alone", listen="127.0.0.1:0", neighbors={}) as node:
    ...     node.average([1.0, 2.0])
    array([1., 2.])
    """

    def __init__(
        self,
        name: str,
        listen: str | None,
        neighbors: Mapping[str, str] | None = None,
        *,
        join: str | Sequence[str] | None = None,
        key: str | os.PathLike[str] | None = None,
        insecure: bool = False,
        sampling: str = "auto",
        failure_timeout: float = DEFAULT_TIMEOUT_S,
        on_failure: str | None = None,
        accept_new: bool = False,
        advertise: str | None = None,
        on_change: OnChange | None = None,
        network: str | None = None,
    ) -> None:
        self._name = _name(name)
        if not (on_change is None or callable(on_change)):
            raise InputError(f"on_change must be a function that takes the members, not {on_change!r}")
        insecure, accept_new = flag("insecure", insecure), flag("accept_new", accept_new)
        self._join = () if join is None else _join_addresses(join)
        if self._join:
            if neighbors is not None or accept_new:
                raise InputError("with join the nodes choose their links: leave out neighbors and accept_new")
            neighbors = {}
        if not isinstance(neighbors, Mapping):
            raise InputError("neighbors must map each neighbour's name to its address, unless join is given")
        listed = dict(self._neighbor(*entry) for entry in neighbors.items())
        if len(set(listed.values())) < len(neighbors):
            raise InputError(f"two neighbours of {self._name!r} have the same name or the same address")
        if on_failure is None:
            on_failure = "continue" if self._join else "abort"
        one_of("on_failure", on_failure, ("abort", "continue"))
        one_of("sampling", sampling, SAMPLINGS)
        timeout_s = min(
            max(number("failure_timeout", failure_timeout), SHORTEST_TIMEOUT_S), _LONGEST_SILENCE_S
        )
        if advertise is not None:
            if listen is None:
                raise InputError("a node with listen=None has no address to advertise")
            advertise = addresses.parse_peer(advertise)
        network = None if network is None else _name(network, "network")
        options = PeerOptions(
            self._name, sampling, timeout_s, on_failure, accept_new, _SERVICES, advertise, self._join, network
        )
        make_room(len(listed))
        if isinstance(listen, BoundAddress):
            thread = PeerThread(options, listen.sockets, listen.emulated)
        else:
            thread = self._open(options, None if listen is None else addresses.parse(listen), key, insecure)
        links = thread.peer.links
        for other, address in listed.items():  # Before the start, or it would first find itself alone.
            links.add(other, address, links.own_address(address), thread.peer.wake_at)
        self._address = None if listen is None else thread.address
        self._notifier = None if on_change is None else Notifier(on_change, thread)
        if self._notifier:
            thread.peer.on_change = self._notifier.put
        self._runner = Runner(thread)
        thread.start()

    @classmethod
    def from_env(cls, topology: Any = "cycle", **options: Any) -> Self:
        """The node of this worker of a job that `accgossip spawn`, torchrun, mpirun or srun started.

        Its name is its rank, or under `spawn` the name of its node. A process may make several nodes: the
        k-th of each worker belong to one network.

        Args:
            topology: a generator's name, such as "cycle", which gets the job's size; or a generator with
                sizes, a file or a networkx graph, whose k-th node is the worker of rank k. Under
                `spawn`, the graph is the one that `spawn` was given.
            options: the keyword arguments of `Node`. A job on several hosts needs `key`, or ACCGOSSIP_KEY
                in the environment, or else `insecure=True`.

        Raises:
            InputError: there is no job in the environment, the topology has another size, a key is
                missing, or another process already has this rank in this job.
            NetworkError: a neighbour on another host did not start in time.
        """
        return node_from_env(cls, topology, options)

    def _open(
        self, options: PeerOptions, listen: str | None, key: str | os.PathLike[str] | None, insecure: bool
    ) -> PeerThread:
        sockets = ZmqTransport(listen, None if key is None else read_key(key), insecure, duplex=True)
        return PeerThread(options, sockets, None)

    @property
    def name(self) -> str:
        """This node's name."""
        return self._name

    @property
    def address(self) -> str | None:
        """Where this node listens, such as "tcp://127.0.0.1:41873" for port 0. None if it does not."""
        return self._address

    @property
    def neighbors(self) -> tuple[str, ...]:
        """The neighbours' names, in order: all that are listed, or with `join` those that have a link."""
        listed = self._runner.peer.links.listed.copy()  # The node's thread may be changing it.
        return tuple(sorted(name for name, link in listed.items() if link.is_needed or link.session))

    @property
    def members(self) -> tuple[str, ...]:
        """The names of the nodes that an average covers, in order. Empty until the network has been found.

        While a node that is needed is missing, it stays as it was.
        """
        return self._runner.peer.membership.names

    @property
    def ticks(self) -> int:
        """The tick at which every node stopped in the latest `average` that returned.

        A round counts as one tick for each link of the network.
        """
        return self._runner.peer.service(AverageService).ticks

    @property
    def last(self) -> CallInfo | None:
        """`members`, `error_bound`, `bytes_sent` and `seconds` of the latest `average`, `mix` or `exchange`.

        It is None before the first of these, during a call, after one that raised or was cancelled, and
        after `catch_up`.
        """
        return self._runner.last

    @property
    def bytes_sent(self) -> int:
        """All bytes that this node has sent since it was made, with headers, resends and heartbeats."""
        return self._runner.peer.links.bytes_sent

    def status(self) -> dict[str, Any]:
        """How this node sees its network, as `accgossip status --json` prints it. Any thread may ask.

        Raises:
            NetworkError: this node is closed.
        """
        membership = self._runner.peer.membership
        found: dict[str, Any] = as_json(self._runner.do(lambda now: describe(membership, now)))
        return found

    def wait_for(self, count: int, timeout: float = DEFAULT_CALL_TIMEOUT_S) -> tuple[str, ...]:
        """Wait until the network has at least `count` members, this node included.

        Args:
            count: how many members to wait for.
            timeout: seconds to wait.

        Returns:
            The members' names, in order.

        Raises:
            InputError: an argument is wrong, or the network refuses this node.
            NetworkError: the time ran out. The message names the members that were found.
        """
        names: tuple[str, ...] = self._runner.call(WaitForCall(self._runner.peer, count, timeout))
        return names

    def average(
        self,
        array: Any,
        weight: float = 1.0,
        atol: float | None = None,
        timeout: float = DEFAULT_CALL_TIMEOUT_S,
        *,
        tag: Any = None,
        method: str = "gossip",
        wait: bool = True,
    ) -> Any:
        """The weighted mean of what every node passes to this call.

        Args:
            array: a number, an array, a tensor, a pandas object, or dicts and lists of these.
            weight: 0 or more. At 0 this node's numbers are ignored, and may be NaN.
            atol: the largest error allowed in any component. None is 1e-9, or as near to that as the
                type and the size of the values allow.
            timeout: seconds for the whole call, including the wait for other nodes.
            tag: names this step, as a number, a string or a tuple of these. A call that repeats the tag
                of the network's latest result gets that result. Without tags, each node's k-th call is
                one average, and a call that raises counts too.
            method: "gossip", or "tree" to add up over the spanning tree.
            wait: False returns a `concurrent.futures.Future` at once, and works on a copy of the value.
                The node takes no other call until that is done. Cancelling it frees the node at once, and
                counts as a call that raised. Its callbacks run on the node's thread, so keep them short.

        Returns:
            The mean, in the form and the types of `array`. Integers give float64. `last` then names the
            nodes that it covers.

        Raises:
            InputError: on every node, if any gave a bad value or argument, or the values differ in form.
            OutOfStepError: on every node, if their tags differ.
            NetworkError: a node that is needed has failed or closed, or the time ran out.
        """
        return self._runner.call(
            AverageCall(self._runner.peer, array, weight, atol, method, tag, timeout), wait
        )

    def track(
        self, x: Any, name: str = "default", interval: float = DEFAULT_INTERVAL_S, momentum: bool = True
    ) -> Tracker:
        """Follow the mean of the connected nodes' inputs as they change. It does not wait for other nodes.

        The mean covers the nodes that are connected through open trackers of this name. A node that
        fails leaves it, whatever `on_failure` says.

        Args:
            x: this node's first input, of any form that `average` takes. `Tracker.update` gives the next.
            name: joins this tracker to those of other nodes, and tells a node's trackers apart.
            interval: seconds between a link's exchanges. A link takes the longer of its two ends'.
            momentum: False for plain exchanges. A link has momentum if both its ends ask for it.

        Returns:
            A tracker, which runs on the node's thread beside other calls until it or the node is closed.

        Raises:
            InputError: `x` is not finite, an argument is wrong, or a tracker of this name is open.
            NetworkError: this node is closed.
        """
        return track(self._runner, x, name, interval, momentum)

    def mix(
        self,
        x: Any,
        rounds: int = 1,
        momentum: bool = True,
        timeout: float = DEFAULT_CALL_TIMEOUT_S,
        *,
        bits: int | None = None,
        wait: bool = True,
    ) -> Any:
        """Move `x` toward the neighbours' values, and keep the network's sum. Call it once in each step.

        It waits for neighbours only. Each node's k-th call is one step, and a call that raises counts too.

        Args:
            x: a number, an array, a tensor, a pandas object, or dicts and lists of these.
            rounds: how many times each link is used.
            momentum: carry momentum from call to call. It takes one copy of `x` for each neighbour.
            timeout: seconds for the whole call.
            bits: 16, 8 or 4 sends each number in that many bits, as its change since the link's last
                step. The sum is still kept. It takes another copy of `x` for each neighbour, and a link's
                first step sends the numbers as they are. None always does.
            wait: False returns a future, as in `average`.

        Returns:
            A new value in the form and the types of `x`. Integers give float64. `last.members` then
            names this node and the neighbours that took part.

        Raises:
            InputError: `x` or an argument is bad; a neighbour's structure, `rounds`, `momentum` or `bits`
                differs; or, with on_failure="abort", a neighbour's value is bad.
            NetworkError: the time ran out; or, with on_failure="abort", a node has failed or closed.
        """
        return self._runner.call(MixCall(self._runner.peer, [Part(x, momentum)], rounds, bits, timeout), wait)

    def exchange(self, x: Any, timeout: float = DEFAULT_CALL_TIMEOUT_S, *, wait: bool = True) -> Any:
        """Send `x` to the neighbours and get theirs, for one step of a rule of your own.

        It waits for neighbours only. Calls of `exchange` and `mix` are counted together: each node's k-th
        is one step, and a call that raises counts too.

        Args:
            x: a number, an array, a tensor, a pandas object, or dicts and lists of these.
            timeout: seconds for the whole call.
            wait: False returns a future, as in `average`.

        Returns:
            A dict of each neighbour's value by its name, in order of name, and in the form and the types of
            `x`. Integers give float64. With on_failure="continue", it lacks a neighbour that has failed.

        Raises:
            InputError: `x` or an argument is bad; a neighbour's structure differs, or it called `mix`; or,
                with on_failure="abort", a neighbour's value is bad.
            NetworkError: the time ran out; or, with on_failure="abort", a node has failed or closed.
        """
        return self._runner.call(ExchangeCall(self._runner.peer, x, timeout), wait)

    def catch_up(self, x: Any, timeout: float = DEFAULT_CALL_TIMEOUT_S) -> tuple[Any, int]:
        """Get the current value of a neighbour that is mixing. Call it before this node's first `mix`.

        Args:
            x: this node's own value, which gives the result its form and types.
            timeout: seconds to wait for a neighbour to reach its next `mix` and send its value.

        Returns:
            That value, and the number of steps that the network has made. If no node has mixed yet, it waits
            until all have connected, and returns `x` itself and 0.

        Raises:
            InputError: the neighbour mixes another structure.
            NetworkError: the time ran out; or, with on_failure="abort", a neighbour has failed or closed.
        """
        found: tuple[Any, int] = self._runner.call(CatchUpCall(self._runner.peer, x, timeout))
        return found

    def add_neighbor(self, name: str, address: str) -> None:
        """List the neighbour `name`, or give it a new `address`. It must list this node, or accept new ones.

        Raises:
            InputError: the name or the address is not valid, or another neighbour has the address.
            NetworkError: this node is closed.
        """
        self._check_lists_neighbors()
        name, address = self._neighbor(name, address)
        links = self._runner.peer.links
        way_back = links.own_address(address)
        self._runner.do(partial(self._runner.peer.service(Steps).finish_removal, name))
        self._runner.do(lambda now: links.add(name, address, way_back, now))

    def remove_neighbor(self, name: str) -> None:
        """Stop listing the neighbour `name`. Calls no longer need it, unless another member lists it.

        Raises:
            InputError: there is no such neighbour.
            NetworkError: this node is closed.
        """
        self._check_lists_neighbors()
        steps, name = self._runner.peer.service(Steps), _name(name)
        self._runner.do(lambda now: steps.remove_link(name, now))

    def forget(self, name: str) -> None:
        """Tell every member that the dead or absent node `name` is no longer needed. It may still come back.

        Raises:
            InputError: the name is this node's, that of a node that is connected, or unknown.
            NetworkError: this node is closed.
        """
        membership, name = self._runner.peer.membership, _name(name)
        self._runner.do(lambda now: membership.forget(name, now))

    def close(self) -> None:
        """Leave the network, once each live neighbour has this node's last messages, and free the port."""
        self._runner.close()
        if self._notifier:
            self._notifier.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def _check_lists_neighbors(self) -> None:
        if self._join:
            raise InputError(f"{self._name!r} was given join, so it chooses its own neighbours")

    def _neighbor(self, name: object, address: str) -> tuple[str, str]:
        if _name(name) == self._name:
            raise InputError(
                f"{self._name!r} lists its own name as a neighbour: no two nodes may have one name"
            )
        return _name(name), addresses.parse_peer(address)


def _join_addresses(join: Any) -> tuple[str, ...]:
    given = [join] if isinstance(join, str) else join
    if not isinstance(given, list | tuple) or not given:
        raise InputError(f"join must be an address, or a list of at least one, not {join!r}")
    return tuple(dict.fromkeys(map(addresses.parse_peer, given)))


def _name(given: object, of: str = "node") -> str:
    name = str(given)
    if given is None or not name or name.encode(errors="replace").decode() != name:
        raise InputError(f"a {of}'s name must be text that is not empty, not {given!r}")
    return name
