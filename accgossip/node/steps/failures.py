"""When a neighbour's fault fails a step, and the words for it.

A node whose call fails tells its neighbours the root cause. So when programs then stop or close one after
another, each error still names the node at which it began.
"""

import logging
from typing import NamedTuple

from accgossip.errors import GossipError, InputError, NetworkError
from accgossip.node.network.blockers import Blocker, first_to_fail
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


def missing_names(found: list[Blocker]) -> list[str]:
    return [blocker.link.name for blocker in found if blocker.link]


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

    def before_step(self, found: list[Blocker], now: float) -> Failure | None:
        """Why a call that these blockers hold up should give up now."""
        error = first_to_fail(found, now, self._peer.wake_by)
        if isinstance(error, InputError):
            return Failure.here(str(error), bad_input=True)
        return self.explained(str(error), missing_names(found), lost=True) if error else None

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
