"""A view's parameters: its first member computes them when someone asks, and floods them.

Eigensolvers differ between hosts, and nodes that disagree on a constant leak mass.
"""

import logging
from collections.abc import Callable
from typing import Any, NamedTuple

from accgossip.errors import InputError
from accgossip.node.network.links import Links
from accgossip.node.network.messages import Parameters
from accgossip.node.network.view import View, digest
from accgossip.topologies.network import Network
from accgossip.wire.codec import WireError, pack_record, unpack_record

_log = logging.getLogger(__name__)

Background = Callable[[Callable[[], Any], Callable[[Any, float], None]], None]
"""`background(work, done)` runs `work()` off the node's thread, and then `done(its result, now)` on it."""

_KEPT = 32
_RETRY_S = 10.0


class Recipe(NamedTuple):
    """One kind of parameters: the function that computes them, and the type as which they are checked."""

    make: Callable[[Network], Any]
    record: Any


class _Known(NamedTuple):
    """The latest question or answer about one view and kind."""

    message: Parameters
    value: Any
    arrived_at: float


class ViewParameters:
    def __init__(self, links: Links, background: Background) -> None:
        self._links, self._background = links, background
        self.recipes: dict[str, Recipe] = {}
        self._known: dict[tuple[int, str], _Known] = {}
        self._by_network: dict[tuple[int, str], bytes] = {}
        """What this node has computed. A network that comes back, as after a restart, needs no new work."""
        self._view: View | None = None
        self._working: set[str] = set()

    def value(self, view: View, kind: str, now: float, began_at: float | None) -> Any:
        """See `Membership.parameters`."""
        known = self._known.get((view.id, kind))
        if known is None:
            self.receive(None, Parameters(view.id, kind, None, None), now)
        elif known.message.error is not None:
            if known.arrived_at <= (now - _RETRY_S if began_at is None else began_at):
                self.receive(None, Parameters(view.id, kind, None, None, known.message.retry + 1), now)
            elif began_at is not None:
                raise InputError(known.message.error)
        return self._known[view.id, kind].value

    def enter(self, view: View, now: float) -> None:
        if self._view:
            self._known = {key: known for key, known in self._known.items() if key[0] != self._view.id}
        self._view = view
        self._answer(now)

    def receive(self, source: str | None, message: Parameters, now: float) -> None:
        key = message.view, message.kind
        if key in self._known and _recency(message) <= _recency(self._known[key].message):
            return
        if message.kind not in self.recipes:
            raise WireError("parameters of an unknown kind")
        value = (
            None if message.value is None else unpack_record(message.value, self.recipes[message.kind].record)
        )
        self._known[key] = _Known(message, value, now)
        if len(self._known) > _KEPT:
            del self._known[next(old for old in self._known if not self._view or old[0] != self._view.id)]
        self._links.flood(message, now, source)
        self._answer(now)

    def _answer(self, now: float) -> None:
        view = self._view
        if view is None or view.index != 0:
            return
        for kind in self.recipes:
            known = self._known.get((view.id, kind))
            if known and _is_question(known.message) and kind not in self._working:
                key = digest(view.network.names, view.network.edges.tobytes()), kind
                if key in self._by_network:
                    value = self._by_network[key]
                    self.receive(None, Parameters(view.id, kind, value, None, known.message.retry), now)
                else:
                    self._compute(key, view.network, known.message)

    def _compute(self, key: tuple[int, str], network: Network, question: Parameters) -> None:
        kind = question.kind

        def work() -> bytes | Exception:
            try:
                return pack_record(self.recipes[kind].make(network))
            except Exception as error:  # Such as MemoryError. Those who wait must hear of it.
                _log.exception("no parameters for %s could be computed", kind)
                return error

        def done(outcome: bytes | Exception, now: float) -> None:
            self._working.discard(kind)
            if isinstance(outcome, bytes):
                self._by_network[key] = outcome
                if len(self._by_network) > _KEPT // 4:
                    del self._by_network[next(iter(self._by_network))]
            else:
                error = f"no parameters could be computed for this network: {outcome!r}"
                self.receive(None, Parameters(question.view, kind, None, error, question.retry), now)
            self._answer(now)

        self._working.add(kind)
        self._background(work, done)


def _is_question(message: Parameters) -> bool:
    return message.value is None and message.error is None


def _recency(message: Parameters) -> tuple[bool, int, bool]:
    """A value is final. Otherwise a later try replaces an earlier one, and an error its question."""
    return message.value is not None, message.retry, message.error is not None
