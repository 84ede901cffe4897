"""Why a call cannot begin. Its error, the text of its time-out and the node's notices all come from here."""

import math
from collections.abc import Callable, Iterator
from enum import Enum, auto
from functools import partial
from typing import NamedTuple

from accgossip.errors import GossipError, InputError, NetworkError, listing
from accgossip.node.network.link import Link, LinkState
from accgossip.node.network.links import Links, same_name
from accgossip.node.network.membership import Membership
from accgossip.node.network.overlay import Overlay


class Need(Enum):
    """Whom a call cannot do without."""

    NEIGHBORS = auto()
    """A step. It can begin with no view."""
    MEMBERS = auto()
    """A call that needs a usable view."""
    EVERYONE = auto()
    """No call: all that is wrong, also what calls can work around."""


class Blocker(NamedTuple):
    explain: Callable[[], str]
    """It is put off, since finding the cause of a silence costs system calls."""
    fails_at: float = math.inf
    """When the call gives up, if nothing changes. Infinite for a node that may start at any time."""
    error: type[GossipError] = NetworkError
    link: Link | None = None
    """That to the neighbour that is missing, if this is the cause."""


def blockers(membership: Membership, need: Need, began_at: float = math.inf) -> list[Blocker]:
    """What keeps a call that began then from starting. Those of the whole network come first."""
    view = membership.view
    if need is Need.NEIGHBORS and view and view.complete:
        return []
    found = list(_of_joining(membership, need, began_at)) if isinstance(membership, Overlay) else []
    if need is not Need.NEIGHBORS and (namesakes := membership.namesakes):
        fails_at = max(began_at + membership.links.grace_s, namesakes.since + membership.namesake_s)
        found.append(Blocker(partial(same_name, namesakes.name), fails_at, InputError))
    return found + list(_of_links(membership, need, began_at))


def first_to_fail(found: list[Blocker], now: float, wake_by: Callable[[float], None]) -> GossipError | None:
    """The error of a blocker that has lasted long enough. Else `wake_by` gets the time to ask again."""
    for blocker in found:
        if now >= blocker.fails_at:
            return blocker.error(blocker.explain())
        wake_by(blocker.fails_at)
    return None


def notices(membership: Membership) -> list[str]:
    """What is wrong now, as far as this node knows."""
    texts = [blocker.explain() for blocker in blockers(membership, Need.EVERYONE)]
    unreachable = membership.links.contacts.unreachable
    return [*texts, unreachable] if unreachable else texts


def _of_joining(overlay: Overlay, need: Need, began_at: float) -> Iterator[Blocker]:
    joining = overlay.joining
    if not overlay.has_joined:
        yield Blocker(joining.describe, joining.refused_at(began_at), InputError)
        return
    failed = set(overlay.missing)
    if need is not Need.NEIGHBORS:  # If any member has "abort", its rule holds for all averages.
        failed.update(name for record in overlay.reached.values() for name in record.down)
    if failed:
        text = f"{listing(sorted(failed))} failed and did not come back, and on_failure is 'abort'"
        yield Blocker(lambda: text, began_at + overlay.links.timeout_s)


def _of_links(membership: Membership, need: Need, began_at: float) -> Iterator[Blocker]:
    links, view = membership.links, membership.view
    if need is Need.NEIGHBORS and links.awaits_newcomers:
        yield Blocker(lambda: f"{links.name!r} waits for the nodes that an earlier life of it has accepted")
    for link in membership.missing_links():
        if need is Need.NEIGHBORS and not membership.needs_every_node:
            if link.state is LinkState.AWAITED:  # It is waited for once, and never fails a step.
                yield Blocker(partial(links.describe, link), link=link)
        elif need is not Need.MEMBERS or (view and not view.usable and link.name not in view.network.names):
            yield _of_link(links, link, began_at)


def _of_link(links: Links, link: Link, began_at: float) -> Blocker:
    explain, objection = partial(links.describe, link), link.objection
    # An objection from before the call may be out of date. If it still holds, it is repeated soon.
    if objection and objection.final and objection.last_at >= began_at:
        return Blocker(explain, max(began_at, objection.first_at) + links.grace_s, InputError, link)
    if link.state is LinkState.CLOSED:
        return Blocker(explain, max(began_at, link.changed_at) + links.grace_s, link=link)
    if link.incarnation and link.state in (LinkState.FAILED, LinkState.ABSENT):
        return Blocker(explain, began_at + links.timeout_s, link=link)
    return Blocker(explain, link=link)
