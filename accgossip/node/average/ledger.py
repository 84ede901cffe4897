"""Which calls belong together. Every node keeps a ledger, and neighbours merge theirs when it changes.

A ledger holds the latest success, and the calls that have failed since. Nodes average together only
while their ledgers agree, so a call that has failed on one node succeeds on none from then on.

- Calls without a tag are counted. A node that has yet to make a call that has failed elsewhere fails it
  with the same error. So the k-th call on each node is always one average.
- Calls with a tag pair up by their tag. One that is refused for its input fails on those who come late, too.
- A node that took part in a success and missed its end learns of it here, and can fetch the result.
- A node that had no part in a success, being new or cut off, takes up the count of those who had.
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
    """Of two ledgers, the one with the greater success prevails. A node that is alone gains no partners."""

    partners: int
    """Summed over all successes so far."""
    calls: int
    attempt: int
    tag: str | None

    def beats(self, other: "Success") -> bool:
        return self[:3] > other[:3]


class Failure(NamedTuple):
    tag: str | None
    reason: str
    bad_input: bool
    tags: dict[str, str | None]
    """Each node's tag, where the calls were out of step."""

    @classmethod
    def of(cls, error: GossipError, tag: str | None) -> "Failure":
        tags = error.tags if isinstance(error, OutOfStepError) else {}
        texts = {name: _text(value) for name, value in tags.items()}
        return cls(tag, str(error)[:_LONGEST_REASON], isinstance(error, InputError), texts)

    def error(self) -> GossipError:
        if self.tags:
            return out_of_step(self.tags)
        return (InputError if self.bad_input else NetworkError)(self.reason)

    @property
    def mixed(self) -> bool:
        """Whether a call with a tag met one without. It is then recorded as a failure of both kinds."""
        return None in self.tags.values()


_FORGOTTEN = Failure(None, "this call has already failed on other nodes, which have gone on", False, {})


class _Failures:
    """How many calls of one kind have failed since the success, and why the latest did."""

    def __init__(self, count: int = 0, reasons: dict[int, Failure] | None = None) -> None:
        self.count, self.reasons = count, reasons or {}

    def add(self, failure: Failure) -> None:
        self.merge(_Failures(self.count + 1, {self.count: failure}))

    def merge(self, other: "_Failures") -> None:
        self.count = max(self.count, other.count)
        self.reasons = {
            k: each for k, each in (other.reasons | self.reasons).items() if k >= self.count - _KEPT
        }


class Ledger:
    def __init__(self) -> None:
        self.success = Success(0, 0, 0, None)
        self._counted, self._tagged = _Failures(), _Failures()
        self.changed = False
        """Whether the neighbours must be told."""
        self._calls = 0
        """This node's calls without a tag that have ended."""
        self._first: int | None = 0
        """Which of them is the first after the success. None for a newcomer, whose next call is the next."""
        self._tagged_seen = self._tagged_at_start = 0
        self._joined: dict[int, int] = {}
        """For each attempt that may have succeeded unseen, what `_first` would then be."""
        self._has_joined = False
        self._own_failure = _FORGOTTEN

    @property
    def _is_newcomer(self) -> bool:
        return self._first is None

    @property
    def call_id(self) -> int:
        """It names the next call, and changes with each success or failure."""
        return digest(self.success.attempt, self._counted.count, self._tagged.count)

    @property
    def holds_bad_input(self) -> bool:
        return any(each.bad_input for kind in (self._counted, self._tagged) for each in kind.reasons.values())

    @property
    def _position(self) -> int:
        return self._counted.count if self._first is None else self._calls - self._first

    # This node's call

    def begin(self) -> None:
        self._tagged_at_start = self._tagged.count

    def has_answered(self, tag: str | None) -> bool:
        """Whether the success is the result of the present call."""
        if tag is not None:
            return tag == self.success.tag
        return self._calls < self._joined.get(self.success.attempt, 0)

    def take_failure(self, tag: str | None) -> GossipError | None:
        """End a call that has no result to fetch, if it has failed elsewhere, and return its error."""
        if tag is None:
            if self._position >= self._counted.count:
                return None
            failure = self._counted.reasons.get(self._position, _FORGOTTEN)
            self._calls += 1
            self._tagged_seen = self._tagged.count if failure.mixed else self._tagged_seen
            return failure.error()
        for index, failure in sorted(self._tagged.reasons.items()):
            same_step = failure.tags or failure.tag in (tag, None)
            binding = failure.bad_input or index >= self._tagged_at_start
            if index >= self._tagged_seen and same_step and binding and not self._is_newcomer:
                self._tagged_seen = index + 1
                if failure.mixed and self._stands_in(index, tag) and self._position < self._counted.count:
                    self._calls += 1
                return failure.error()
        return None

    def _stands_in(self, index: int, tag: str | None) -> bool:
        """Whether a tagged call that met one without a tag was made in its place, and so counts as one.

        If a tagged call has ended before, the other node may be past this one and a step ahead. This node
        then has that step's call still to make.
        """
        return index == 0 and tag != self.success.tag

    def fail(self, tagged: bool, failure: Failure) -> None:
        """End the present call with a failure that this node has found."""
        counts = not tagged or (failure.mixed and self._stands_in(self._tagged.count, failure.tag))
        if tagged or failure.mixed:
            pending = [
                k for k, each in self._tagged.reasons.items() if each.bad_input and each.tag == failure.tag
            ]
            if index := next((k + 1 for k in sorted(pending) if k >= self._tagged_seen), 0):
                self._tagged_seen = index  # Another node has already refused this step.
            else:
                self._tagged.add(failure)
                self._tagged_seen, self.changed = self._tagged.count, True
        if (tagged and failure.mixed) or (not tagged and self._position == self._counted.count):
            self._counted.add(failure)
            self.changed = True
        if counts:
            self._calls, self._own_failure = self._calls + 1, failure

    def join(self, attempt: int, tag: str | None) -> Success:
        """Note that the present call takes part in this attempt, and return the success that it would be."""
        self._first, self._has_joined = self._calls - self._position, True
        self._tagged_seen = self._tagged.count if tag is not None else self._tagged_seen
        self._joined[attempt] = self._calls + (tag is None)
        if len(self._joined) > 4 * _KEPT:
            del self._joined[next(iter(self._joined))]
        return Success(self.success.partners, self.success.calls + 1, attempt, tag)

    def succeed(self, success: Success, tag: str | None) -> None:
        """End the present call with this success. Those who took part know of it without being told."""
        if success.beats(self.success):
            self._joined[success.attempt] = self._calls + (tag is None)
            self._adopt(success, _Failures(), _Failures())
        elif tag is None and self._first is not None and not self.has_answered(None):
            self._first += 1  # Another part's count has been taken up meanwhile, and this call is not in it.
        self._calls += tag is None

    # Neighbours

    def state(self) -> str:
        kinds = [[kind.count, sorted(kind.reasons.items())] for kind in (self._counted, self._tagged)]
        return json.dumps([self.success, *kinds])

    def merge(self, state: str, newcomer: bool) -> bool:
        """Take in a neighbour's state, and say whether that neighbour is behind. Raises WireError."""
        success, counted, tagged = _parse(state)
        if self.success.beats(success):
            return True
        before = self.call_id
        if success.beats(self.success):
            self._adopt(success, counted, tagged)
        else:
            self._counted.merge(counted)
            self._tagged.merge(tagged)
        if newcomer and not self._has_joined:
            self._first = None
        if self._is_newcomer:
            self._tagged_seen = self._tagged.count
        self.changed |= self.call_id != before
        return self._counted.count > counted.count or self._tagged.count > tagged.count

    def _adopt(self, success: Success, counted: _Failures, tagged: _Failures) -> None:
        owed = self._counted.count - max(self._position, 0)
        self.success = success
        self._counted, self._tagged = _Failures(counted.count, counted.reasons), tagged
        if (first := self._joined.get(success.attempt)) is not None:
            self._first, self._joined, self._tagged_seen = first, {success.attempt: first}, 0
            # Calls that failed here in the meantime have failed for all.
            if self._position > counted.count:
                self._counted.merge(_Failures(self._position, {self._position - 1: self._own_failure}))
        else:
            self._first = self._calls + owed - counted.count if self._has_joined else None
            self._tagged_seen = tagged.count
        self._tagged_at_start = tagged.count


def _text(tag: Any) -> str | None:
    try:
        return tag_text(tag)
    except InputError:  # A peer's own text.
        return repr(tag)[:100]


def _parse(state: str) -> tuple[Success, _Failures, _Failures]:
    try:
        match json.loads(state):
            case [[int(partners), int(calls), int(attempt), str() | None as tag], counted, tagged]:
                return (
                    Success(partners, calls, attempt, tag),
                    _parse_failures(counted),
                    _parse_failures(tagged),
                )
    except (ValueError, RecursionError):
        pass
    raise WireError("an unreadable ledger")


def _parse_failures(fields: Any) -> _Failures:
    match fields:
        case [int(count), list(entries)] if count >= 0:
            return _Failures(count, dict(map(_parse_failure, entries[-_KEPT:])))
    raise ValueError


def _parse_failure(fields: Any) -> tuple[int, Failure]:
    match fields:
        case [int(index), [str() | None as tag, str(reason), bool(bad_input), dict(tags)]]:
            if all(isinstance(text, str | None) for text in tags.values()):
                return index, Failure(tag, reason, bad_input, tags)
    raise ValueError
