"""Steps with the neighbours. `calls/state.py` numbers them.

- A node waits only for neighbours at its own step or an earlier one. So steps do not deadlock.
- A step that has begun runs to its end, even if its caller has given up.
- A node that waits in `average` lets a neighbour's step go on without it, if that neighbour has yet to take
  part in the average.
"""

import logging
import math
from collections import deque
from typing import Any

from accgossip.errors import GossipError, InputError, listing
from accgossip.node.calls.state import NeighborAt, Presence, Progress
from accgossip.node.network.blockers import Need, blockers
from accgossip.node.service import Call, Host, Service
from accgossip.node.steps.failures import Failure, Failures, missing_names
from accgossip.node.steps.messages import (
    Begin,
    ExchangeBegin,
    Failed,
    MixBegin,
    Outline,
    Parting,
    Piece,
    Ready,
    Skip,
    verb,
)
from accgossip.node.steps.step import Neighbor, Opening, Step

_log = logging.getLogger(__name__)

_KEPT_SKIPS = 64


class Steps(Service):
    MESSAGES = (Ready, MixBegin, ExchangeBegin, Skip, Piece, Outline, Failed, Parting)

    def __init__(self, peer: Host) -> None:
        super().__init__(peer)
        self._links, self._state, self.failures = peer.links, peer.state, Failures(peer)
        self.neighbors: dict[str, Neighbor] = {}
        self._parting: dict[str, float] = {}
        """The neighbours whose link is removed once they have answered a `Parting`, or else at that time."""
        self.step: Step | None = None
        self._skips: deque[Skip] = deque(maxlen=_KEPT_SKIPS)
        self._cause: Failed | None = None
        """With `_skips`, what a neighbour that connects late must hear of the calls since the last step."""

    def link_up(self, name: str, now: float) -> None:
        neighbor = self.neighbors[name] = Neighbor(self._links, name)
        self.failures.causes.pop(name, None)
        first = self._skips[0].step if self._skips else self._state.next_step
        for message in (Ready(first, self._state.made), *self._skips, self._cause):
            if message:
                neighbor.send(message, now)

    def link_down(self, name: str, now: float) -> None:
        neighbor = self.neighbors.pop(name)
        neighbor.up = neighbor.sending = False
        if name in self._parting:
            self._parting[name] = now
            self.peer.wake_by(now)

    def remove_link(self, name: str, now: float) -> None:
        """A step that is under way then counts at both ends of the link, or at neither.

        Each end stops sending, and takes in all that the other has sent before it stopped.
        """
        if name in self.neighbors and self.is_using(name):
            self._stop_sending(self.neighbors[name], now)
            self._parting.setdefault(name, now + self._links.timeout_s)
        else:
            self._parting.pop(name, None)
            self._links.remove(name, now)

    def finish_removal(self, name: str, now: float) -> None:
        if self._parting.pop(name, None) is not None and name in self._links.listed:
            self._links.remove(name, now)

    def _stop_sending(self, neighbor: Neighbor, now: float) -> None:
        neighbor.send(Parting(), now)
        neighbor.sending = False

    def timer(self, now: float) -> float:
        for name in [name for name, due in self._parting.items() if now >= due]:
            self.finish_removal(name, now)
        return min(self._parting.values(), default=math.inf)

    def is_using(self, name: str) -> bool:
        return self.step is not None and any(link.neighbor.name == name for link in self.step.links)

    def receive(self, name: str, message: Any, now: float) -> None:
        neighbor, kind = self.neighbors[name], type(message)
        if kind is Piece and neighbor.latest:
            neighbor.latest.pieces.append(message.data)
            neighbor.latest.taken = message.taken
        elif kind is MixBegin or kind is ExchangeBegin:
            neighbor.latest = Opening(message, deque([message.first] if kind is ExchangeBegin else ()))
            neighbor.openings.append(neighbor.latest)
            self.failures.causes.pop(name, None)
        elif kind is Skip:
            neighbor.openings.append(Opening(message))
        elif kind is Outline and neighbor.latest:
            neighbor.latest.outline = message.lines
        elif kind is Failed:
            self.failures.causes[name] = message
        elif kind is Parting:
            self._stop_sending(neighbor, now)
            self.finish_removal(name, now)
        elif kind is Ready:
            neighbor.first_step, neighbor.made = message.step, message.made

    def advance(self, now: float) -> None:
        if step := self.step:
            step.advance(now)
            if step.done:
                self.step = None
                self._realign(step)
        if self._state.presence is Presence.SITTING_OUT or (
            self.peer.call and self.peer.call.needs_every_node
        ):
            self._decline_steps(now)

    def _decline_steps(self, now: float) -> None:
        state = self._state
        for neighbor in self.neighbors.values():
            for begin in neighbor.waiting(state.next_step):
                call = self.peer.call
                if state.sits_out(begin.progress):
                    neighbor.decline(begin, None, now)
                # A neighbour that knows of more averages has finished the one that this node is in.
                elif call and call.needs_every_node and begin.progress.successes <= state.successes:
                    self._decline_for(call, neighbor, begin, now)

    def _decline_for(self, call: Call, neighbor: Neighbor, begin: Begin, now: float) -> None:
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
        for link in step.links:
            if not link.other_verb or self.peer.on_failure == "abort":
                continue
            ours, theirs = link.begin.progress.jumped_at, link.other_verb.progress.jumped_at
            if not (ours or theirs):
                continue
            _log.warning("%r goes on without %r: %s", self._links.name, link.neighbor.name, link.mismatch)
            link.mismatch = None
            call = self.peer.call
            averaging = self._state.averages_since_step or (
                call and call.needs_every_node
            )  # That aligns all.
            if not averaging and (ours, self._links.name) > (theirs, link.neighbor.name):
                self._state.step_promised(step.number + 2)

    def close(self, now: float) -> bool:
        self.step = None
        return any(skip.problem for skip in self._skips)

    def may_begin(self, call: "NeighborCall", now: float) -> bool:
        """Whether the neighbours that a call needs are there. It may fail the call."""
        if found := blockers(self.peer.membership, Need.NEIGHBORS, call.began_at):
            if failure := self.failures.before_step(found, now):
                call.fail(failure, now)
            return False
        return all(neighbor.first_step is not None for neighbor in self.neighbors.values())

    def take_step(self, mixes: bool) -> tuple[int, Progress]:
        """Number a step that begins."""
        self._cause = None
        self._skips.clear()
        return self._state.step_taken(self._neighbors_at(), mixes)

    def _neighbors_at(self) -> list[NeighborAt]:
        step = self._state.upcoming_step
        return [NeighborAt(each.earliest(step), each.made) for each in self.neighbors.values()]

    def skip(self, problem: str | None, now: float) -> None:
        """Count a call that failed before its step began."""
        self._skips.append(Skip(self._state.step_skipped(self._neighbors_at()), problem))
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
        steps, found = self.steps, blockers(self.peer.membership, Need.EVERYONE)
        if steps.step:  # It has begun without the neighbours that are missing.
            names, found = steps.step.awaited(), [blocker for blocker in found if not blocker.link]
        else:
            names = missing_names(found) or list(steps.neighbors)
        text = f"{self.peer.links.name!r} waited {self.timeout_s:g} s for {self._awaited(names)}"
        if found:
            text += f": {found[0].explain()}"
        self.fail(steps.failures.explained(text, names, lost=False), now)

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

    def _open(self, number: int, progress: Progress, now: float) -> Step:
        """Send each neighbour its `Begin`."""
        raise NotImplementedError

    def begin(self, now: float) -> None:
        was_catching_up = self.peer.state.presence is Presence.CATCHING_UP
        self.peer.state.step_called()
        if was_catching_up:
            self.peer.membership.check_own_record(now)

    def advance(self, now: float) -> None:
        steps = self.steps
        if not self.step and not steps.step and steps.may_begin(self, now) and self._ready(now):
            self.step = steps.step = self._open(*steps.take_step(mixes=self.VERB == "mix"), now)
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
