"""What the members share about their calls of `average`. Neighbours merge their ledgers.

A ledger holds the latest success, and two numbered lists of the calls that have failed since: those without
a tag, and those with one. It is a value, and `merge` is a pure function. `cursor.py` has the rules by which
a ledger ends one node's calls.
"""

from accgossip.errors import GossipError, InputError, NetworkError, OutOfStepError
from accgossip.node.calls.tags import out_of_step, text_of_any
from accgossip.node.network.view import digest
from accgossip.wire.messages import Counted, Fields

KEPT_ERRORS = 16
_LONGEST_REASON = 4000


class Success(Fields):
    partners: Counted = 0
    """The other members of each success so far, added up. A node that averages alone gains none."""
    calls: Counted = 0
    attempt: int = 0
    tag: str | None = None

    def beats(self, other: "Success") -> bool:
        return (self.partners, self.calls, self.attempt) > (other.partners, other.calls, other.attempt)


class FailedCall(Fields):
    tag: str | None
    reason: str
    bad_input: bool
    tags: tuple[tuple[str, str | None], ...] = ()
    """Nodes' names and tags, where the calls were out of step."""
    origin: int = 0
    """The incarnation of the node whose call it was."""

    @classmethod
    def of(cls, error: GossipError, tag: str | None) -> "FailedCall":
        tags = error.tags if isinstance(error, OutOfStepError) else {}
        # The reason may quote a user's text that is no valid Unicode, and so could not be sent.
        reason = str(error)[:_LONGEST_REASON].encode(errors="backslashreplace").decode()
        texts = tuple((name, text_of_any(value)) for name, value in tags.items())
        return cls(tag, reason, isinstance(error, InputError), texts)

    def error(self) -> GossipError:
        if self.tags:
            return out_of_step(dict(self.tags))
        return (InputError if self.bad_input else NetworkError)(self.reason)

    @property
    def mixed(self) -> bool:
        """Whether a call with a tag met one without."""
        return any(text is None for _, text in self.tags)


class FailedCalls(Fields):
    """One of the two lists: how many calls have failed since the success, and why the latest did."""

    count: Counted = 0
    latest: tuple[tuple[int, FailedCall], ...] = ()
    """With their numbers, in order."""
    repeats: Counted = 0
    """It rises when a node that was passing over a failure fails that call too. Its reason then prevails."""

    def merged(self, other: "FailedCalls") -> "FailedCalls":
        """The longer of the two."""
        count = max(self.count, other.count)
        weaker, stronger = (self, other) if other.repeats > self.repeats else (other, self)
        reasons = dict(weaker.latest) | dict(stronger.latest)
        kept = tuple(
            (number, reasons[number]) for number in range(count - KEPT_ERRORS, count) if number in reasons
        )
        return FailedCalls(count, kept, stronger.repeats)

    def with_failure(self, number: int, failure: FailedCall) -> "FailedCalls":
        repeats = self.repeats + 1 if number < self.count else self.repeats
        return self.merged(FailedCalls(number + 1, ((number, failure),), repeats))


class Ledger(Fields):
    success: Success = Success()
    untagged: FailedCalls = FailedCalls()
    tagged: FailedCalls = FailedCalls()

    @property
    def call_id(self) -> int:
        """It names the next call, and changes with each success or failure."""
        return digest(self.success.attempt, self.untagged.count, self.untagged.repeats, self.tagged.count)

    @property
    def holds_bad_input(self) -> bool:
        return any(failure.bad_input for _, failure in (*self.untagged.latest, *self.tagged.latest))


def merge(ours: Ledger, theirs: Ledger) -> Ledger:
    """The greater success prevails, with its lists. With the same success, the longer of each list does."""
    if ours.success.beats(theirs.success):
        return ours
    if theirs.success.beats(ours.success):
        return theirs
    return Ledger(ours.success, ours.untagged.merged(theirs.untagged), ours.tagged.merged(theirs.tagged))
