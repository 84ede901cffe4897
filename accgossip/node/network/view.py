"""Link-state records, and the view of the network that they give."""

import functools
import hashlib
from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from accgossip.errors import InputError
from accgossip.topologies.network import Network, canonical_edges
from accgossip.topologies.search import breadth_first
from accgossip.wire import addresses
from accgossip.wire.messages import Counted, Fields


@functools.lru_cache(16)  # A call's ids are needed after every message.
def digest(*parts: Hashable) -> int:
    """An id that every node derives alike from the same plain values."""
    return int.from_bytes(hashlib.blake2b(repr(parts).encode(), digest_size=8).digest()) >> 1


class JoinStage(IntEnum):
    """How far a node has come. A node with listed neighbours is a MEMBER from the start."""

    SEEKING = 0
    """It has reached none of its join addresses."""
    ARRIVED = 1
    """It has reached one, but the node there is not yet a member itself."""
    MEMBER = 2
    CLOSED = 3


class Record(Fields, kw_only=True):
    """What one incarnation says of itself. A larger `order` replaces a smaller."""

    incarnation: int
    version: Counted = 0
    name: str
    strict: bool = False
    """Whether its calls need every listed node."""
    starting: bool = False
    """Whether it is still waiting for a neighbour to connect."""
    catching_up: bool = False
    """Whether it is between `catch_up` and its first `mix`, and so can be no member of the others' view."""
    up: tuple[int, ...] = ()
    """The incarnations with which it has a session."""
    down: tuple[str, ...] = ()
    """The neighbours that it lists and has no session with."""
    revision: Counted = 0
    """It counts the changes of `trackers`, which keep the `version` and so give no new view."""
    trackers: tuple[int, ...] = ()
    """A digest of the name and layout of each tracker that it has open."""
    stage: JoinStage = JoinStage.MEMBER
    address: str = ""
    """Where it can be reached. Empty if it does not listen, or has listed neighbours."""
    join_id: int = 0
    """A digest of its `join`. It tells a restart with the same command from a move to another network."""
    failed: tuple[int, ...] = ()
    """The incarnations with which it should have a link and could not connect."""
    suspects: tuple[int, ...] = ()
    """Those in `up` whose connection has closed, as if they had been killed."""

    @property
    def order(self) -> tuple[int, int]:
        return self.version, self.revision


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

    @classmethod
    def alone(cls, name: str) -> "View":
        return make_view({0: Record(incarnation=0, name=name)}, 0)


class Survey(NamedTuple):
    """What the records say, seen from one node."""

    reached: dict[int, Record]
    lacking: list[int]
    """Incarnations that are linked to, and whose record is unknown."""
    settled: bool
    """Whether both ends list every link, and nobody is waiting for a neighbour."""


def survey(records: Mapping[int, Record], own: int) -> Survey:
    """Follow the links that both ends list."""
    lacking: set[int] = set()
    one_sided: list[int] = []

    def linked(incarnation: int) -> Iterator[int]:
        for other in records[incarnation].up:
            if other not in records:
                lacking.add(other)
            elif incarnation in records[other].up:
                yield other
            else:
                one_sided.append(other)

    reached = {each: records[each] for each in breadth_first(own, linked)}
    starting = any(record.starting for record in reached.values())
    return Survey(reached, sorted(lacking), not (lacking or one_sided or starting))


def _members(reached: Mapping[int, Record], own: int) -> list[Record]:
    """Those that are connected without the nodes that are catching up. Such a node is alone."""
    if reached[own].catching_up:
        return [reached[own]]
    found = breadth_first(own, lambda each: (k for k in reached[each].up if not reached[k].catching_up))
    return [reached[each] for each in found]


def make_view(reached: Mapping[int, Record], own: int) -> View:
    """From the records of a settled survey, whose names are all different."""
    members = _members(reached, own)
    ordered = sorted(members, key=lambda record: record.name)
    names = tuple(record.name for record in ordered)
    place = {record.incarnation: k for k, record in enumerate(ordered)}
    pairs = [(k, place[other]) for k, record in enumerate(ordered) for other in record.up if other in place]
    network = Network(names, canonical_edges(pairs))
    index, around = place[own], network.neighbors()
    parents = breadth_first(0, around.__getitem__)
    listed = {name for record in members for name in record.down}
    return View(
        id=digest(names, *sorted((record.incarnation, record.version) for record in reached.values())),
        network=network,
        index=index,
        parent=names[parents[index]] if index else None,
        children=tuple(names[k] for k in around[index] if k and parents[k] == index),
        complete=len(members) == len(reached) and listed <= set(names),
        strict=any(record.strict for record in reached.values()),
    )
