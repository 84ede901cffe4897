"""Which calls of `average` belong together: how far this node's own calls have come in the ledger.

1. Nodes average together only while their ledgers agree, which `call_id` shows. So a call that has failed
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
9. With "continue", a failure ends later calls only while a member has made that call. So a node passes over
   the failures of nodes that have left. An attempt shows whether a member has failed them too, and if so,
   all fail them after all.
"""

from collections.abc import Container

from msgspec.structs import replace

from accgossip.errors import GossipError
from accgossip.node.calls.ledger import KEPT_ERRORS, FailedCall, Ledger, Success, merge

_KEPT_ATTEMPTS = 4 * KEPT_ERRORS
_FORGOTTEN = FailedCall(None, "this call has already failed on other nodes, which have gone on", False)


class Cursor:
    """Each call is announced by `begin`, and ends by exactly one of `take_failure`, `fail` and `succeed`.

    With `forgiving`, rule 9 holds.
    """

    def __init__(self, incarnation: int = 0, forgiving: bool = False) -> None:
        self._incarnation, self._forgiving = incarnation, forgiving
        self.ledger = Ledger()
        self.has_succeeded = False
        """Whether a call of this node has ever had a result."""
        self._has_news = False
        self._is_newcomer = False
        self.place = 0
        """The number in `ledger.untagged` of this node's next call without a tag. At −1, that is the success.

        place <= ledger.untagged.count
        """
        self.reached = self._bound = 0
        """How far in `ledger.untagged` this node has failed calls, and how far any member is known to."""
        self._ended = 0
        """How many calls without a tag this node has ever ended."""
        self._joined: dict[int, int] = {}
        """For each attempt that may have succeeded unseen, what `_ended` is once its call has ended."""
        self._own_failure = _FORGOTTEN
        self._tagged_seen = 0
        """The failures in `ledger.tagged` before this number end no call of this node."""
        self._tagged_before_call = 0

    # This node's call

    def begin(self) -> None:
        self._tagged_before_call = self.ledger.tagged.count

    def join(self, attempt: int, tag: str | None, partners: int) -> Success:
        """Note that the call takes part in this attempt, and return the success that it would be."""
        self._is_newcomer = False
        if tag is not None:
            self._tagged_seen = self.ledger.tagged.count
        self._note_part_in(attempt, tag)
        latest = self.ledger.success
        return Success(latest.partners + partners, latest.calls + 1, attempt, tag)

    def _note_part_in(self, attempt: int, tag: str | None) -> None:
        self._joined[attempt] = self._ended + 1 if tag is None else self._ended
        if len(self._joined) > _KEPT_ATTEMPTS:
            del self._joined[next(iter(self._joined))]

    @property
    def missed_latest(self) -> bool:
        """Whether the latest success was reached without this node."""
        return self.ledger.success.calls > 0 and self.ledger.success.attempt not in self._joined

    def bind(self, reached: int) -> None:
        """A member has failed the calls before this number (rule 9)."""
        self._bound = max(self._bound, reached)

    def has_answered(self, tag: str | None) -> bool:
        """Whether the success is the result of the call (rule 6)."""
        if tag is not None:
            return tag == self.ledger.success.tag
        return self._ended < self._joined.get(self.ledger.success.attempt, 0)

    def succeed(self, success: Success) -> None:
        """End the call with this success. Those who took part know of it without being told."""
        self.has_succeeded = True
        if success.beats(self.ledger.success):
            self._note_part_in(success.attempt, success.tag)
            self._adopt(Ledger(success))
        if success.tag is None:
            if self.has_answered(None):  # Otherwise rule 7.
                self.place += 1
            self._ended += 1

    def take_failure(self, tag: str | None, members: Container[int] = ()) -> GossipError | None:
        """If the call has failed elsewhere, end it and return its error. It must have no result to fetch."""
        failure = self._take_untagged(members) if tag is None else self._take_tagged(tag, members)
        return failure.error() if failure else None

    def _concerns(self, failure: FailedCall, members: Container[int]) -> bool:
        return not self._forgiving or failure.origin in members

    def _take_untagged(self, members: Container[int]) -> FailedCall | None:
        if not self._is_behind:
            return None
        ahead = (each for number, each in self.ledger.untagged.latest if number >= self.place)
        if self.place >= self._bound and not any(self._concerns(each, members) for each in ahead):
            return None
        failure = dict(self.ledger.untagged.latest).get(self.place, _FORGOTTEN)
        self._count_failed_call()
        if failure.mixed:
            self._tagged_seen = self.ledger.tagged.count
        return failure

    def _take_tagged(self, tag: str, members: Container[int]) -> FailedCall | None:
        for number, failure in self._unseen():
            same_step = failure.tags or failure.tag in (tag, None)  # None is a tag that was refused.
            is_current = failure.bad_input or number >= self._tagged_before_call
            if same_step and is_current and self._concerns(failure, members):
                self._tagged_seen = number + 1
                if self._counts_as_untagged(failure, number, tag) and self._is_behind:
                    self._count_failed_call()
                return failure
        return None

    def fail(self, tagged: bool, failure: FailedCall) -> None:
        """End the call with a failure that this node has found."""
        failure = replace(failure, origin=self._incarnation)
        if tagged:
            counts = self._counts_as_untagged(failure, self.ledger.tagged.count, failure.tag)
            self._add_tagged(failure)
            if failure.mixed:  # Rule 5: the other call, which has no tag, has failed too.
                self._add_untagged(self.ledger.untagged.count, failure)
        else:
            counts = True
            if failure.mixed:  # Rule 5 again, from the other side.
                self._add_tagged(failure)
            # If the ledger has this call's end already, others may still be passing over that (rule 9).
            if not self._is_behind or (self._forgiving and self.place >= 0):
                self._add_untagged(self.place, failure)
        if counts:
            self._count_failed_call()
            self._own_failure = failure
        self._keep_newcomer_current()

    def _add_tagged(self, failure: FailedCall) -> None:
        for number, earlier in self._unseen():
            if earlier.bad_input and earlier.tag == failure.tag:  # Rule 4: it has been refused already.
                self._tagged_seen = number + 1
                return
        tagged = self.ledger.tagged.with_failure(self.ledger.tagged.count, failure)
        self.ledger = replace(self.ledger, tagged=tagged)
        self._tagged_seen, self._has_news = tagged.count, True

    def _add_untagged(self, number: int, failure: FailedCall) -> None:
        untagged = self.ledger.untagged.with_failure(number, failure)
        self.ledger = replace(self.ledger, untagged=untagged)
        self._has_news = True

    @property
    def _is_behind(self) -> bool:
        """Whether the ledger holds the end of this node's next call without a tag."""
        return self.place < self.ledger.untagged.count

    def _unseen(self) -> list[tuple[int, FailedCall]]:
        return [(number, each) for number, each in self.ledger.tagged.latest if number >= self._tagged_seen]

    def _counts_as_untagged(self, failure: FailedCall, number: int, tag: str | None) -> bool:
        """Rule 5, for a call with `tag` whose failure has this number in `ledger.tagged`."""
        return failure.mixed and number == 0 and tag != self.ledger.success.tag

    def _count_failed_call(self) -> None:
        self.place += 1
        self._ended += 1
        self.reached = max(self.place, 0)

    def _keep_newcomer_current(self) -> None:
        if self._is_newcomer:
            self.place, self._tagged_seen = self.ledger.untagged.count, self.ledger.tagged.count

    # Neighbours

    def take_news(self) -> bool:
        """Whether the ledger has gained something, since this was last asked, that neighbours lack."""
        has_news, self._has_news = self._has_news, False
        return has_news

    def hear(self, theirs: Ledger, newcomer: bool) -> bool:
        """Take in a neighbour's ledger, and say whether that neighbour is behind.

        With `newcomer`, the neighbour has known another process in this node's place.
        """
        before, merged = self.ledger, merge(self.ledger, theirs)
        if before.success.beats(theirs.success):
            return True
        if merged.success.beats(before.success):
            self._adopt(merged)
        else:
            self.ledger = merged
        if newcomer and not self._joined:
            self._is_newcomer = True
        self._keep_newcomer_current()
        if self.ledger.call_id != before.call_id:
            self._has_news = True
        return self.ledger.call_id != theirs.call_id

    def _adopt(self, ledger: Ledger) -> None:
        """Move to a ledger with a greater success."""
        known = self._bound if self._forgiving else self.ledger.untagged.count
        still_to_fail = max(known - max(self.place, 0), 0)
        self.reached = self._bound = 0
        self.ledger, self._tagged_before_call = ledger, ledger.tagged.count
        ended = self._joined.get(ledger.success.attempt)
        if ended is None:  # Rules 7 and 8.
            self.place, self._tagged_seen = ledger.untagged.count - still_to_fail, ledger.tagged.count
            self._bound = ledger.untagged.count if still_to_fail else 0
            self._is_newcomer = not self._joined
            return
        self._joined = {ledger.success.attempt: ended}
        self.place, self._tagged_seen = self._ended - ended, 0
        self.reached = max(self.place, 0)
        if self.place > ledger.untagged.count:  # Rule 6.
            untagged = ledger.untagged.with_failure(self.place - 1, self._own_failure)
            self.ledger = replace(ledger, untagged=untagged)
