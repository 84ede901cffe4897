"""Link-state records, and the view of the network that they give."""

import functools
import hashlib
from collections import deque
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, NamedTuple

from accgossip.errors import InputError
from accgossip.topologies.network import Network, canonical_edges
from accgossip.wire import addresses
from accgossip.wire.codec import WireError


@functools.lru_cache(16)  # A call's ids are needed after every message.
def digest(*parts: Hashable) -> int:
    """An id that every node derives alike from the same plain values."""
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()) >> 1


class Stage(IntEnum):
    """How far a node has come. A node with listed neighbours is a MEMBER from the start."""

    SEEKING = 0
    """It has reached none of its join addresses."""
    ARRIVED = 1
    """It has reached one, but the node there is not yet a member itself."""
    MEMBER = 2
    CLOSED = 3


class Record(NamedTuple):
    """What one incarnation says of itself. A larger `order` replaces a smaller."""

    incarnation: int
    version: int
    name: str
    strict: bool
    """Whether its calls need every listed node."""
    starting: bool
    """Whether it is still waiting for a neighbour to connect."""
    catching_up: bool
    """Whether it is between `catch_up` and its first `mix`, and so can be no member of the others' view."""
    up: list[int]
    """The incarnations with which it has a session."""
    down: list[str]
    """The neighbours that it lists and has no session with."""
    revision: int
    """It counts the changes of `trackers`, which keep the `version` and so give no new view."""
    trackers: list[int]
    """A digest of the name and layout of each tracker that it has open."""
    stage: int
    address: str
    """Where it can be reached. Empty if it does not listen, or has listed neighbours."""
    failed: list[int]
    """The incarnations with which it should have a link and could not connect."""

    @property
    def order(self) -> tuple[int, int]:
        return self.version, self.revision

    @classmethod
    def checked(cls, fields: Any) -> "Record":
        """From the JSON of a peer. Raises WireError."""
        if type(fields) is list and list(map(type, fields)) == _FIELD_TYPES:
            record = cls(*fields)
            if (
                record.name.encode(errors="replace").decode() == record.name
                and {*map(type, record.up + record.trackers + record.failed)} <= {int}
                and {*map(type, record.down)} <= {str}
                and (not record.address or is_address(record.address))
            ):
                return record
        raise WireError("a malformed record")


_FIELD_TYPES = [int, int, str, bool, bool, bool, list, list, int, list, int, str, list]
_LONGEST_ADDRESS = 512


def is_address(text: str) -> bool:
    """Whether a peer's text is an address in full, to which one could connect."""
    return len(text) <= _LONGEST_ADDRESS and _parses(text)


@functools.lru_cache(2048)  # Every copy of every record repeats one. That was a fifth of the work of joining.
def _parses(text: str) -> bool:
    try:
        return addresses.parse_peer(text) == text
    except InputError:
        return False


@dataclass(frozen=True, eq=False)
class View:
    """The connected network that a node is part of. Nodes with the same `id` agree on all of it.

    Any change to any link gives a new id, and an id never comes back.
    """

    id: int
    network: Network
    """Its names are sorted. The first computes parameters, and is the root of the spanning tree."""
    index: int
    parent: str | None
    children: tuple[str, ...]
    complete: bool
    """Whether every node that a member lists is a member."""
    strict: bool
    """Whether some member's calls need the view to be complete."""

    @property
    def usable(self) -> bool:
        return self.complete or not self.strict


class Survey(NamedTuple):
    """What the records say, seen from one node."""

    reached: dict[int, Record]
    lacking: list[int]
    """Incarnations that are linked to, and whose record is unknown."""
    settled: bool
    """Whether both ends list every link, and nobody is waiting for a neighbour."""


def survey(records: Mapping[int, Record], own: int) -> Survey:
    """Follow the links that both ends list."""
    reached, lacking, settled = {own: records[own]}, set(), True
    queue = deque(reached.values())
    while queue:
        record = queue.popleft()
        settled &= not record.starting
        for incarnation in record.up:
            other = records.get(incarnation)
            if other is None:
                lacking.add(incarnation)
            if other is None or record.incarnation not in other.up:
                settled = False
            elif incarnation not in reached:
                reached[incarnation] = other
                queue.append(other)
    return Survey(reached, sorted(lacking), settled)


def _members(reached: Mapping[int, Record], own: int) -> dict[int, Record]:
    """Those that are connected without the nodes that are catching up. Such a node is alone."""
    members, queue = {own: reached[own]}, deque([] if reached[own].catching_up else [own])
    while queue:
        for other in reached[queue.popleft()].up:
            if other not in members and not reached[other].catching_up:
                members[other] = reached[other]
                queue.append(other)
    return members


def make_view(reached: Mapping[int, Record], own: int) -> View:
    """From the records of a settled survey, whose names are all different."""
    members = _members(reached, own)
    ordered = sorted(members.values(), key=lambda record: record.name)
    names = tuple(record.name for record in ordered)
    place = {record.incarnation: k for k, record in enumerate(ordered)}
    pairs = [(k, place[other]) for k, record in enumerate(ordered) for other in record.up if other in place]
    network = Network(names, canonical_edges(pairs))
    index, around = place[own], network.neighbors()
    parents, queue = {0: 0}, deque([0])
    while queue:
        node = queue.popleft()
        for other in around[node]:
            if other not in parents:
                parents[other] = node
                queue.append(other)
    return View(
        digest(names, *sorted((record.incarnation, record.version) for record in reached.values())),
        network,
        index,
        names[parents[index]] if index else None,
        tuple(names[k] for k in around[index] if k and parents[k] == index),
        len(members) == len(reached) and {name for record in ordered for name in record.down} <= set(names),
        any(record.strict for record in reached.values()),
    )
