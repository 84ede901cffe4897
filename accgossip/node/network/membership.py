"""Membership: every node floods a numbered record of its live links, as OSPF does, and derives the view."""

import logging
import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

from msgspec.structs import replace

from accgossip.errors import InputError, listing
from accgossip.node.network.contacts import Reply
from accgossip.node.network.departures import MOST_REMEMBERED, Departed, Departures
from accgossip.node.network.forgetting import Forgetting, Forgotten
from accgossip.node.network.handshake import other_network
from accgossip.node.network.inquiries import Hello, Introduction
from accgossip.node.network.link import Link, LinkState
from accgossip.node.network.links import Links
from accgossip.node.network.messages import Records
from accgossip.node.network.parameters import ViewParameters
from accgossip.node.network.view import JoinStage, Record, Survey, View, is_address, make_view, survey
from accgossip.wire.codec import WireError
from accgossip.wire.messages import Message
from accgossip.wire.state_machine import StateMachine

_log = logging.getLogger(__name__)

# Changes come in bursts. Each pause lets one message, and one new view, serve a whole burst.
_PAUSE_S, _PAUSE_PER_RECORD_S = 0.002, 0.0005
# A late timer shows a busy machine, where a burst takes longer and small messages only add to the load.
_PAUSE_PER_LATENESS = 8
_KEPT_TIMEOUTS = 10


class Namesakes(NamedTuple):
    """Two members that have had one name since that time."""

    name: str
    since: float


class Membership:
    """`strict` says that this node's calls need every listed node.

    While `is_catching_up()`, the other nodes' calls of `average` do not count on this one.
    """

    def __init__(
        self,
        owner: StateMachine,
        links: Links,
        parameters: ViewParameters,
        strict: bool,
        is_catching_up: Callable[[], bool],
    ) -> None:
        self._owner, self.links, self._parameters, self._strict = owner, links, parameters, strict
        self._is_catching_up = is_catching_up
        self.view: View | None = None
        """None while the records disagree."""
        self.names: tuple[str, ...] = ()
        """The members of the latest usable view."""
        self.trackers: list[int] = []
        """What this node's record says of its open trackers."""
        self.reached: dict[int, Record] = {}
        """The records of the connected nodes, also while there is no view. Any thread may read it."""
        self.all_catching_up = False
        """Whether every listed node is connected and is catching up, so that none has a value to give."""
        self.departures = Departures(links.incarnation)
        self.forgotten = Forgetting(links)
        self._records: dict[int, Record] = {}
        self._unreached_since: dict[int, float] = {}
        self._unsent: dict[str, set[int]] = {}
        self._lacking: list[int] = []
        self.namesakes: Namesakes | None = None
        self.namesake_s = links.grace_s
        """How long two members must share a name before that fails a call."""
        self._sessions_changed = False
        self._update_at = self._ask_at = math.inf
        self._late_s = 0.0

    def parameters(self, kind: str, now: float, began_at: float | None = None) -> Any:
        """The view's parameters of this kind, or None until they have come. Asking starts the work.

        A call that cannot do without them passes the time at which it began. It gets an InputError if the
        computation has failed since then, and an earlier failure is tried again. Without `began_at` a
        failure gives None, and is tried again after a pause.
        """
        return self._parameters.value(self.view, kind, now, began_at) if self.view else None

    def has_namesake(self, name: str, incarnation: int) -> bool:
        """Whether another incarnation of this name is a member."""
        return self.view is not None and any(
            record.name == name and record.incarnation != incarnation for record in self.reached.values()
        )

    @property
    def has_joined(self) -> bool:
        """A node with listed neighbours belongs to its network from the start."""
        return True

    def may_be_found_until(self) -> float:
        """Until then, the members may be only restarted nodes, which their earlier network will find."""
        return -math.inf

    @property
    def needs_every_node(self) -> bool:
        """Also with "continue", a node that is refused and has no link must not average by itself."""
        links = self.links
        refused = (link.is_refused or link.key_refused for link in links.listed.values())
        return self._strict or (not links.up and any(refused))

    def missing_links(self) -> list[Link]:
        """Those that calls need, and that are not up."""
        return [link for link in self.links.missing() if link.name not in self.forgotten]

    def forget(self, name: str, now: float) -> None:
        """Have no member need this node any more. Raises InputError unless it is known and gone."""
        own = self.links.name
        if name == own:
            raise InputError(f"{own!r} cannot forget itself: close it instead")
        # Another member's error can come before the next view, so one neighbour's word is enough.
        self.check_own_record(now)
        named = (record for record in self.reached.values() if record.name == name)
        if any(self._has_all_its_links(record) for record in named):
            raise InputError(
                f"{own!r} cannot forget {name!r}, which is connected and has not been found dead"
            )
        known = {each for record in self._records.values() for each in (record.name, *record.down)}
        if not any(
            name in each for each in (known, self.links.listed, self.departures.remembered, self.forgotten)
        ):
            raise InputError(f"{own!r} cannot forget {name!r}: it knows of no such node")
        self.forgotten.announce(name, True, now)
        self._update_soon(now)

    def _has_all_its_links(self, record: Record) -> bool:
        ends = (self._records[each] for each in record.up if each in self._records)
        return all(record.incarnation in end.up for end in ends)

    def hear_forgotten(self, source: str, message: Forgotten, now: float) -> None:
        self.forgotten.merge(source, message.entries, now)
        self._update_soon(now)

    def contact(self, message: Message, reply: Reply, now: float) -> None:
        """Answer someone who has no session with this node."""
        links = self.links
        if isinstance(message, Hello) and message.network != links.network:
            refusal = other_network(message.name, message.network, links.network)
            reply(Introduction(message.address, "", 0, 0, refusal, links.grace_s))
        elif isinstance(message, Hello):
            refusal = f"{links.name!r} has listed neighbours, so its network cannot be joined with join="
            reply(Introduction(message.address, links.name, links.incarnation, 1, refusal, links.grace_s))

    def advance(self, now: float) -> None:
        """This follows every event, after the verbs have done what they can."""

    def close(self, now: float) -> None:
        """Tell the members that this node leaves on purpose. Its links say goodbye next."""
        if known := self._records.get(self.links.incarnation):
            last = replace(known, version=known.version + 1, up=(), stage=JoinStage.CLOSED)
            self._records[last.incarnation] = last
            self.links.flood(Records(self._closed_records(), []), now)

    def take_leave(self, now: float) -> float:
        """After the links have closed, do what is due, and return when more will be."""
        return math.inf

    def _closed_records(self) -> list[Record]:
        return [record for record in self._records.values() if record.stage is JoinStage.CLOSED]

    def link_up(self, name: str, now: float) -> None:
        self._unsent[name] = self._records.keys() - self._unreached_since.keys()
        self.forgotten.link_up(name, now)
        self.renew(now)

    def link_down(self, name: str, now: float) -> None:
        del self._unsent[name]
        if (link := self.links.listed.get(name)) and link.has_failed:
            self.departures.failures.append((now, link.failure))
        self.renew(now)

    def renew(self, now: float) -> None:
        """Give every member a new view, even if the links are as they were.

        A session that is replaced at once needs that, since it has lost messages.
        """
        self.view, self._sessions_changed, self.all_catching_up = None, True, False
        self._update_soon(now)

    def _update_soon(self, now: float) -> None:
        busy_s = min(_PAUSE_PER_LATENESS * self._late_s, self._owner.detector.heartbeat_s / 2)
        pause_s = max(busy_s, _PAUSE_S + _PAUSE_PER_RECORD_S * len(self._records))
        self._update_at = min(self._update_at, now + pause_s)
        self._owner.wake_by(self._update_at)

    def receive(self, source: str, message: Records, now: float) -> None:
        up_to_date = self._learn(message.records, now)
        self._unsent[source] -= up_to_date
        if asked := self._records.keys() & message.lacking:
            self._unsent[source] |= asked
            self._update_soon(now)

    def _learn(self, records: list[Record], now: float) -> set[int]:
        """Keep those that are news, and return the incarnations of which the sender has the latest."""
        if not all(is_address(record.address) for record in records if record.address):
            raise WireError("a record with no usable address")
        up_to_date = set()
        for record in records:
            known = self._records.get(record.incarnation)
            if record.incarnation == self.links.incarnation or (known and known.order > record.order):
                continue
            if not known or known.order < record.order:
                self._keep(record, now)
            up_to_date.add(record.incarnation)
        return up_to_date

    def _keep(self, record: Record, now: float) -> None:
        self._records[record.incarnation] = record
        for unsent in self._unsent.values():
            unsent.add(record.incarnation)
        self._update_soon(now)

    def check_own_record(self, now: float) -> bool:
        """Publish a new record if this node's links have changed, and say whether they have."""
        known = self._records.get(self.links.incarnation)
        record = self._own_record(known)
        if known is None and record.starting and not self.trackers:
            return False  # Its neighbours cannot settle without a record, so a first one can wait.
        trackers = tuple(self.trackers)
        if record != known or self._sessions_changed:
            self.view, self._sessions_changed, self.all_catching_up = None, False, False
            self._keep(replace(record, version=record.version + 1, trackers=trackers), now)
            return True
        if record.trackers != trackers:
            self._keep(replace(record, revision=record.revision + 1, trackers=trackers), now)
        return False

    def _own_record(self, known: Record | None) -> Record:
        """As it is now, with the numbers and the trackers of the one that was last published."""
        links, missing = self.links, self.missing_links()
        return replace(
            known or Record(incarnation=links.incarnation, name=links.name),
            strict=self.needs_every_node,
            starting=links.awaits_newcomers or any(link.state is LinkState.AWAITED for link in missing),
            catching_up=self._is_catching_up(),
            up=tuple(sorted(link.incarnation for link in links.up.values())),
            down=tuple(sorted(link.name for link in missing)),
            stage=JoinStage.MEMBER,
        )

    def timer(self, now: float) -> float:
        """Do what is due, and return when more will be."""
        self.check_own_record(now)
        if now >= self._update_at:
            self._late_s, self._update_at = now - self._update_at, math.inf
            for name, unsent in self._unsent.items():
                if records := [self._records[each] for each in sorted(unsent) if each in self._records]:
                    self.links.send(name, Records(records, []), now)
                unsent.clear()
            if self.links.incarnation in self._records:
                self._update_view(now)
        if now >= self._ask_at:  # A record that was dropped as unreachable may be needed again.
            self._ask_at = now + self._owner.detector.heartbeat_s
            self.links.flood(Records([], self._lacking), now)
        return min(self._update_at, self._ask_at)

    def _update_view(self, now: float) -> None:
        found = survey(self._records, self.links.incarnation)
        # A neighbour was not sent the records that were out of reach when its link came up.
        if returned := found.reached.keys() & self._unreached_since.keys():
            for unsent in self._unsent.values():
                unsent |= returned
            self._update_soon(now)
        self.reached, self._lacking = found.reached, found.lacking
        self._ask_at = (
            min(self._ask_at, now + self._owner.detector.heartbeat_s) if found.lacking else math.inf
        )
        gone = self.departures.follow(self._records, found.reached, found.settled, now)
        self._forget_the_unreached(now)
        self._surveyed(found, gone, now)
        names = Counter(record.name for record in found.reached.values())
        name, count = names.most_common(1)[0]
        if found.settled and count > 1:
            self.namesakes = self.namesakes or Namesakes(name, now)
        else:
            self.namesakes = None
        if not found.settled or self.namesakes or self.check_own_record(now):
            self.view, self.all_catching_up = None, False
            return
        self.all_catching_up = all(
            record.catching_up and names.keys() >= set(record.down) for record in found.reached.values()
        )
        view = make_view(found.reached, self.links.incarnation)
        if self.view is None or self.view.id != view.id:
            self.view = view if self._may_form_view(now) else None
            if self.view:
                self.names = view.network.names if view.usable else self.names
                _log.info("%r: the connected nodes are %s", self.links.name, listing(view.network.names))
                self._parameters.enter(view, now)

    def _surveyed(self, found: Survey, gone: list[Departed], now: float) -> None:
        """For a node that chooses its links: the records in reach have been followed anew."""

    def _may_form_view(self, now: float) -> bool:
        return True

    def _forget_the_unreached(self, now: float) -> None:
        """Keep all for a time-out, in which a link to them may be announced, and the latest for longer."""
        timeout_s = self._owner.detector.timeout_s
        unreached = sorted(
            ((self._unreached_since.get(each, now), each) for each in self._records.keys() - self.reached),
            reverse=True,
        )
        self._unreached_since = {}
        for place, (since, incarnation) in enumerate(unreached):
            if now < since + timeout_s * (_KEPT_TIMEOUTS if place < MOST_REMEMBERED else 1):
                self._unreached_since[incarnation] = since
            else:
                del self._records[incarnation]
