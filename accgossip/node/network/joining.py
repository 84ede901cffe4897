"""How a node finds members that it has no link to: at its join addresses, and where lost members were.

It asks who is at an address, and links to the node that answers unless that is a member already. The same
step joins a network, reconnects the survivors of a failure, and merges the sides of a partition.
An address that has led to a member may pass to a node of another network, which `_may_follow` keeps out.
"""

import logging
import math
import random
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from accgossip.errors import listing
from accgossip.node.network.departures import Departed, Departures
from accgossip.node.network.inquiries import Hello, Introduction
from accgossip.node.network.links import Links, same_name
from accgossip.node.network.view import JoinStage, Record, is_address
from accgossip.wire import addresses
from accgossip.wire.codec import WireError
from accgossip.wire.state_machine import StateMachine

_log = logging.getLogger(__name__)

MOST_MEMBERS = 1024
NAMESAKE_TIMEOUTS = 2
"""For this long, a second node of one name may be the restart of one that has yet to be found dead."""
_FIRST_REPEAT_S, _LONGEST_REPEAT_S = 0.05, 0.5
_SEEKING_AT_ONCE, _RETRIED_AT_ONCE, _SEARCHED_AT_ONCE = 16, 4, 32
_LINKING_AT_ONCE = 2
_LONGEST_RECHECK_S, _RECHECKERS = 2.0, 8
"""About that many members ask again at their join addresses in each such time."""
_SEARCHERS = 3
"""How many members look at once for each one that was lost unseen."""
_MOST_NAMED = 6


@dataclass
class _Question:
    """An address that is being asked."""

    lost: Record | None
    """The lost member that is expected there. At a join address, any node will do."""
    began_at: float
    ends_at: float
    urgent: bool
    repeat_at: float = -math.inf


@dataclass
class _Refusal:
    reason: str
    may_pass_s: float
    first_at: float
    last_at: float


class Joining:
    def __init__(
        self, owner: StateMachine, links: Links, departures: Departures, join: Sequence[str], now: float
    ) -> None:
        self._owner, self._links, self._departures, self._began_at = owner, links, departures, now
        self.stage = JoinStage.SEEKING
        self.address: str | None = None
        """Where this node can be reached, once that is known. Empty if it does not listen."""
        self._join: dict[str, tuple[str, ...]] = dict.fromkeys(join, ())
        """The numeric addresses of each join address."""
        self._answers: dict[str, int] = {}
        """By numeric join address, the incarnation that last answered there."""
        self._holders: dict[str, Record] = {}
        """By numeric join address, the member to which it last led."""
        self._toward = ""
        """`address` is that of the interface which leads there."""
        self._members: Mapping[int, Record] = {}
        self._questions: dict[str, _Question] = {}
        self._unsearched: dict[str, Record] = {}
        """By name, the members that were lost unseen, until it is their turn to be asked."""
        self._asked_at: dict[str, float] = {}
        self._refusals: dict[str, _Refusal] = {}
        self._invited: dict[int, tuple[Hello, float]] = {}
        """Those that were told that they may join, and are not yet members."""
        self._linking: set[str] = set()
        self._round_at = self._due = self._search_began_at = self._joined_at = now
        self._recheck_s = min(owner.detector.timeout_s / 2, _LONGEST_RECHECK_S)
        self._recheck_at = now + self._recheck_s
        self._random = random.Random(links.incarnation)

    def is_searching(self, now: float) -> bool:
        """Whether members that may be running are being looked for, so that a view would be premature.

        Only a node that is alone waits for the whole of a long search, since it holds up nobody else.
        """
        if len(self._members) > 1 and now >= self._search_began_at + self._links.grace_s:
            return False
        return bool(self._unsearched) or any(question.urgent for question in self._questions.values())

    def may_be_found_until(self) -> float:
        """The members of a network that this node has not found would have asked for it by then.

        One that has asked and is no member yet may be waiting to drop this node's earlier life.
        """
        asked = [at for each, (_, at) in self._invited.items() if each not in self._members]
        latest = self._joined_at + NAMESAKE_TIMEOUTS * self._owner.detector.timeout_s
        return min(max([self._joined_at, *asked]) + 1.5 * self._recheck_s, latest)

    def follow(self, members: Mapping[int, Record], gone: list[Departed], now: float) -> None:
        """Take note of who is in reach now, and look for this node's share of those that were lost unseen."""
        self._members = members
        self._note_holders()
        self._locate(each.address for each in members.values() if _is_numeric(each.address))
        if unseen := [each.record for each in gone if each.record.address and not each.witnessed]:
            self._search_began_at = now
            rank = sorted(members).index(self._links.incarnation)
            for place, record in enumerate(sorted(unseen, key=lambda record: record.name)):
                if (place - rank) % len(members) < _SEARCHERS:
                    self._unsearched[record.name] = record
        if self._unsearched:
            for record in members.values():
                self._unsearched.pop(record.name, None)
            self._search(now)
        self._advance_stage(now)

    def _search(self, now: float) -> None:
        """Each question takes several sockets, so a large loss is worked through in parts."""
        room = _SEARCHED_AT_ONCE - sum(question.urgent for question in self._questions.values())
        for name in list(self._unsearched)[:room]:
            record = self._unsearched.pop(name)
            self._ask(record.address, record, now, urgent=True)

    def _note_holders(self) -> None:
        at = {record.address: record for record in self._members.values()}
        self._holders = {
            address: holder
            for address in self._targets()
            if (
                holder := self._members.get(self._answers.get(address, 0))
                or at.get(address)
                or self._holders.get(address)
            )
        }

    # Asking

    def timer(self, now: float) -> float:
        """Do what is due, and return when more will be."""
        if now < self._due:
            return self._due
        if now >= self._round_at:
            self._begin_round(now)
        if now >= self._recheck_at:
            self._recheck(now)
        for address, question in list(self._questions.items()):
            if now >= question.repeat_at:
                self._repeat(address, question, now)
        self._search(now)
        self._advance_stage(now)
        repeats = (question.repeat_at for question in self._questions.values())
        self._due = min(self._round_at, self._recheck_at, *repeats)
        return self._due

    def _begin_round(self, now: float) -> None:
        """Look the join addresses up again, and ask a few of the addresses that lead to no member."""
        timeout_s, seeking = self._owner.detector.timeout_s, self.stage != JoinStage.MEMBER
        self._round_at = now + min(_pause_s(now - self._began_at) if seeking else math.inf, timeout_s / 2)
        self._join = {address: self._links.contacts.lookup(address) for address in self._join}
        targets = self._targets()
        self._locate(found[0] for found in self._join.values() if found)
        if self._toward and _is_numeric(address := self._links.own_address(self._toward)):
            self.address = address  # The machine may have been given another one.
        failed = [each.record for each in self._departures.remembered.values() if not each.closed]
        lost = {record.address: record for record in failed if record.address}
        self._answers = {address: each for address, each in self._answers.items() if address in targets}
        self._asked_at = {
            address: at for address, at in self._asked_at.items() if address in targets or address in lost
        }
        self._refusals = {
            address: refusal
            for address, refusal in self._refusals.items()
            if now < refusal.last_at + timeout_s
        }
        # A seeking node asks its own address too, since the answer tells it that the address is its own.
        known = set() if seeking else {record.address for record in self._members.values()}
        strange = {
            address: None
            for address in targets
            if address not in known and self._answers.get(address) not in self._members
        }
        most = _SEEKING_AT_ONCE - len(self._questions) if seeking else _RETRIED_AT_ONCE
        self._ask_some(strange, most, now)
        self._ask_some(lost, most, now)

    def _recheck(self, now: float) -> None:
        """Ask also where a member is, since it may have restarted, or a balancer may hide other nodes."""
        self._recheck_at = now + self._recheck_s
        if self.stage == JoinStage.MEMBER and self._random.random() * len(self._members) < _RECHECKERS:
            others = {address: None for address in self._targets() if address != self.address}
            self._ask_some(others, _RETRIED_AT_ONCE - len(others.keys() & self._questions.keys()), now)

    def _targets(self) -> dict[str, None]:
        return {address: None for found in self._join.values() for address in found}

    def _ask_some(self, lost: Mapping[str, Record | None], most: int, now: float) -> None:
        waiting = [address for address in lost if address not in self._questions]
        waiting.sort(key=lambda address: (self._asked_at.get(address, -math.inf), self._random.random()))
        for address in waiting[: max(most, 0)]:
            self._ask(address, lost[address], now)

    def _ask(self, address: str, lost: Record | None, now: float, urgent: bool = False) -> None:
        # An urgent question may hold up every call, so it gets less time than a slow link may need.
        patience_s = self._links.grace_s if urgent else self._owner.detector.timeout_s / 2
        lost = None if address in self._targets() else lost
        self._questions[address] = _Question(lost, now, now + patience_s, urgent)
        self._asked_at[address] = self._due = now
        self._owner.wake_by(now)

    def _repeat(self, address: str, question: _Question, now: float) -> None:
        links = self._links
        if question.lost is None and (trouble := links.contacts.trouble(address)) and trouble.refused:
            self._note_refusal(address, trouble.text, links.grace_s, now)
        if now < question.ends_at:
            hello = Hello(address, links.name, links.incarnation, max(len(self._members), 1), links.network)
            links.contacts.ask(address, hello, now)
            question.repeat_at = min(now + _pause_s(now - question.began_at), question.ends_at)
        else:
            self._end_question(address)

    def _end_question(self, address: str) -> None:
        del self._questions[address]
        self._links.contacts.hang_up(address)

    def introduced(self, answer: Introduction, now: float) -> None:
        if not ((answer.name or answer.refusal) and 0 <= answer.may_pass_s < math.inf):
            raise WireError("an Introduction that is out of range")
        address, links = answer.address, self._links
        if not (question := self._questions.get(address)):
            return
        if question.lost and not (answer.name == question.lost.name and _may_follow(question.lost, answer)):
            self._end_question(address)
            return
        if question.lost is None and not answer.refusal:
            self._answers[address] = answer.incarnation
            self._note_holders()
        if answer.incarnation == links.incarnation or answer.incarnation in self._members:
            self._end_question(address)
        elif answer.refusal:
            links.contacts.namesake_join_id = answer.namesake_join_id
            self._note_refusal(address, answer.refusal, answer.may_pass_s, now)
        elif self._is_stranger(answer):
            reason = f"the address has passed to {answer.name!r}, which was given another join"
            self._note_refusal(address, reason, links.grace_s, now)
        elif answer.members == 1 and self._is_taken(answer.name):
            self._end_question(address)  # It will be told so when it asks.
        else:
            self._refusals.pop(address, None)
            self._link_to(answer, now)
        self._advance_stage(now)

    def _is_stranger(self, answer: Introduction) -> bool:
        """Whether a join address now leads to a node that has nothing in common with this network."""
        holder = self._holders.get(answer.address)
        if holder is None or self.stage != JoinStage.MEMBER:
            return False
        return answer.join_id != self._links.join_id and not _may_follow(holder, answer)

    def _link_to(self, answer: Introduction, now: float) -> None:
        """Most who answer are members of one network, so a few links find them all. The rest answer again."""
        present = {record.name for record in self._members.values()}
        self._linking = (self._linking & self._links.listed.keys()) - present
        if len(self._linking) < _LINKING_AT_ONCE:
            self._linking.add(answer.name)
            self.dial(answer, now)

    def dial(self, node: Record | Introduction, now: float) -> None:
        """Begin a link, or go on to a name's next address. An unresolved name needs another call."""
        link, found = self._links.listed.get(node.name), self._links.contacts.lookup(node.address)
        if link and link.address:
            has_failed = link.address in found[:-1] and self._links.contacts.trouble(link.address)
            found = found[found.index(link.address) + 1 :] if has_failed else ()
        if found:
            self._links.choose(node.name, found[0], now, node.join_id)

    def _note_refusal(self, address: str, reason: str, may_pass_s: float, now: float) -> None:
        refusal, is_namesake = self._refusals.get(address), reason == same_name(self._links.name)
        if is_namesake and all(each.reason != reason for each in self._refusals.values()):
            _log.warning("%s. This one waits %g s, in case the other is its earlier life", reason, may_pass_s)
        if not refusal or refusal.reason != reason:
            refusal = self._refusals[address] = _Refusal(reason, may_pass_s, now, now)
        if refusal.last_at <= refusal.first_at + may_pass_s < now:
            _log.warning("%r cannot join %s: %s", self._links.name, address, reason)
        refusal.last_at = now
        if is_namesake and len(self._members) <= 1:
            self.stage = JoinStage.SEEKING  # It was given up for dead, and another node has taken its place.

    # Answering

    def introduce(self, hello: Hello, now: float) -> Introduction:
        if not (hello.name and hello.members > 0 and is_address(hello.address)):
            raise WireError("a Hello that is out of range")
        links, timeout_s = self._links, self._owner.detector.timeout_s
        self._locate(filter(_is_numeric, [hello.address]))
        refusal, may_pass_s = "", links.grace_s
        if hello.incarnation != links.incarnation and hello.incarnation not in self._members:
            self._invited = {
                each: (earlier, at)
                for each, (earlier, at) in self._invited.items()
                if now < at + timeout_s and each not in self._members and each != hello.incarnation
            }
            invited = [earlier for earlier, _ in self._invited.values() if earlier.members == 1]
            if hello.members == 1 and (
                self._is_taken(hello.name) or any(earlier.name == hello.name for earlier in invited)
            ):
                refusal, may_pass_s = same_name(hello.name), NAMESAKE_TIMEOUTS * timeout_s
            elif max(len(self._members), 1) + len(invited) + hello.members > MOST_MEMBERS:
                refusal = (
                    f"a network has at most {MOST_MEMBERS:,} members, and that of {links.name!r} is full"
                )
            else:
                self._invited[hello.incarnation] = hello, now
        namesakes = (record for record in self._members.values() if record.name == hello.name)
        return Introduction(
            address=hello.address,
            name=links.name,
            incarnation=links.incarnation,
            members=max(len(self._members), 1),
            refusal=refusal,
            may_pass_s=may_pass_s,
            join_id=links.join_id,
            has_joined=self.stage == JoinStage.MEMBER,
            namesake_join_id=next((record.join_id for record in namesakes), 0),
        )

    def _is_taken(self, name: str) -> bool:
        return name == self._links.name or any(record.name == name for record in self._members.values())

    # This node's own address

    def _locate(self, others: Iterable[str]) -> None:
        """A node that listens on every interface names the one that leads to others, loopback last."""
        if self.address is None or (self.address and addresses.is_loopback(self.address)):
            toward = min(others, key=addresses.is_loopback, default=None)
            if toward and (self.address is None or not addresses.is_loopback(toward)):
                self.address, self._toward = self._links.own_address(toward), toward

    # Whether this node has joined

    def _advance_stage(self, now: float) -> None:
        if self.stage == JoinStage.MEMBER:
            return
        own, targets = self._links.incarnation, self._targets()
        others = [record for each, record in self._members.items() if each != own]
        mine = {each for each in targets if self._answers.get(each) == own or each == self.address}
        arrived = any(self._answers.get(each) in self._members for each in targets.keys() - mine)
        # It may start a network of its own once the other addresses have had their time to answer.
        nobody_else = all(_leads_only_to(mine, found) for found in self._join.values())
        waited = now >= self._owner.detector.deadline(self._began_at) and not self._links.listed
        founds = bool(mine or self.address in self._join) and (
            bool(others) or ((nobody_else or waited) and not self._refusals)
        )
        stages = {record.stage for record in others}
        if founds or JoinStage.MEMBER in stages or (arrived and JoinStage.SEEKING not in stages):
            self.stage, self._joined_at = JoinStage.MEMBER, now
            _log.info("%r has %s", self._links.name, "joined" if others else "started a network")
        else:
            self.stage = JoinStage.ARRIVED if arrived else JoinStage.SEEKING

    def refused_at(self, began_at: float) -> float:
        """When a refusal will have lasted long enough to fail a call that began then.

        An address at which nothing answers refuses nothing: a node may start there at any time.
        """
        current = (each for each in self._refusals.values() if each.last_at >= began_at)
        return min((max(began_at, each.first_at) + each.may_pass_s for each in current), default=math.inf)

    def describe(self) -> str:
        """Why this node is not yet a member."""
        own = self._links.name
        if self.stage == JoinStage.ARRIVED:
            seeking = sorted(each.name for each in self._members.values() if each.stage == JoinStage.SEEKING)
            return f"{own!r} has reached only nodes that have not joined a network: {listing(seeking)}"
        facts = [refusal.reason for refusal in self._refusals.values()]
        for address, found in self._join.items():
            if not found:
                facts.append(f"the name in {address} has no address")
            for each in found:
                if each not in self._refusals and each not in self._answers:
                    facts.append(f"nothing answers at {each}")
        tried = ", ".join(list(self._join)[:_MOST_NAMED])
        causes = "; ".join(list(dict.fromkeys(facts))[:_MOST_NAMED]) or "no link has come up yet"
        return f"{own!r} has not joined a network through {tried}: {causes}"


def _may_follow(member: Record, answer: Introduction) -> bool:
    """Whether the node at a member's address has the same `join`, or has its name and started all alone."""
    is_alone = answer.has_joined and answer.members == 1
    return answer.join_id == member.join_id or (answer.name == member.name and is_alone)


def _leads_only_to(mine: set[str], found: tuple[str, ...]) -> bool:
    """A name's addresses of the other IP family stand for the same machines, as those of localhost do."""
    families = {addresses.is_ipv6(each) for each in found if each in mine}
    return bool(families) and all(each in mine for each in found if addresses.is_ipv6(each) in families)


def _is_numeric(address: str) -> bool:
    return bool(address) and not addresses.has_name(address)


def _pause_s(waited_s: float) -> float:
    """The wait doubles, or on a busy machine the repeats would crowd out the answers."""
    return min(max(_FIRST_REPEAT_S, waited_s), _LONGEST_REPEAT_S)
