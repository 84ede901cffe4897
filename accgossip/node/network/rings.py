"""Which links a joined network should have. Every member derives the same answer from the same records.

The members that listen are put in order by each of three hashes of their names, and each is linked to the
one before and the one after it on each such ring. That is close to a random regular graph, which mixes well
at any size, and a join or a departure changes only the links beside it. A member that does not listen is
linked to two that do.
"""

import bisect
import hashlib
import itertools
import math
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping

from accgossip.node.network.view import Record

Pair = tuple[int, int]
"""Two incarnations, the smaller first."""

_RINGS = 3
_LINKS_OUTWARDS = 2
_MOST_TRIES = 8
"""How far along a ring a member looks for one that it can connect with."""


def pair(one: int, other: int) -> Pair:
    return (one, other) if one < other else (other, one)


def present_links(members: Mapping[int, Record]) -> set[Pair]:
    """The links that both ends list."""
    return {
        (own, other)
        for own, record in members.items()
        for other in record.up
        if own < other and other in members and own in members[other].up
    }


def failed_pairs(members: Mapping[int, Record]) -> set[Pair]:
    """The pairs that could not connect, and have no link now."""
    return {
        pair(own, other)
        for own, record in members.items()
        for other in record.failed
        if other in members and own not in members[other].up
    }


def wanted_links(members: Iterable[Record], failed: Collection[Pair]) -> set[Pair]:
    """The links that these members should have. A failed pair is replaced by the next one on its ring."""
    # Of two members with one name, only one gets a place, since a node cannot link to both.
    named = {record.name: record for record in sorted(members, key=lambda record: record.incarnation)}
    listening = [record for record in named.values() if record.address]
    outward = [record for record in named.values() if not record.address]
    wanted: set[Pair] = set()
    for ring in range(_RINGS):
        order = [record.incarnation for record in _on_ring(listening, ring)]
        for place, own in enumerate(order):
            for step in (1, -1):
                for distance in range(1, min(len(order), _MOST_TRIES + 1)):
                    if (link := pair(own, order[(place + step * distance) % len(order)])) not in failed:
                        wanted.add(link)
                        break
    if listening:
        wanted.update(_links_outwards(outward, listening, failed))
    return wanted


def _links_outwards(
    outward: list[Record], listening: list[Record], failed: Collection[Pair]
) -> Iterator[Pair]:
    """Consistent hashing with bounded loads: each takes the next listeners that do not have their share."""
    ring, loads = _on_ring(listening, 0), Counter[int]()
    positions = [_position(record.name, 0) for record in ring]
    share = max(_LINKS_OUTWARDS, math.ceil(_LINKS_OUTWARDS * len(outward) / len(ring)))
    for record in _on_ring(outward, 0):
        start = bisect.bisect(positions, _position(record.name, 0))
        following = (ring[(start + k) % len(ring)].incarnation for k in range(len(ring)))
        usable = (other for other in following if pair(record.incarnation, other) not in failed)
        with_room, anyone = itertools.tee(usable)
        chosen: set[int] = set()
        for other in itertools.chain((other for other in with_room if loads[other] < share), anyone):
            chosen.add(other)
            if len(chosen) == _LINKS_OUTWARDS:
                break
        loads.update(chosen)
        yield from (pair(record.incarnation, other) for other in chosen)


def spare_links(present: set[Pair], wanted: set[Pair]) -> set[Pair]:
    """The links that are not wanted, but for those that hold the network together.

    Those are the ones in a minimum spanning tree that prefers wanted links. All members find the same tree,
    so they may drop their spare links at the same moment.
    """
    unwanted = present - wanted
    if not unwanted:
        return unwanted
    parents: dict[int, int] = {}

    def root(node: int) -> int:
        while (parent := parents.get(node, node)) != node:
            parents[node] = node = parents.get(parent, parent)
        return node

    spare = set()
    for link in (*(present & wanted), *sorted(unwanted)):
        one, other = map(root, link)
        if one != other:
            parents[one] = other
        elif link in unwanted:
            spare.add(link)
    return spare


def _on_ring(records: list[Record], ring: int) -> list[Record]:
    return sorted(records, key=lambda record: _position(record.name, ring))


def _position(name: str, ring: int) -> bytes:
    return hashlib.blake2b(f"{ring} {name}".encode(), digest_size=8).digest()
