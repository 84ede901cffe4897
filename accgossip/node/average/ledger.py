"""Which calls of `average` belong together. Every node keeps a ledger, and neighbours merge theirs.

What the nodes share is the latest success, and two numbered lists of the calls that have failed since:
those without a tag, and those with one. Each node also knows how far its own calls have come in each list.

1. Nodes average together only while the shared parts agree, which `call_id` shows. So a call that has failed
   on one node takes part in no later attempt.
2. In a merge, the greater success prevails, with its lists. Successes are compared by the partners that they
   and all before them had. If the successes are the same, the longer of each list prevails.
3. Calls without a tag are counted. If the k-th since the success has failed on any node, it fails on each
   node that makes it later, with the same error. Only the latest 16 errors of each list are kept.
4. A failure with a tag ends the calls with that tag that are waiting, and a later call is a retry. But bad
   input also ends the first later call with that tag on each node, and tags that differ end a call with any
   tag. A node that refuses a step which another has already refused adds no second failure.
5. Where a call with a tag meets one without, both lists gain the failure. The call with the tag is counted
   as if it had none, unless another call with a tag has ended before it, which may have put it a step behind.
6. The success answers any call with its tag, and a call without a tag that took part in it. If that call has
   ended here already, any calls that have failed here after it have failed for all.
7. A node that had no part in the success takes up the count of those who had. It still fails the calls that
   it knew had failed, and a call that it ends with a lesser success does not count.
8. A node that replaces another process, or that learns of a success before its own first attempt, is a
   newcomer. No earlier failure ends its calls, and its first attempt is the others' present call.
"""

import json
from typing import Any, NamedTuple

from accgossip.errors import GossipError, InputError, NetworkError, OutOfStepError
from accgossip.node.average.request import out_of_step, tag_text
from accgossip.node.network.view import digest
from accgossip.wire.codec import WireError

_KEPT = 16
_LONGEST_REASON = 4000


class Success(NamedTuple):
    partners: int
    """The other members of each success so far, added up. A node that averages alone gains none."""
    calls: int
    attempt: int
    tag: str | None

    def beats(self, other: "Success") -> bool:
        return self[:3] > other[:3]


class FailedCall(NamedTuple):
    tag: str | None
    reason: str
    bad_input: bool
    tags: dict[str, str | None]
    """Each node's tag, where the calls were out of step."""

    @classmethod
    def of(cls, error: GossipError, tag: str | None) -> "FailedCall":
        tags = error.tags if isinstance(error, OutOfStepError) else {}
        texts = {name: _text(value) for name, value in tags.items()}
        return cls(tag, str(error)[:_LONGEST_REASON], isinstance(error, InputError), texts)

    def error(self) -> GossipError:
        if self.tags:
            return out_of_step(self.tags)
        return (InputError if self.bad_input else NetworkError)(self.reason)

    @property
    def mixed(self) -> bool:
        """Whether a call with a tag met one without."""
        return None in self.tags.values()


_FORGOTTEN = FailedCall(None, "this call has already failed on other nodes, which have gone on", False, {})


class _FailedCalls:
    """One of the two lists: how many calls have failed since the success, and why the latest did."""

    def __init__(self, count: int = 0, reasons: dict[int, FailedCall] | None = None) -> None:
        self.count, self.reasons = count, reasons or {}

    def merge(self, other: "_FailedCalls") -> None:
        self.count = max(self.count, other.count)
        self.reasons = {
            k: each for k, each in (other.reasons | self.reasons).items() if k >= self.count - _KEPT
        }


class Ledger:
    """Each call is announced by `begin`, and ends by exactly one of `take_failure`, `fail` and `succeed`."""

    def __init__(self) -> None:
        self.success = Success(0, 0, 0, None)
        self._untagged, self._tagged = _FailedCalls(), _FailedCalls()
        self.changed = False
        """Whether the neighbours must be told."""
        self._is_newcomer = False
        self._place = 0
        """The number in `_untagged` of this node's next call without a tag. At −1, that is the success."""
        self._ended = 0
        """How many calls without a tag this node has ever ended."""
        self._joined: dict[int, int] = {}
        """For each attempt that may have succeeded unseen, what `_ended` is once its call has ended."""
        self._own_failure = _FORGOTTEN
        self._tagged_seen = 0
        """The failures in `_tagged` before this number end no call of this node."""
        self._tagged_before_call = 0

    @property
    def call_id(self) -> int:
        """It names the next call, and changes with each success or failure."""
        return digest(self.success.attempt, self._untagged.count, self._tagged.count)

    @property
    def holds_bad_input(self) -> bool:
        return any(
            each.bad_input for kind in (self._untagged, self._tagged) for each in kind.reasons.values()
        )

    # This node's call

    def begin(self) -> None:
        self._tagged_before_call = self._tagged.count

    def join(self, attempt: int, tag: str | None, partners: int) -> Success:
        """Note that the call takes part in this attempt, and return the success that it would be."""
        self._is_newcomer = False
        if tag is not None:
            self._tagged_seen = self._tagged.count
        self._joined[attempt] = self._ended + (tag is None)
        if len(self._joined) > 4 * _KEPT:
            del self._joined[next(iter(self._joined))]
        return Success(self.success.partners + partners, self.success.calls + 1, attempt, tag)

    def has_answered(self, tag: str | None) -> bool:
        """Whether the success is the result of the call (rule 6)."""
        if tag is not None:
            return tag == self.success.tag
        return self._ended < self._joined.get(self.success.attempt, 0)

    def succeed(self, success: Success) -> None:
        """End the call with this success. Those who took part know of it without being told."""
        if success.beats(self.success):
            self._joined[success.attempt] = self._ended + (success.tag is None)
            self._adopt(success, _FailedCalls(), _FailedCalls())
        if success.tag is None:
            self._place += self.has_answered(None)  # Otherwise rule 7.
            self._ended += 1

    def take_failure(self, tag: str | None) -> GossipError | None:
        """If the call has failed elsewhere, end it and return its error. It must have no result to fetch."""
        failure = self._take_untagged() if tag is None else self._take_tagged(tag)
        return failure.error() if failure else None

    def _take_untagged(self) -> FailedCall | None:
        if self._place >= self._untagged.count:
            return None
        failure = self._untagged.reasons.get(self._place, _FORGOTTEN)
        self._count_failed_call()
        if failure.mixed:
            self._tagged_seen = self._tagged.count
        return failure

    def _take_tagged(self, tag: str) -> FailedCall | None:
        for number, failure in self._unseen():
            same_step = failure.tags or failure.tag in (tag, None)  # None is a tag that was refused.
            if same_step and (failure.bad_input or number >= self._tagged_before_call):
                self._tagged_seen = number + 1
                if self._counts_as_untagged(failure, number, tag) and self._place < self._untagged.count:
                    self._count_failed_call()
                return failure
        return None

    def fail(self, tagged: bool, failure: FailedCall) -> None:
        """End the call with a failure that this node has found."""
        counts = not tagged or self._counts_as_untagged(failure, self._tagged.count, failure.tag)
        if tagged or failure.mixed:
            refused = [k for k, each in self._unseen() if each.bad_input and each.tag == failure.tag]
            if not refused:
                self._add(self._tagged, failure)
            self._tagged_seen = refused[0] + 1 if refused else self._tagged.count
        if failure.mixed if tagged else self._place == self._untagged.count:
            self._add(self._untagged, failure)
        if counts:
            self._count_failed_call()
            self._own_failure = failure
        self._keep_newcomer_current()

    def _unseen(self) -> list[tuple[int, FailedCall]]:
        return sorted(entry for entry in self._tagged.reasons.items() if entry[0] >= self._tagged_seen)

    def _counts_as_untagged(self, failure: FailedCall, number: int, tag: str | None) -> bool:
        """Rule 5, for a call with `tag` whose failure has this number in `_tagged`."""
        return failure.mixed and number == 0 and tag != self.success.tag

    def _add(self, failures: _FailedCalls, failure: FailedCall) -> None:
        failures.merge(_FailedCalls(failures.count + 1, {failures.count: failure}))
        self.changed = True

    def _count_failed_call(self) -> None:
        self._place += 1
        self._ended += 1

    def _keep_newcomer_current(self) -> None:
        if self._is_newcomer:
            self._place, self._tagged_seen = self._untagged.count, self._tagged.count

    # Neighbours

    def state(self) -> str:
        """The shared part, as JSON."""
        kinds = [[kind.count, sorted(kind.reasons.items())] for kind in (self._untagged, self._tagged)]
        return json.dumps([self.success, *kinds])

    def merge(self, state: str, newcomer: bool) -> bool:
        """Take in a neighbour's state, and say whether that neighbour is behind. Raises WireError.

        With `newcomer`, the neighbour has known another process in this node's place.
        """
        success, untagged, tagged = _parse(state)
        if self.success.beats(success):
            return True
        before = self.call_id
        if success.beats(self.success):
            self._adopt(success, untagged, tagged)
        else:
            self._untagged.merge(untagged)
            self._tagged.merge(tagged)
        self._is_newcomer |= newcomer and not self._joined
        self._keep_newcomer_current()
        self.changed |= self.call_id != before
        return self._untagged.count > untagged.count or self._tagged.count > tagged.count

    def _adopt(self, success: Success, untagged: _FailedCalls, tagged: _FailedCalls) -> None:
        still_to_fail = self._untagged.count - max(self._place, 0)
        self.success, self._tagged, self._tagged_before_call = success, tagged, tagged.count
        self._untagged = _FailedCalls(untagged.count, untagged.reasons)
        if (ended := self._joined.get(success.attempt)) is not None:  # Rule 6.
            self._joined = {success.attempt: ended}
            self._place, self._tagged_seen = self._ended - ended, 0
            if self._place > untagged.count:
                self._untagged.merge(_FailedCalls(self._place, {self._place - 1: self._own_failure}))
        else:  # Rules 7 and 8.
            self._place, self._tagged_seen = untagged.count - still_to_fail, tagged.count
            self._is_newcomer = not self._joined


def _text(tag: Any) -> str | None:
    try:
        return tag_text(tag)
    except InputError:  # A peer's own text.
        return repr(tag)[:100]


def _parse(state: str) -> tuple[Success, _FailedCalls, _FailedCalls]:
    try:
        match json.loads(state):
            case [[int(partners), int(calls), int(attempt), str() | None as tag], untagged, tagged]:
                return Success(partners, calls, attempt, tag), _parse_list(untagged), _parse_list(tagged)
    except (ValueError, RecursionError):
        pass
    raise WireError("an unreadable ledger")


def _parse_list(fields: Any) -> _FailedCalls:
    match fields:
        case [int(count), list(entries)] if count >= 0:
            return _FailedCalls(count, dict(map(_parse_failure, entries[-_KEPT:])))
    raise ValueError


def _parse_failure(fields: Any) -> tuple[int, FailedCall]:
    match fields:
        case [int(index), [str() | None as tag, str(reason), bool(bad_input), dict(tags)]]:
            if all(isinstance(text, str | None) for text in tags.values()):
                return index, FailedCall(tag, reason, bad_input, tags)
    raise ValueError
