"""The membership of a node that joined through an address, and so chooses its own links.

- The wanted links follow from the records (`rings.py`). Both ends dial one that is missing.
- A pair that cannot connect says so in its records, and so is replaced. It is tried again now and then.
- A link that is no longer wanted is dropped once others hold the network together and no verb is using it.
- No view is formed while links are still changing, for a moment at most, since each view restarts a call.
"""

import logging
import math
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from accgossip.node.network import rings
from accgossip.node.network.contacts import Reply
from accgossip.node.network.departures import Departed
from accgossip.node.network.farewell import Farewells
from accgossip.node.network.inquiries import Farewell, FarewellReply, Hello, Introduction
from accgossip.node.network.joining import NAMESAKE_TIMEOUTS, Joining
from accgossip.node.network.links import Links
from accgossip.node.network.membership import Membership
from accgossip.node.network.parameters import ViewParameters
from accgossip.node.network.view import JoinStage, Record, Survey
from accgossip.wire.messages import Message
from accgossip.wire.state_machine import StateMachine

_log = logging.getLogger(__name__)

_RETRY_TIMEOUTS = 3
_REDIAL_S = 0.1
_SPARE_HOLD = 0.1  # Of the grace.


class Overlay(Membership):
    """`in_use(name)` says whether a verb would be harmed if the link to that neighbour were dropped now."""

    def __init__(
        self,
        owner: StateMachine,
        links: Links,
        parameters: ViewParameters,
        strict: bool,
        is_catching_up: Callable[[], bool],
        join: Sequence[str],
        in_use: Callable[[str], bool],
        now: float,
    ) -> None:
        super().__init__(owner, links, parameters, strict, is_catching_up)
        self.joining, self._in_use = Joining(owner, links, self.departures, join, now), in_use
        self.namesake_s = NAMESAKE_TIMEOUTS * owner.detector.timeout_s
        self._choice: tuple[object, set[rings.Pair]] = None, set()
        """The wanted links, with what they were derived from."""
        self._partners: list[Record] = []
        """The members with which this node should have a link."""
        self._spare: list[Record] = []
        self._dialled_at: dict[int, float] = {}
        self._failed: dict[int, float] = {}
        """By incarnation, when a link to it failed or was last tried again."""
        self.missing: list[str] = []
        """With `strict`, the members that have failed and not come back."""
        self._farewells: Farewells | None = None
        """None until this node closes."""
        self._is_held, self._hold_s = False, 0.0
        self._unsettled_since = self._held_since = self._dial_at = self._retry_at = math.inf

    @property
    def has_joined(self) -> bool:
        return self.joining.stage is JoinStage.MEMBER

    def may_be_found_until(self) -> float:
        return self.joining.may_be_found_until()

    def contact(self, message: Message, reply: Reply, now: float) -> None:
        if isinstance(message, Hello) and message.network == self.links.network:
            reply(self.joining.introduce(message, now))
        elif isinstance(message, Introduction):
            self.joining.introduced(message, now)
            self._owner.wake_by(now)
        elif isinstance(message, Farewell):
            stays = message.to == self.links.incarnation and not self._farewells
            if stays:
                self._learn(message.records, now)
            reply(FarewellReply(message.to, stays))
        elif isinstance(message, FarewellReply) and self._farewells:
            self._farewells.answered(message)
            self._owner.wake_by(now)
        else:
            super().contact(message, reply, now)

    def close(self, now: float) -> None:
        """Only where a failed member is needed is it worth new connections to show that this one is not."""
        super().close(now)
        others = [record for record in self._records.values() if record.stage is not JoinStage.CLOSED]
        others.sort(key=lambda record: record.incarnation not in self.reached)
        is_needed = any(record.strict for record in others)
        self._farewells = Farewells(self.links, self._closed_records(), others if is_needed else ())

    def take_leave(self, now: float) -> float:
        assert self._farewells
        return self._farewells.timer(now)

    def link_up(self, name: str, now: float) -> None:
        super().link_up(name, now)
        # The neighbour may have been out of reach when they closed, and so take them for failed.
        self._unsent[name] |= {
            each.record.incarnation for each in self.departures.remembered.values() if each.closed
        }
        self._failed.pop(self.links.up[name].incarnation, None)
        self._dialled_at.pop(self.links.up[name].incarnation, None)

    def link_down(self, name: str, now: float) -> None:
        super().link_down(name, now)
        self._dial_at = min(self._dial_at, now + _REDIAL_S)
        if (link := self.links.listed.get(name)) and link.has_failed:
            self._fail(link.incarnation, now)

    def advance(self, now: float) -> None:
        """Drop spare links. Asking after every event finds the moment between two steps of a busy program."""
        if self._spare:
            for record in [record for record in self._spare if not self._in_use(record.name)]:
                self._spare.remove(record)
                if (link := self.links.up.get(record.name)) and link.incarnation == record.incarnation:
                    self.links.remove(record.name, now)

    def timer(self, now: float) -> float:
        due = min(self.joining.timer(now), self.links.find_killed(self.reached, now))
        if now >= self._dial_at:
            self._dial(now)
        if now >= self._retry_at:
            self._retry(now)
        if self._is_held and not self._holds_view(now):
            self._is_held = False
            self._update_soon(now)
        released_at = self._held_since + self._hold_s
        due = min(due, super().timer(now), self._dial_at, self._retry_at)
        return min(due, released_at) if released_at > now else due

    # The record and the view

    def _own_record(self, known: Record | None) -> Record:
        return replace(
            super()._own_record(known),
            strict=self._strict,
            down=tuple(self.missing),
            stage=self.joining.stage,
            address=self.joining.address or "",
            join_id=self.links.join_id,
            failed=tuple(sorted(self._failed)),
            suspects=tuple(sorted(link.incarnation for link in self.links.up.values() if link.seems_killed)),
        )

    def _surveyed(self, found: Survey, gone: list[Departed], now: float) -> None:
        members = found.reached
        self.joining.follow(members, gone, now)
        if self._strict:
            self.missing = sorted(
                name
                for name, each in self.departures.remembered.items()
                if not (each.closed or name in self.forgotten)
            )
        self._spare = []
        self._unsettled_since = math.inf if found.settled else min(self._unsettled_since, now)
        # Links that are chosen from half the news of a burst of changes would soon be dropped again.
        if not found.settled and now < self._unsettled_since + self.links.grace_s:
            return
        self._failed = {each: at for each, at in self._failed.items() if each in members}
        wanted, own = self._wanted_links(), self.links.incarnation
        self._partners = [record for each, record in members.items() if rings.pair(own, each) in wanted]
        self._dial(now)
        if found.settled:
            present = rings.present_links(members)
            spare = rings.spare_links(present, wanted)
            self._spare = [members[each] for each in members[own].up if rings.pair(own, each) in spare]
            # A spare link may be in use by a step that waits for the view, so it holds that up only briefly.
            self._hold_s = self.links.grace_s * (1 if wanted - present else _SPARE_HOLD if spare else 0)

    def _wanted_links(self) -> set[rings.Pair]:
        failed = rings.failed_pairs(self.reached)
        basis = failed, {each: bool(record.address) for each, record in self.reached.items()}
        if basis != self._choice[0]:
            self._choice = basis, rings.wanted_links(self.reached.values(), failed)
        return self._choice[1]

    def _may_form_view(self, now: float) -> bool:
        if self.joining.stage == JoinStage.MEMBER:
            self._held_since = min(self._held_since, now)
        self._is_held = self._holds_view(now)
        if not self._is_held:
            self._held_since = math.inf
        return not self._is_held

    def _holds_view(self, now: float) -> bool:
        joining = self.joining
        return (
            joining.stage != JoinStage.MEMBER
            or joining.is_searching(now)
            or now < self._held_since + self._hold_s
        )

    # Links

    def _dial(self, now: float) -> None:
        """Dial each partner that has no link, until a time-out has passed."""
        links, timeout_s = self.links, self._owner.detector.timeout_s
        absent = [
            record
            for record in self._partners
            if record.address and record.incarnation not in self._failed and not self._is_linked(record)
        ]
        self._dialled_at = {each.incarnation: self._dialled_at.get(each.incarnation, now) for each in absent}
        for record in absent:
            if now >= self._owner.detector.deadline(self._dialled_at[record.incarnation]):
                _log.warning("%r cannot connect with %r at %s", links.name, record.name, record.address)
                self.departures.failures.append((now, f"{record.name!r} could not be connected with"))
                self._fail(record.incarnation, now)
            else:
                self.joining.dial(record, now)
        self._dial_at = now + timeout_s / 10 if absent else math.inf

    def _is_linked(self, record: Record) -> bool:
        link = self.links.up.get(record.name)
        return link is not None and link.incarnation == record.incarnation

    def _fail(self, incarnation: int, now: float) -> None:
        self._failed[incarnation] = now
        self._retry_at = min(self._retry_at, now + _RETRY_TIMEOUTS * self._owner.detector.timeout_s)

    def _retry(self, now: float) -> None:
        """Dial the pair that has waited longest. It stays replaced until its link is up."""
        self._retry_at = math.inf
        if self._failed:
            oldest = min(self._failed, key=self._failed.__getitem__)
            self._fail(oldest, now)
            if (record := self.reached.get(oldest)) and record.address:
                self.joining.dial(record, now)
