"""When a neighbour's fault fails a step, and the words for it.

A node whose call fails tells its neighbours the root cause. So when programs then stop or close one after
another, each error still names the node at which it began.
"""

import logging
import math
from typing import NamedTuple

from accgossip.errors import GossipError, InputError, NetworkError
from accgossip.node.service import Host
from accgossip.node.steps.messages import Failed
from accgossip.node.steps.step import Step

_log = logging.getLogger(__name__)


class Failure(NamedTuple):
    """The message for the caller, and the root cause for the neighbours."""

    text: str
    cause: Failed

    @classmethod
    def here(cls, text: str, bad_input: bool = False, lost: bool = False) -> "Failure":
        return cls(text, Failed(text, bad_input, lost))

    def error(self) -> GossipError:
        return (InputError if self.cause.bad_input else NetworkError)(self.text)


class Failures:
    def __init__(self, peer: Host) -> None:
        self._peer, self._links, self._abort = peer, peer.links, peer.on_failure == "abort"
        self.causes: dict[str, Failed] = {}
        """By neighbour. They outlast the session, to explain why it ended."""

    def explained(self, text: str, names: list[str], lost: bool) -> Failure:
        """A failure that is due to those neighbours, with the cause that one of them reported."""
        for name in names:
            if cause := self.causes.get(name):
                return Failure(f"{text}; the last call on {name!r} failed: {cause.reason}", cause)
        return Failure.here(text, lost=lost)

    def missing(self) -> list[str]:
        """The neighbours that are needed and not up."""
        return [name for name, link in self._links.listed.items() if link.is_needed and not link.session]

    def must_wait(self) -> bool:
        """Whether a call may not begin with the neighbours that are up."""
        return self._links.starting or (bool(self.missing()) and (self._abort or self._links.shut_out))

    def before_step(self, began_at: float, now: float) -> tuple[Failure | None, float]:
        """Why a call that must wait should give up, or else when to ask again."""
        if not (self._abort or self._links.shut_out):
            return None, math.inf
        error, due = self._links.obstacle(began_at, now)
        if isinstance(error, InputError):
            return Failure.here(str(error), bad_input=True), due
        return self.explained(str(error), self.missing(), lost=True) if error else None, due

    def during(self, step: Step, own: bool) -> Failure | None:
        """Why a call should stop waiting for `step`, which is its `own` or that of an earlier call."""
        if not self._abort:
            return None
        for each in step.links:
            if each.lost and own and (link := self._links.listed.get(name := each.neighbor.name)):
                text = f"{name!r} restarted or reconnected" if link.session else self._links.describe(link)
                return self.explained(text, [name], lost=True)
        if self.causes and (view := self._peer.membership.view) and not view.complete:
            for name in step.awaited():
                if name in self.causes and self.causes[name].lost:
                    return self.explained(f"{name!r} has stopped mixing", [name], lost=True)
        return None

    def after(self, step: Step) -> Failure | None:
        """Why a step that is done must not return. With "continue", a neighbour's bad input is logged."""
        for each in step.links:
            if reason := each.mismatch or (self._abort and each.problem):
                return Failure.here(reason, bad_input=True)
            if each.problem:
                _log.warning("%r mixed without %r: %s", self._links.name, each.neighbor.name, each.problem)
        return None
