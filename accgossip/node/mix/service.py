"""What `mix` keeps between calls: the links' constants and momentum, and what is owed to the next call."""

import logging
import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from accgossip.arrays import Floats
from accgossip.node.mix.accounts import Accounts, Carry, Tally
from accgossip.node.mix.constants import Constants, plan_mixing
from accgossip.node.mix.rule import LinkMemory
from accgossip.node.network.parameters import Recipe
from accgossip.node.service import Host, Service
from accgossip.node.steps.messages import LinkConstants
from accgossip.node.values.encoding import Numbers

_log = logging.getLogger(__name__)

_KIND = "mix"
_SAMPLED = 256


class Mixer(Service):
    MESSAGES = (Tally,)
    PARAMETERS: ClassVar = {_KIND: Recipe(plan_mixing, Constants)}  # type: ignore[misc]

    def __init__(self, peer: Host) -> None:
        super().__init__(peer)
        self.carry = Carry()
        self.unfinished: list[Callable[[], None]] = []
        """Each adds to `carry` what an earlier call has left. They are run when the next step begins."""
        self._accounts = Accounts(peer.links, self.carry)
        self._memories: dict[str, LinkMemory] = {}
        self._view = 0
        self._proposals: tuple[int, dict[str, LinkConstants]] = 0, {}
        self.mixed: tuple[int, Floats] | None = None
        """The size and a sample of the last result."""
        self._means: list[Floats] = []
        self._agreed_within = -1.0

    def memory(self, name: str) -> LinkMemory:
        if name not in self._memories:
            self._memories[name] = LinkMemory(self._accounts.open(name))
        return self._memories[name]

    def forget_what_is_owed(self) -> None:
        """For a node that has given up its own value."""
        self.unfinished.clear()
        self.carry.clear()

    def link_down(self, name: str, now: float) -> None:
        if memory := self._memories.pop(name, None):
            self._accounts.close(memory.account)

    def receive(self, name: str, message: Tally, now: float) -> None:
        self._accounts.receive(name, message, now)

    def advance(self, now: float) -> None:
        if (view := self.peer.membership.view) and view.id != self._view:
            self._view = view.id
            self._accounts.ask(view, now)

    def proposals(self, now: float) -> dict[str, LinkConstants]:
        """This node's proposal for each link. It is empty while there is no view, or no constants for it."""
        view = self.peer.membership.view
        if view and view.id == self._proposals[0]:
            return self._proposals[1]
        constants = self.peer.membership.parameters(_KIND, now) if view and view.network.m else None
        if not view or not constants or len(constants.colors) != view.network.m:
            return {}
        names = view.network.names
        proposals = {
            names[i + j - view.index]: LinkConstants(view.id, color, constants.alpha, constants.gamma)
            for (i, j), color in zip(view.network.edges.tolist(), constants.colors, strict=True)
            if view.index in (i, j)
        }
        self._proposals = view.id, proposals
        own = self.peer.links.name
        _log.info("%r mixes among %d with α=%g, γ=%g", own, len(names), constants.alpha, constants.gamma)
        return proposals

    # Momentum would drive values apart that `average` has made equal. A loss must not cost it, though, and
    # may have the same form as the mixed value. So the numbers decide.

    def averaged(self, mean: list[Numbers], bound: float) -> None:
        if self.mixed:
            size = sum(map(len, mean))
            self._agreed_within = max(self._agreed_within, bound if size > self.mixed[0] else 0.0)
            if size == self.mixed[0]:
                self._means = [*self._means[-7:], sample(mean)]

    def agreed_within(self, pieces: list[Numbers]) -> float:
        """For the `MixBegin` of a step with these pieces. Infinite if they come from an average."""
        within, means = self._agreed_within, self._means
        self._agreed_within, self._means = -1.0, []
        if means and self.mixed and sum(map(len, pieces)) == self.mixed[0]:
            x = sample(pieces)
            if 2 * min(np.linalg.norm(x - mean) for mean in means) < np.linalg.norm(x - self.mixed[1]):
                return math.inf
        return within


def sample(pieces: list[Numbers]) -> Floats:
    """Evenly spaced numbers of a value, which are the same however it was cut."""
    stride, start, found = sum(map(len, pieces)) // _SAMPLED | 1, 0, []
    for piece in pieces:
        found.append(piece[-start % stride :: stride])
        start += len(piece)
    return np.concatenate(found, dtype=np.float64)
