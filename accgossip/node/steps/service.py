"""The numbering of steps.

- Every call of `mix` or `exchange` is one numbered step, even one that fails, and a link pairs equal numbers
  only. A node waits only for neighbours at its own step or an earlier one. So steps do not deadlock.
- A step that has begun runs to its end, even if its caller has given up.
- A node that joins, or is far behind, jumps to the step of its neighbours.
- A node that waits in `average` lets a neighbour's step go on without it, if that neighbour has yet to take
  part in the average. After an average, all its members go on from the step of the one furthest ahead.
"""

import logging
import math
from collections import deque
from typing import Any

from accgossip.errors import GossipError, InputError, listing
from accgossip.node.service import Call, Host, Service
from accgossip.node.steps.failures import Failure, Failures
from accgossip.node.steps.messages import (
    ExchangeBegin,
    Failed,
    MixBegin,
    Outline,
    Piece,
    Ready,
    Skip,
    verb,
)
from accgossip.node.steps.step import Neighbor, Opening, Step
from accgossip.wire.codec import WireError

_log = logging.getLogger(__name__)

_LONGEST_LAG = 16
"""A node that is more steps than this behind a neighbour jumps ahead, rather than keep it waiting."""
_KEPT_SKIPS = 64

Header = tuple[int, int, int, int, int | None]
"""The first fields of a `Begin`."""


class Steps(Service):
    MESSAGES = (Ready, MixBegin, ExchangeBegin, Skip, Piece, Outline, Failed)

    def __init__(self, peer: Host) -> None:
        super().__init__(peer)
        self._links, self.failures = peer.links, Failures(peer)
        self.neighbors: dict[str, Neighbor] = {}
        self.next_step = self.made = self._jumped_at = 0
        self.has_stepped = self.has_mixed = False
        self.caught_up = False
        """Whether `catch_up` has told the program its count, which a jump must then leave alone."""
        self.stopped = False
        """Whether this node sits out its neighbours' steps, until its next own or the next average."""
        self._stopped_at: int | None = None
        self.averages: int | None = None
        """From `catch_up`, the count of averages that this program has behind it at its next step."""
        self.step: Step | None = None
        self._skips: deque[Skip] = deque(maxlen=_KEPT_SKIPS)
        self._cause: Failed | None = None
        """With `_skips`, what a neighbour that connects late must hear of the calls since the last step."""

    def link_up(self, name: str, now: float) -> None:
        neighbor = self.neighbors[name] = Neighbor(self._links, name)
        self.failures.causes.pop(name, None)
        first = self._skips[0].step if self._skips else self.next_step
        for message in (Ready(first, self.made), *self._skips, self._cause):
            if message:
                neighbor.send(message, now)

    def link_down(self, name: str, now: float) -> None:
        self.neighbors.pop(name).up = False

    def is_using(self, name: str) -> bool:
        return self.step is not None and any(link.neighbor.name == name for link in self.step.links)

    def receive(self, name: str, message: Any, now: float) -> None:
        neighbor, kind = self.neighbors[name], type(message)
        if kind is Piece and neighbor.latest:
            neighbor.latest.pieces.append(message.data)
            neighbor.latest.taken = message.taken
        elif kind is MixBegin or kind is ExchangeBegin:
            if kind is MixBegin and not (0 < message.alpha <= 0.5 and 1 <= message.gamma < math.inf):
                raise WireError("constants that are out of range")
            neighbor.latest = Opening(message, deque([message.first] if kind is ExchangeBegin else ()))
            neighbor.openings.append(neighbor.latest)
            self.failures.causes.pop(name, None)
        elif kind is Skip:
            neighbor.openings.append(Opening(message))
        elif kind is Outline and neighbor.latest:
            neighbor.latest.outline = message.lines
        elif kind is Failed:
            self.failures.causes[name] = message
        elif kind is Ready:
            neighbor.first_step, neighbor.made = message.step, message.made

    def advance(self, now: float) -> None:
        if step := self.step:
            step.advance(now)
            if step.done:
                self.step = None
                self._realign(step)
        if self.stopped or (self.peer.call and self.peer.call.needs_every_node):
            self._decline_steps(now)

    def resume(self) -> None:
        self.stopped, self._stopped_at = False, None

    def _decline_steps(self, now: float) -> None:
        successes = self.peer.history.successes
        if self.stopped and self._stopped_at is None:
            self._stopped_at = successes
        for neighbor in self.neighbors.values():
            for begin in neighbor.waiting(self.next_step):
                # A neighbour that knows of more averages has finished the one that this node is in.
                if self._stopped_at is not None and begin.successes <= self._stopped_at:
                    neighbor.decline(begin, None, now)
                elif (call := self.peer.call) and call.needs_every_node and begin.successes <= successes:
                    problem = None
                    if self.peer.on_failure == "abort":
                        problem = (
                            f"the nodes are out of step: {self._links.name!r} has called {call.VERB},"
                            f" but {neighbor.name!r} has called {verb(begin)}"
                        )
                        call.cancel(InputError(problem), now)
                    neighbor.decline(begin, problem, now)

    def _realign(self, step: Step) -> None:
        """A jump can put a loop of `mix` and `exchange` out of phase. The node that jumped last moves on."""
        history, call = self.peer.history, self.peer.call
        averaging = history.averages_since_step or (call and call.needs_every_node)  # That aligns all.
        for link in step.links:
            theirs = link.other_verb
            if theirs and self.peer.on_failure == "continue" and (theirs.jumped_at or link.begin.jumped_at):
                _log.warning("%r goes on without %r: %s", self._links.name, link.neighbor.name, link.mismatch)
                link.mismatch = None
                last = (link.begin.jumped_at, self._links.name) > (theirs.jumped_at, link.neighbor.name)
                if last and not averaging:  # `next_step` stays, since neighbours may wait in that one.
                    history.next_step = max(history.next_step, step.number + 2)

    def close(self, now: float) -> bool:
        self.step = None
        return any(skip.problem for skip in self._skips)

    def may_begin(self, call: "NeighborCall", now: float) -> bool:
        """Whether the neighbours that a call needs are there. It may fail the call."""
        if (view := self.peer.membership.view) and view.complete:
            return True
        if self.failures.must_wait():
            failure, due = self.failures.before_step(call.began_at, now)
            self.peer.wake_by(due)
            if failure:
                call.fail(failure, now)
            return False
        return all(neighbor.first_step is not None for neighbor in self.neighbors.values())

    def take_step(self) -> Header:
        """Number a step that begins."""
        number, history = self._take_number(), self.peer.history
        self._cause, self.has_stepped = None, True
        self._skips.clear()
        return number, self.made - 1, self._jumped_at, history.successes, history.averages

    def _take_number(self) -> int:
        history = self.peer.history
        if self.averages is not None:  # Only now, since a loop may make an average before its first step.
            history.averages, self.averages = self.averages, None
        step = max(self.next_step, history.next_step)
        if earliest := [neighbor.earliest(step) for neighbor in self.neighbors.values()]:
            far = history.averages_since_step or max(earliest) > min(earliest) + _LONGEST_LAG
            step = max(earliest) if far else min(earliest)
        if step > self.next_step:
            _log.info("%r joins its neighbours at step %d", self._links.name, step)
            self._jumped_at = step
            if not (self.made or self.caught_up):
                self.made = min((neighbor.made for neighbor in self.neighbors.values()), default=0)
        self.next_step, self.made, history.averages_since_step = step + 1, self.made + 1, 0
        history.next_step = self.next_step
        return step

    def skip(self, problem: str | None, now: float) -> None:
        """Count a call that failed before its step began."""
        self._skips.append(Skip(self._take_number(), problem))
        self._links.flood(self._skips[-1], now)

    def report(self, cause: Failed, now: float) -> None:
        self._cause = cause
        self._links.flood(cause, now)


class NeighborCall(Call):
    """A call that waits for neighbours only."""

    def __init__(self, peer: Host, timeout: Any) -> None:
        super().__init__(peer, timeout)
        self.steps = peer.service(Steps)

    def _awaited(self, names: list[str]) -> str:
        return f"{listing(names) or 'a neighbour'} to {'exchange' if self.VERB == 'exchange' else 'mix'}"

    def time_out(self, now: float) -> None:
        steps, links = self.steps, self.peer.links
        missing = [] if steps.step else steps.failures.missing()
        names = steps.step.awaited() if steps.step else missing or list(steps.neighbors)
        text = f"{links.name!r} waited {self.timeout_s:g} s for {self._awaited(names)}"
        facts = [links.describe(links.listed[name]) for name in missing]
        facts = [why] if (why := self.peer.membership.why_waiting()) else facts
        self.fail(steps.failures.explained(": ".join([text, *facts[:1]]), names, lost=False), now)

    def cancel(self, error: GossipError, now: float) -> None:
        if self.peer.call is self:
            self.fail(Failure.here(str(error)), now)

    def fail(self, failure: Failure, now: float) -> None:
        self.peer.end_call(failure.error(), now)


class StepCall(NeighborCall):
    """A call that makes one step. Its outcome is that step, once it is done."""

    step: Step | None = None

    def _ready(self, now: float) -> bool:
        """Whether the verb has what it needs to begin."""
        return True

    def _open(self, header: Header, now: float) -> Step:
        """Send each neighbour a `Begin` that starts with these fields."""
        raise NotImplementedError

    def begin(self, now: float) -> None:
        self.steps.resume()
        if self.peer.membership.catching_up:
            self.peer.membership.catching_up = False
            self.peer.membership.check_own_record(now)

    def advance(self, now: float) -> None:
        steps = self.steps
        if not self.step and not steps.step and steps.may_begin(self, now) and self._ready(now):
            self.step = steps.step = self._open(steps.take_step(), now)
            steps.advance(now)
        if not (step := self.step or steps.step):
            return
        own = step is self.step
        if failure := (own and step.done and steps.failures.after(step)) or steps.failures.during(step, own):
            self.fail(failure, now)
        elif own and step.done:
            self._finish(step, now)

    def _finish(self, step: Step, now: float) -> None:
        self.peer.end_call(step, now)

    def cancel(self, error: GossipError, now: float) -> None:
        super().cancel(error, now)
        if not self.began:
            bad_input = isinstance(error, InputError)
            self.steps.skip(str(error) if bad_input else None, now)
            self.steps.report(Failed(str(error), bad_input, False), now)

    def fail(self, failure: Failure, now: float) -> None:
        if not self.step:
            self.steps.skip(None, now)
        self.steps.report(failure.cause, now)
        super().fail(failure, now)
